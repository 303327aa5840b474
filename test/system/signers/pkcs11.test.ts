import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, afterEach, test } from "node:test";
import { fileWith, load, savedForms } from "../../support/config.js";
import { PIN, SOFTHSM, startSoftHsm } from "../../support/signers/softhsm.js";
import { assertSigns } from "../../support/signers/valid.js";
import { waitFor } from "../../support/wait.js";

// The helper process is started from beside the built file.
const { openSigners } = await import(new URL("../../../dist/signers/open.js", import.meta.url).href);

const hsm = await startSoftHsm();
after(hsm.close);
const evm = await hsm.addKey("evm", "hot");
const solana = await hsm.addKey("solana", "hot");
const twins = [await hsm.addKey("evm", "twin"), await hsm.addKey("evm", "twin")];
const p256 = await hsm.addKey("p256", "nist");
const strict = await hsm.strictModule();
const closers = [];
const stateFile = (name: string) => join(hsm.dir, name);
const wrongPins = () =>
  existsSync(stateFile("wrong-pins")) ? readFileSync(stateFile("wrong-pins")).length : 0;
const trigger = (name: string) => writeFileSync(stateFile(name), "");
const payload = () => randomBytes(32);

afterEach(async () => {
  await Promise.all(closers.splice(0).map((close) => close()));
  for (const name of ["wrong-pins", "hang"]) rmSync(stateFile(name), { force: true });
});

async function open(settings) {
  const { config, close } = await openSigners(load({ ...hsm.env, ...settings }));
  closers.push(close);
  return [...config.wallets.evm, ...config.wallets.solana]
    .map(({ signer }) => signer)
    .filter(({ remote }) => remote);
}

/** Both families' keys, on the token that behaves like hardware. */
function onStrict(pin?: string) {
  const uri = hsm.uri("object=hot", { module: strict, pin });
  return { EVM_SIGNERS: uri, SOLANA_SIGNERS: uri };
}

const untilSigns = (signer) => waitFor("a signature", () => signer.sign(payload()).catch(() => undefined));
const untilFails = (signer, cause: RegExp) =>
  waitFor(`the failure ${cause}`, () =>
    signer.sign(payload()).then(
      () => false,
      ({ message }) => cause.test(message),
    ),
  );

test("a token signs on both curves, for many callers at once, with its points wrapped or bare", async () => {
  for (const settings of [{ EVM_SIGNERS: evm.uri, SOLANA_SIGNERS: solana.uri }, onStrict()]) {
    const [first, second] = await open(settings);
    const calls = Array.from({ length: 12 }, () => [
      assertSigns(first, evm.address),
      assertSigns(second, solana.address),
    ]);
    await Promise.all(calls.flat());
  }
});

test("keys are told apart by id, and the PIN's file is read however it was saved", async () => {
  const [, windows, , , utf16] = savedForms(`${PIN}\n`);
  const signers = await open({
    EVM_SIGNERS: [
      hsm.uri(`slot-id=${hsm.slotId};id=%03`, { pin: fileWith(windows) }),
      hsm.uri("model=SoftHSM%20v2;object=twin;id=%04", { pin: `file://${encodeURI(fileWith(utf16))}` }),
    ].join(),
  });
  for (const [index, { address }] of twins.entries()) await assertSigns(signers[index], address);
});

test("what is wrong with a module, a key or a PIN's file is named", async () => {
  const cases = [
    [hsm.uri("object=hot", { module: "/no/such.so" }), /module-path cannot be loaded.*No such file/],
    [hsm.uri("object=none"), /no private key/],
    [twins[0].uri, /several keys/],
    [p256.uri, /not on secp256k1/],
    [hsm.uri("id=%02"), /not on secp256k1/],
    [hsm.uri("object=hot", { pin: "/no/such" }), /pin-source names a file that does not exist/],
    [hsm.uri("object=hot", { pin: fileWith("\n") }), /the PIN alone/],
    [`pkcs11:object=hot?module-path=${SOFTHSM}`, /needs a PIN/],
  ] as const;
  await assert.rejects(open({ EVM_SIGNERS: cases.map(([uri]) => uri).join() }), ({ message }) => {
    const lines = message.split("\n");
    for (const [index, [, cause]] of cases.entries())
      assert.match(lines[index], new RegExp(`^EVM_SIGNERS entry ${index + 1}: .*${cause.source}`));
    return true;
  });
  await assert.rejects(open({ EVM_SIGNERS: evm.uri, NODE_PATH: "" }), /npm install pkcs11js/);

  const [absent] = await open({ EVM_SIGNERS: `${hsm.uri("serial=0;object=hot")}&address=${evm.address}` });
  await untilFails(absent, /no token that is present/);
});

test("a wrong PIN is tried once in each start, and never as the token's last try", async () => {
  const pin = fileWith("wrong-55511");
  const settings = {
    ...onStrict(pin),
    EVM_TREASURY_KEY: hsm.uri("token=hot keys;id=%03", { module: strict, pin }),
  };
  for (const [tries, cause] of [
    [1, /refused the PIN/],
    [2, /refused the PIN/],
    [2, /one more wrong PIN would lock/],
  ] as const) {
    await assert.rejects(open(settings), ({ message }) => cause.test(message) && !message.includes("55511"));
    assert.equal(wrongPins(), tries);
  }
});

test("lost sessions and a crashed library come back, and a PIN that has become wrong is tried once", async () => {
  const pin = fileWith(PIN);
  const [signer] = await open(onStrict(pin));
  for (const fault of ["lose-sessions", "crash"]) {
    trigger(fault);
    await untilSigns(signer);
    assert.ok(!existsSync(stateFile(fault)));
  }

  writeFileSync(pin, "wrong-55511");
  trigger("lose-sessions");
  await untilFails(signer, /refused the PIN/);
  // A new cause shows that the signer has connected again.
  writeFileSync(pin, "");
  await untilFails(signer, /the PIN alone/);
  writeFileSync(pin, "wrong-55511");
  await untilFails(signer, /refused the PIN/);
  assert.equal(wrongPins(), 1);

  writeFileSync(pin, PIN);
  await untilSigns(signer);
  await assertSigns(signer, evm.address);
});

test("a library that hangs costs a timeout, and does not block the process", async () => {
  const [signer] = await open(onStrict());
  trigger("hang");
  await assert.rejects(signer.sign(payload()), { kind: "timeout" });
  rmSync(stateFile("hang"));
  await untilSigns(signer);
});
