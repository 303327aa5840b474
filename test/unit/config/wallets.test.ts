import assert from "node:assert/strict";
import { test } from "node:test";
import { hexToBytes } from "viem";
import { complaint, evmWallets, fileWith, load, savedForms, solanaWallets } from "../../support/config.js";

const [evmA, evmB] = evmWallets;
const [solA, solB] = solanaWallets;
const EXPECTED = {
  evm: evmWallets.map(({ key, address }) => ({
    address: address.toLowerCase(),
    secret: hexToBytes(key),
    retired: false,
  })),
  solana: solanaWallets.map(({ bytes, address }) => ({
    address,
    secret: Uint8Array.from(bytes.slice(0, 32)),
    retired: false,
  })),
};
const NO_KEYS = { EVM_PRIVATE_KEYS: "", SOLANA_PRIVATE_KEYS: "" };
const TWO_EACH = {
  EVM_PRIVATE_KEYS: `${evmA.key},${evmB.key}`,
  SOLANA_PRIVATE_KEYS: `${solA.key},${solB.key}`,
};

test("EVM keys are read in any spelling, and a repeated one is one wallet", () => {
  for (const text of [
    `${evmA.key},${evmB.key}`,
    `"${evmA.key.slice(2)}", '${evmB.key.toUpperCase()}',`,
    `${evmA.key} ${evmB.key}\n${evmA.key.slice(2)}`,
  ]) {
    assert.deepEqual(load({ EVM_PRIVATE_KEYS: text }).wallets.evm, EXPECTED.evm);
  }
});

test("Solana keys are read as base58, JSON arrays and keypair files, in any mix", () => {
  const [fileA, fileB] = solanaWallets.map(({ bytes }) => fileWith(bytes));
  for (const text of [
    `${solA.key}, ${solB.key}, ${fileA}`,
    `"${solA.key}" "${solB.key}"`,
    `[${solA.bytes.join(", ")}],[${solB.bytes}]`,
    JSON.stringify([solA.bytes, solB.bytes], null, 2),
    `${fileA} , ${fileB}`,
    `"${fileA}","${fileB}"`,
    `[${solA.bytes}],${fileB}`,
    `${solA.key} ${fileB}`,
  ]) {
    assert.deepEqual(load({ SOLANA_PRIVATE_KEYS: text }).wallets.solana, EXPECTED.solana);
  }
});

test("a JSON list of keys is read like a plain one", () => {
  const settings = {
    EVM_PRIVATE_KEYS: JSON.stringify([evmA.key, evmB.key]),
    SOLANA_PRIVATE_KEYS: JSON.stringify([solA.key, solB.key], null, 2),
  };
  assert.deepEqual(load(settings).wallets, EXPECTED);
});

test("key files are read however they were saved, under the singular names too", () => {
  const solanaForms = savedForms(`${JSON.stringify(solA.bytes, null, 1)}\n${solB.key}\n`);
  for (const [index, saved] of savedForms(`# wallets\n${evmA.key} # old\n\n${evmB.key}\n`).entries()) {
    const files = { EVM_PRIVATE_KEY_FILE: fileWith(saved), SOLANA_PRIVATE_KEY: fileWith(solanaForms[index]) };
    assert.deepEqual(load({ ...NO_KEYS, ...files }).wallets, EXPECTED);
  }
});

test("a bad key is named by its place and its flaw", () => {
  const cases = [
    ["EVM_PRIVATE_KEYS", `${evmA.key},${evmB.address}`, /entry 2 must be a private key of 64 hex digits/],
    ["EVM_PRIVATE_KEYS", "0".repeat(64), /outside the range/],
    ["EVM_PRIVATE_KEYS", ",", /has no entries/],
    ["SOLANA_PRIVATE_KEYS", solA.address, /is an address/],
    ["SOLANA_PRIVATE_KEYS", `[${solA.bytes.slice(0, 32)},${solB.bytes.slice(32)}]`, /public half/],
    ["SOLANA_PRIVATE_KEYS", `[${solA.bytes[0] + 256},${solA.bytes.slice(1)}]`, /must be a Solana keypair/],
    ["SOLANA_PRIVATE_KEYS", fileWith(solA.bytes.slice(1)), /names a file that is not a valid keypair/],
    ["SOLANA_PRIVATE_KEYS", "./no-such-keypair.json", /keypair file that does not exist/],
  ];
  for (const [name, text, flaw] of cases) {
    assert.match(complaint({ [name]: text }), new RegExp(`^${name}: [^\\n]*${flaw.source}[^\\n]*$`));
  }
});

test("only the chain families in use need keys", () => {
  assert.deepEqual(load({ NETWORKS: "base-sepolia", SOLANA_PRIVATE_KEYS: "" }).wallets.solana, []);
  assert.match(complaint({ SOLANA_PRIVATE_KEYS: "" }), /^SOLANA_PRIVATE_KEYS: is not set; solana-devnet/);
});

test("an API process holds no secret, whether it was given addresses or keys", () => {
  const addresses = {
    ...NO_KEYS,
    EVM_ADDRESSES: `${evmA.address},${evmB.address}`,
    SOLANA_ADDRESSES: `${solA.address},${solB.address}`,
  };
  const bare = (wallets) => wallets.map(({ address }) => ({ address, retired: false }));
  for (const settings of [addresses, TWO_EACH]) {
    assert.deepEqual(load(settings, "api").wallets, {
      evm: bare(EXPECTED.evm),
      solana: bare(EXPECTED.solana),
    });
  }
  assert.match(complaint(addresses, "worker"), /EVM_PRIVATE_KEYS: is not set/);
  assert.match(complaint(NO_KEYS, "api"), /EVM_ADDRESSES: is not set/);
});

test("addresses given beside keys must be theirs, and set the order", () => {
  const { evm } = load({ ...TWO_EACH, EVM_ADDRESSES: `${evmB.address},${evmA.address}` }).wallets;
  assert.deepEqual(evm, EXPECTED.evm.toReversed());
  assert.match(complaint({ EVM_ADDRESSES: evmB.address }), /EVM_ADDRESSES: does not agree/);
  assert.match(
    complaint({ ...TWO_EACH, SOLANA_ADDRESSES: solA.address }),
    /SOLANA_ADDRESSES: does not agree/,
  );
});

test("a retired wallet must be ours, and not the last of its family", () => {
  const { evm, solana } = load({ ...TWO_EACH, RETIRED_WALLETS: `${evmA.address},${solB.address}` }).wallets;
  assert.deepEqual(
    [...evm, ...solana].map((wallet) => wallet.retired),
    [true, false, false, true],
  );
  assert.match(complaint({ RETIRED_WALLETS: evmB.address }), /is not a configured wallet/);
  assert.match(complaint({ RETIRED_WALLETS: solA.address }), /leaves solana-devnet no active wallet/);
  assert.doesNotMatch(complaint({ EVM_PRIVATE_KEYS: "x", RETIRED_WALLETS: evmA.address }), /RETIRED_WALLETS/);
});

test("the channel authorizer must have a key of its own", () => {
  assert.match(
    complaint({ CHANNEL_AUTHORIZER_KEY: evmA.key }),
    /CHANNEL_AUTHORIZER_KEY.*is also a wallet's key/,
  );
  assert.equal(
    load({ CHANNEL_AUTHORIZER_KEY: evmB.key }, "api").channelAuthorizer.address,
    evmB.address.toLowerCase(),
  );
});
