import assert from "node:assert/strict";
import { test } from "node:test";
import { authorizationTypes, eip3009ABI } from "@x402/evm";
import fc from "fast-check";
import {
  encodeFunctionData,
  getAddress,
  hashTypedData,
  multicall3Abi,
  parseSignature,
  recoverTransactionAddress,
  toHex,
} from "viem";
import { privateKeyToAccount } from "viem/accounts";
import { compileSimulator } from "../../../scripts/compile-simulator.js";
import { checksummed, plainSignature } from "../../../src/evm/crypto.js";
import { aggregate } from "../../../src/evm/multicall.js";
import { eip3009 } from "../../../src/evm/schemes/eip3009/index.js";
import { draftOf, signTransaction } from "../../../src/evm/send/transaction.js";
import { SIMULATOR_BYTECODE } from "../../../src/evm/simulator/bytecode.js";
import { localSigner } from "../../../src/signers/local.js";
import { runProcess } from "../../support/process.js";

const seeded = { seed: 4022, numRuns: 100 };
const bytes = (minLength: number, maxLength = minLength) =>
  fc.uint8Array({ minLength, maxLength }).map((each) => toHex(each));
const uint256 = fc.bigInt(0n, 2n ** 256n - 1n);
const secret = fc.bigInt(1n, 2n ** 255n).map((key) => toHex(key, { size: 32 }));

test("the shipped simulator is what its source compiles to", () => {
  assert.equal(SIMULATOR_BYTECODE, compileSimulator());
});

test("addresses are checksummed as viem does", () => {
  fc.assert(
    fc.property(bytes(20), (address) => checksummed(address) === getAddress(address)),
    seeded,
  );
});

test("EIP-3009 digests and calls are those of viem", () => {
  const message = fc.record({
    from: bytes(20),
    to: bytes(20),
    value: uint256,
    validAfter: uint256,
    validBefore: uint256,
    nonce: bytes(32),
  });
  const domain = fc.record({
    name: fc.string({ unit: "grapheme" }),
    version: fc.string(),
    chainId: fc.nat(),
    verifyingContract: bytes(20),
  });
  const signature = fc.oneof(
    bytes(0, 64),
    bytes(64).map((rs) => `${rs}1b`),
    bytes(66, 300),
  );
  fc.assert(
    fc.property(message, domain, signature, (message, domain, signature) => {
      const authorization = Object.fromEntries(
        Object.entries(message).map(([field, value]) => [field, String(value)]),
      );
      const asset = { address: domain.verifyingContract, domain };
      const terms = { asset, payTo: message.to, amount: message.value, network: domain };
      const read = eip3009.read({ payload: { authorization, signature } }, terms);

      const primaryType = "TransferWithAuthorization";
      assert.equal(read.digest, hashTypedData({ domain, types: authorizationTypes, primaryType, message }));
      const { from, to, value, validAfter, validBefore, nonce } = message;
      const split =
        signature.length === 132
          ? [27, signature.slice(0, 66), `0x${signature.slice(66, 130)}`]
          : [signature];
      const args = [from, to, value, validAfter, validBefore, nonce, ...split];
      assert.equal(
        read.call(signature).data,
        encodeFunctionData({ abi: eip3009ABI, functionName: "transferWithAuthorization", args }),
      );
    }),
    seeded,
  );
});

test("Multicall3 batches are encoded as viem does", () => {
  fc.assert(
    fc.property(
      fc.array(fc.record({ to: bytes(20), data: bytes(0, 300), mayFail: fc.boolean() })),
      (calls) => {
        const args = [
          calls.map(({ to, data, mayFail }) => ({ target: to, allowFailure: mayFail, callData: data })),
        ];
        assert.equal(
          aggregate(calls).data,
          encodeFunctionData({ abi: multicall3Abi, functionName: "aggregate3", args }),
        );
      },
    ),
    seeded,
  );
});

test("a signature by viem is recognised as its signer's, for its digest alone", async () => {
  await fc.assert(
    fc.asyncProperty(secret, bytes(32), bytes(32), async (key, hash, other) => {
      const account = privateKeyToAccount(key);
      const [signature, signer] = [await account.sign({ hash }), account.address.toLowerCase()];
      assert.equal(plainSignature(hash, signature, signer), signature);
      assert.equal(
        plainSignature(hash, `${signature.slice(0, -2)}0${parseSignature(signature).yParity}`, signer),
        signature,
      );
      if (other !== hash) assert.equal(plainSignature(other, signature, signer), undefined);
    }),
    { ...seeded, numRuns: 30 },
  );
});

test("signatures are recovered in pure JavaScript where the native library does not load", async () => {
  const account = privateKeyToAccount(toHex(7, { size: 32 }));
  const hash = toHex(9, { size: 32 });
  const signature = await account.sign({ hash });
  const script = `process.dlopen = () => { throw new Error("no native code"); };
    const { plainSignature } = await import("./dist/evm/crypto.js");
    console.log(plainSignature("${hash}", "${signature}", "${account.address.toLowerCase()}"));`;
  const { output } = await runProcess(process.execPath, ["--input-type=module", "-e", script], {
    cwd: process.cwd(),
  });
  assert.equal(output.trim(), signature);
});

test("signed transactions of both types come from the wallet, and give their call back", async () => {
  await fc.assert(
    fc.asyncProperty(
      secret,
      fc.boolean(),
      fc.nat(),
      bytes(20),
      bytes(0, 200),
      async (key, eip1559, nonce, to, data) => {
        const { address } = privateKeyToAccount(key);
        const signer = localSigner("evm", { address, secret: Buffer.from(key.slice(2), "hex") });
        const context = {
          network: { chainId: 84532, fees: { eip1559 } },
          signing: { sign: (_, digest) => signer.sign(digest) },
        };
        const draft = { call: { to, data }, gas: 90_000 };
        const { raw } = await signTransaction(context, address, nonce, draft, { maxFee: 7n, tip: 1n });
        assert.equal(await recoverTransactionAddress({ serializedTransaction: toHex(raw) }), address);
        assert.deepEqual(draftOf(raw), { ...draft, value: undefined });
      },
    ),
    { ...seeded, numRuns: 30 },
  );
});
