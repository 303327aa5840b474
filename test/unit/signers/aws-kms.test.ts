import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { after, afterEach, test } from "node:test";
import { checkSigners } from "../../../src/cli/doctor/signers.js";
import { openSigners } from "../../../src/signers/open.js";
import { evmWallets, load, solanaWallets } from "../../support/config.js";
import { startKms } from "../../support/signers/kms.js";
import { assertSigns } from "../../support/signers/valid.js";
import { waitFor } from "../../support/wait.js";

const kms = await startKms();
after(kms.close);
const [evm, other, solana, cold] = (["evm", "evm", "solana", "solana"] as const).map((family) =>
  kms.addKey(family),
);
const REMOTE = {
  EVM_PRIVATE_KEYS: "",
  SOLANA_PRIVATE_KEYS: "",
  EVM_SIGNERS: evm.uri,
  SOLANA_SIGNERS: solana.uri,
};
const LISTED = { EVM_ADDRESSES: evm.address, SOLANA_ADDRESSES: solana.address };
const closers = [];

afterEach(async () => {
  await Promise.all(closers.splice(0).map((close) => close()));
  kms.set({ fault: undefined, delayMs: undefined, highS: undefined, varied: undefined });
});

/** The SDK gets its settings as it would from `.env`, and none of this machine's. */
function configOf(settings = {}, role = "all") {
  for (const name of Object.keys(process.env)) if (/^AWS_|_proxy$/i.test(name)) delete process.env[name];
  return load({ ...kms.env, ...REMOTE, ...settings }, role);
}

async function open(settings = {}, role = "all", options = {}) {
  const { config, close } = await openSigners(configOf(settings, role), options);
  closers.push(close);
  return config;
}

const evmSigner = async (settings = {}) => (await open(settings)).wallets.evm[0].signer;

test("local keys sign on both curves", async () => {
  const { wallets } = (await openSigners(load())).config;
  await assertSigns(wallets.evm[0].signer, evmWallets[0].address);
  await assertSigns(wallets.solana[0].signer, solanaWallets[0].address);
});

test("KMS signs on both curves, whether s is high or low, and however its signatures vary", async () => {
  const { wallets } = await open();
  for (const odd of [true, false]) {
    kms.set({ highS: odd, varied: odd });
    for (let round = 0; round < 10; round++) await assertSigns(wallets.evm[0].signer, evm.address);
    await assertSigns(wallets.solana[0].signer, solana.address);
  }
  kms.set({ varied: true });
  const { sign } = wallets.solana[0].signer;
  assert.notDeepEqual(await sign(Buffer.alloc(4096)), await sign(Buffer.alloc(4096)));
  await assert.rejects(sign(Buffer.alloc(4097)), /no message above 4096 bytes/);
});

test("an ARN's region wins, and an alias that is repointed does not change a running wallet", async () => {
  const far = kms.addKey("evm", undefined, "ap-south-1");
  const { wallets } = await open({ EVM_SIGNERS: `awskms:${far.arn},${kms.alias("hot", evm.id)}` });
  kms.alias("hot", other.id);
  await assertSigns(wallets.evm[0].signer, far.address);
  await assertSigns(wallets.evm[1].signer, evm.address);
});

test("each fault is named, a brief one is retried, and the signer works again after it", async () => {
  const { wallets } = await open();
  const { signer } = wallets.evm[0];
  const cases = [
    ["throttle", "throttled", /throttles/],
    ["away", "unreachable", /cannot be reached \(ECONNRESET\)/],
    ["internal", "unreachable", /HTTP 500 \(KMSInternalException\)/],
    ["deny", "misconfigured", /denies kms:Sign/],
    ["disabled", "misconfigured", /is disabled/],
    ["garbage", "bad_signature", /not valid for/],
  ] as const;
  for (const [fault, kind, cause] of cases) {
    kms.set({ fault });
    const message = new RegExp(`^(EVM|SOLANA)_SIGNERS: .*${cause.source}`);
    const refusals = [signer, wallets.solana[0].signer].map((each) =>
      assert.rejects(each.sign(randomBytes(32)), { kind, message }),
    );
    await Promise.all(refusals);
  }
  kms.set({ fault: "throttle", times: 2 });
  await assertSigns(signer, evm.address);
});

test("calls to a KMS that stalls time out, and give up their connections and their turns", async () => {
  const signer = await evmSigner();
  kms.set({ fault: "stall" });
  await Promise.all(
    Array.from({ length: 40 }, () => assert.rejects(signer.sign(randomBytes(32)), { kind: "timeout" })),
  );
  await waitFor("the connections to close", () => kms.counts.open === 0);
  kms.set({ fault: undefined });
  await assertSigns(signer, evm.address);
});

