import assert from "node:assert/strict";
import { test } from "node:test";
import { complaint, evmWallets, fileWith, load, savedForms, solanaWallets } from "../../support/config.js";

const [evmA, evmB] = evmWallets;
const [solA, solB] = solanaWallets;
const ARN = "arn:aws:kms:ap-south-1:111122223333:key/1234abcd-12ab-34cd-56ef-1234567890ab";
const MODULE = "module-path=/lib/hsm.so";
const locations = (settings) => load(settings).remote.keys.map(({ uri }) => uri.location);

test("a KMS key is named by its id, its alias or an ARN, which also gives the region", () => {
  const inChina = "arn:aws-cn:kms:cn-north-1:111122223333:alias/hot";
  const EVM_SIGNERS = `awskms:mrk-12ab, AWSKMS:///alias/hot_1 "awskms:${ARN}"\nawskms:${inChina},awskms:mrk-12ab`;
  assert.deepEqual(
    locations({ EVM_SIGNERS }).map(({ keyId, region }) => [keyId, region]),
    [
      ["mrk-12ab", undefined],
      ["alias/hot_1", undefined],
      [ARN, "ap-south-1"],
      [inChina, "cn-north-1"],
    ],
  );
});

test("a PKCS#11 URI is percent-decoded, and may hold the commas and spaces that separate a list", () => {
  const first = `pkcs11:token=Caf%C3%A9%3B one;manufacturer=Oil, Inc.;slot-id=7;object=a&b;id=%00%ffA;type=private?${MODULE}&pin-source=file:///run/my%20pin`;
  const second = "pkcs11:object=b?module-path=hsm.so&pin-source=file:/run/pin";
  const expected = [
    {
      backend: "pkcs11",
      modulePath: "/lib/hsm.so",
      pinFile: "/run/my pin",
      token: { token: "Café; one", manufacturer: "Oil, Inc.", "slot-id": "7" },
      key: { label: "a&b", id: "00ff41" },
    },
    {
      backend: "pkcs11",
      modulePath: "hsm.so",
      pinFile: "/run/pin",
      token: {},
      key: { label: "b", id: undefined },
    },
  ];
  for (const SOLANA_SIGNERS of [
    `${first},${second}`,
    `${first}\n${second},`,
    `"${first}", '${second}'`,
    JSON.stringify([first, second]),
  ]) {
    assert.deepEqual(locations({ SOLANA_SIGNERS }), expected);
  }
});

test("a bad signer is named with its flaw, and neither a PIN nor a key is repeated", () => {
  const cases = [
    [ARN, /must be awskms:/],
    [evmA.key, /must be awskms:/],
    [`awskms:${evmA.key}`, /then a key id/],
    ["awskms:", /then a key id/],
    ["awskms:arn:aws:s3:::bucket", /then a key id/],
    ["awskms:a?region=eu-west-1", /one of address/],
    [`awskms:a?address=${solA.address}`, /has an address that must be an EVM address/],
    [`awskms:a,pkcs11:token=t?${MODULE}`, /entry 2 must name its key/],
    ["pkcs11:object=a?module-name=softhsm2", /needs \?module-path=/],
    [`pkcs11:object=a;object=b?${MODULE}`, /gives object twice/],
    [`pkcs11:object=100%?${MODULE}`, /%25/],
    [`pkcs11:object=a;slot-id=first?${MODULE}`, /number as its slot-id/],
    [`pkcs11:object=a;type=cert?${MODULE}`, /must name a key pair/],
    [`pkcs11:object=a?${MODULE}&pin=918273`, /one of token, serial/],
    [`pkcs11:object=a?${MODULE}&pin-source=|echo 918273`, /path of a file/],
    [`pkcs11:object=a?${MODULE}&pin-value=918273`, /put the PIN in a file/],
    [`pkcs11:object=a;PIN-VALUE=918273`, /put the PIN in a file/],
  ];
  for (const [EVM_SIGNERS, flaw] of cases) {
    const message = complaint({ EVM_SIGNERS });
    assert.match(message, new RegExp(`^EVM_SIGNERS: [^\\n]*${flaw.source}[^\\n]*$`));
    assert.ok(!message.includes("918273") && !message.includes(evmA.key.slice(-12)), message);
  }
  assert.match(complaint({ SOLANA_PRIVATE_KEYS: "awskms:alias/hot" }), /name a signer in SOLANA_SIGNERS$/);
});

test("the treasuries and the authorizer take one signer in place of a key, also from a file", () => {
  for (const saved of savedForms(`# cold\nawskms:alias/cold?address=${evmB.address}\n`)) {
    const { treasuries } = load({ EVM_TREASURY_KEY_FILE: fileWith(saved) });
    assert.equal(Object.values(treasuries)[0].address, evmB.address.toLowerCase());
  }
  for (const name of ["EVM_TREASURY_KEY", "SOLANA_TREASURY_KEY", "CHANNEL_AUTHORIZER_KEY"]) {
    assert.equal(locations({ [name]: `pkcs11:object=a?${MODULE}` })[0].key.label, "a");
    assert.match(complaint({ [name]: "awskms:a,awskms:b" }), /give one/);
  }
});

test("the rules that need a signer's address wait for it, unless the settings give it", () => {
  const retiring = { EVM_SIGNERS: "awskms:a", RETIRED_WALLETS: `${evmA.address},${evmB.address}` };
  assert.equal(load(retiring).wallets.evm.length, 1);
  assert.match(complaint({ ...retiring, EVM_ADDRESSES: retiring.RETIRED_WALLETS }), /no active wallet/);
  assert.match(
    complaint({ EVM_SIGNERS: "awskms:a", EVM_ADDRESSES: evmB.address }),
    /EVM_ADDRESSES: does not agree/,
  );
  assert.match(
    complaint({
      SOLANA_PRIVATE_KEYS: "",
      SOLANA_SIGNERS: "awskms:a",
      SOLANA_ADDRESSES: `${solA.address},${solB.address}`,
    }),
    /SOLANA_ADDRESSES: does not agree with SOLANA_SIGNERS/,
  );
  assert.match(complaint({ EVM_TREASURY_KEY: `awskms:a?address=${evmA.address}` }), /is also a hot wallet/);
});