test("a key that cannot work stops the start, with its cause", async () => {
  const cases = [
    [{ EVM_SIGNERS: solana.uri }, /^EVM_SIGNERS: .*Create one with ECC_SECG_P256K1/],
    [{ SOLANA_SIGNERS: `${solana.uri},${evm.uri}` }, /^SOLANA_SIGNERS entry 2: .*ECC_NIST_EDWARDS25519/],
    [{ ...LISTED, EVM_SIGNERS: "awskms:alias/none" }, /no such key/],
    [{ AWS_REGION: "" }, /Set AWS_REGION/],
    [{ AWS_ACCESS_KEY_ID: "OTHER" }, /does not accept the credentials/],
    [{ EVM_SIGNERS: `${evm.uri}?address=${other.address}` }, /not the one in its URI/],
    [{ EVM_ADDRESSES: other.address }, /EVM_ADDRESSES: does not agree with EVM_SIGNERS/],
    [{ RETIRED_WALLETS: other.address }, /is not a configured wallet/],
    [{ RETIRED_WALLETS: evm.address }, /no active wallet/],
    [{ EVM_TREASURY_KEY: `awskms:${evm.arn}` }, /is also a hot wallet/],
    [{ CHANNEL_AUTHORIZER_KEY: other.uri, EVM_TREASURY_KEY: other.uri }, /is also a wallet's key/],
    [{ SOLANA_TREASURY_KEY: cold.uri, SOLANA_TREASURY_ADDRESS: solanaWallets[0].address }, /does not agree/],
  ];
  for (const [settings, message] of cases) await assert.rejects(open(settings), { message });
});

test("signers stand beside keys, and a key that is given both ways is one wallet, which signs remotely", async () => {
  const [local, moved] = evmWallets;
  const { wallets } = await open({
    EVM_PRIVATE_KEYS: `${local.key},${moved.key}`,
    EVM_SIGNERS: `${evm.uri},awskms:${evm.arn},${kms.addKey("evm", moved.key).uri}`,
    RETIRED_WALLETS: local.address,
  });
  assert.deepEqual(
    wallets.evm.map(({ address, retired, signer }) => [address, retired, signer.remote]),
    [
      [local.address.toLowerCase(), true, false],
      [moved.address.toLowerCase(), false, true],
      [evm.address.toLowerCase(), false, true],
    ],
  );
});

test("a node starts without signers whose addresses it knows, and each signs for its own once it returns", async () => {
  kms.set({ fault: "away" });
  const authorizer = kms.addKey("evm");
  const { wallets, treasuries, channelAuthorizer } = await open({
    ...LISTED,
    EVM_SIGNERS: `${evm.uri},${other.uri}`,
    EVM_ADDRESSES: `${other.address},${evm.address}`,
    SOLANA_TREASURY_KEY: cold.uri,
    SOLANA_TREASURY_ADDRESS: cold.address,
    CHANNEL_AUTHORIZER_KEY: `${authorizer.uri}?address=${authorizer.address}`,
  });
  const mistaken = await evmSigner({ ...LISTED, EVM_ADDRESSES: other.address });
  await assert.rejects(wallets.evm[0].signer.sign(randomBytes(32)), { kind: "unreachable" });
  kms.set({ fault: undefined });
  const holders = [...wallets.evm, ...Object.values(treasuries), channelAuthorizer];
  for (const [index, { address }] of [other, evm, cold, authorizer].entries())
    await assertSigns(holders[index].signer, address);
  await assert.rejects(mistaken.sign(randomBytes(32)), {
    kind: "misconfigured",
    message: /the settings list/,
  });
});

test("a start waits for a signer whose address it does not know", async () => {
  kms.set({ fault: "internal", times: 7 });
  await assertSigns(await evmSigner(), evm.address);
});

test("each role contacts only the signers that it needs", async () => {
  const treasuries = { EVM_TREASURY_KEY: other.uri, SOLANA_TREASURY_KEY: cold.uri };
  const before = { ...kms.counts };
  const api = await open({ ...LISTED, ...treasuries, SOLANA_TREASURY_ADDRESS: cold.address }, "api");
  assert.equal(kms.counts.requests, before.requests);
  assert.deepEqual(api.wallets.solana, [{ address: solana.address, retired: false }]);

  assert.deepEqual((await open(treasuries, "api")).wallets, api.wallets);
  const listing = await open({ ...treasuries, CHANNEL_AUTHORIZER_KEY: "awskms:none" }, "api", {
    addressesOnly: true,
  });
  assert.deepEqual(
    Object.values(listing.treasuries).map(({ address }) => address),
    [other.address.toLowerCase(), cold.address],
  );
  assert.equal(kms.signed, before.signed);

  assert.equal(
    (await open({ CHANNEL_AUTHORIZER_KEY: "awskms:none" }, "worker")).channelAuthorizer,
    undefined,
  );
  await assertSigns(
    (await open({ CHANNEL_AUTHORIZER_KEY: other.uri }, "api")).channelAuthorizer.signer,
    other.address,
  );
});

test("doctor has each signer sign, and names the one that may not", async () => {
  const denied = kms.addKey("evm");
  kms.set({ fault: "deny" }, denied.id);
  const settings = {
    EVM_SIGNERS: `${evm.uri}?address=${evm.address},${denied.uri}`,
    SOLANA_TREASURY_KEY: solana.uri,
    SOLANA_ADDRESSES: solana.address,
  };
  const { findings, config } = await checkSigners(configOf(settings), []);
  const expected = [
    `^ok EVM_SIGNERS entry 1 signs for ${evm.address}`,
    "^fail EVM_SIGNERS entry 2: AWS denies kms:Sign",
    `^ok SOLANA_SIGNERS signs for ${solana.address}`,
    "^ok SOLANA_TREASURY_KEY signs",
    "^warn The node cannot start while SOLANA_TREASURY_KEY is away.*SOLANA_TREASURY_ADDRESS",
    "^fail SOLANA_TREASURY_KEY: is also a hot wallet",
  ];
  assert.equal(findings.length, expected.length);
  for (const [index, { level, text }] of findings.entries())
    assert.match(`${level} ${text}`, new RegExp(expected[index]));
  assert.equal(config.wallets.evm.length, 2);
});
