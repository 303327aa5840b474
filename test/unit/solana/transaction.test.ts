import assert from "node:assert/strict";
import { createPublicKey, verify } from "node:crypto";
import { after, test } from "node:test";
import { MessageV0, PublicKey, VersionedTransaction } from "@solana/web3.js";
import bs58 from "bs58";
import fc from "fast-check";
import { Refusal } from "../../../src/protocol/errors.js";
import { programs } from "../../../src/solana/address.js";
import { feeOf } from "../../../src/solana/fee.js";
import { findInnerTransfer } from "../../../src/solana/schemes/exact/inner.js";
import { findBadSigner } from "../../../src/solana/signatures.js";
import { parseTransaction, type Transaction } from "../../../src/solana/transaction.js";
import { lookupTable } from "../../support/solana/accounts.js";
import { openSolanaChain, requestFor } from "../../support/solana/adapter.js";
import {
  instruction,
  newSolanaAccount,
  newSolanaAddress,
  type SolanaPaymentOptions,
  signSolanaPayment,
  tokenAccount,
  transferChecked,
  USDC,
} from "../../support/solana/payment.js";

const buyer = newSolanaAccount();
const terms = { feePayer: newSolanaAddress(), payTo: newSolanaAddress(), blockhash: newSolanaAddress() };
const bytesOf = (options: Partial<SolanaPaymentOptions> = {}) =>
  Buffer.from(signSolanaPayment(buyer, { ...terms, ...options }).transaction.serialize());
const { table } = lookupTable([tokenAccount(terms.payTo), USDC.mint]);
const samples = [bytesOf(), bytesOf({ legacy: true }), bytesOf({ tables: [table] })];

const smartWalletPrograms = [newSolanaAddress()];
const chain = openSolanaChain(terms.feePayer, { smartWalletPrograms });
after(chain.close);

const read = (bytes: Uint8Array, changes = {}) =>
  chain.read(requestFor(bytes, { payTo: terms.payTo, ...changes }));

function accepted<T>(result: T | Refusal): T {
  assert.ok(!(result instanceof Refusal), JSON.stringify(result));
  return result;
}

const edits = fc.array(fc.tuple(fc.nat(), fc.nat(2), fc.uint8Array({ maxLength: 2 })), {
  minLength: 1,
  maxLength: 3,
});
const mutants = fc.tuple(fc.constantFrom(...samples), edits).map(([original, changes]) => ({
  original,
  bytes: changes.reduce((bytes, [position, removed, inserted]) => {
    const at = position % (bytes.length + 1);
    return Buffer.concat([bytes.subarray(0, at), inserted, bytes.subarray(at + removed)]);
  }, original),
}));

test("whatever the parser accepts, web3.js reads the same way and writes back byte for byte", () => {
  let compared = 0;
  const property = fc.property(mutants, ({ bytes }) => {
    const ours = parseTransaction(bytes);
    if (ours instanceof Refusal) return;
    const theirs = VersionedTransaction.deserialize(bytes);
    const { staticAccountKeys, recentBlockhash, compiledInstructions, addressTableLookups } = theirs.message;
    assert.deepEqual(Buffer.from(theirs.serialize()), bytes);
    assert.deepEqual(ours.keys, staticAccountKeys.map(String));
    assert.equal(ours.blockhash, recentBlockhash);
    assert.deepEqual(
      ours.instructions,
      compiledInstructions.map((one) => ({
        program: ours.keys[one.programIdIndex],
        accounts: one.accountKeyIndexes,
        data: Buffer.from(one.data),
      })),
    );
    assert.deepEqual(
      ours.lookups,
      addressTableLookups.map((one) => ({
        table: String(one.accountKey),
        writable: one.writableIndexes,
        readonly: one.readonlyIndexes,
      })),
    );
    compared++;
  });
  fc.assert(property, { seed: 402, numRuns: 4000 });
  assert.ok(compared > 200, `only ${compared} mutants parsed`);
});

test("no edit of a signed payment throws, or is accepted under another identity", async () => {
  const property = fc.asyncProperty(mutants, async ({ original, bytes }) => {
    const claim = await read(bytes);
    if (!(claim instanceof Refusal)) assert.equal(claim.key, accepted(await read(original)).key);
  });
  await fc.assert(property, { seed: 403, numRuns: 4000 });
});

test("random bytes and every truncation are refused", async () => {
  const property = fc.asyncProperty(
    fc.uint8Array({ maxLength: 1500, size: "max" }),
    async (bytes) => (await read(bytes)) instanceof Refusal,
  );
  await fc.assert(property, { seed: 404, numRuns: 1000 });
  for (const bytes of samples) {
    for (let end = 0; end < bytes.length; end++)
      assert.ok((await read(bytes.subarray(0, end))) instanceof Refusal);
  }
});

test("well-signed transactions of arbitrary instructions get a verdict, never an exception", async () => {
  const any = fc.record({
    program: fc.constantFrom(...Object.values(programs), ...smartWalletPrograms),
    tag: fc.constantFrom(0, 1, 2, 3, 4, 12),
    rest: fc.uint8Array({ maxLength: 10 }),
    accounts: fc.array(fc.constantFrom(terms.feePayer, buyer.address, USDC.mint), { maxLength: 5 }),
  });
  const property = fc.asyncProperty(fc.array(any, { maxLength: 4 }), async (list) => {
    const instructions = () =>
      list.map((one) => instruction(one.program, Buffer.of(one.tag, ...one.rest), one.accounts));
    const verdict = await read(bytesOf({ instructions }));
    const acting = list.filter(({ program, tag }) => program !== programs.lighthouse || tag < 2);
    if (acting.some(({ accounts }) => accounts.includes(terms.feePayer)))
      assert.ok(verdict instanceof Refusal);
  });
  await fc.assert(property, { seed: 405, numRuns: 500 });
});

test("a payment's identity ignores the fee payer's slot, and its terms follow the requirements", async () => {
  const bytes = bytesOf({ tables: [table] });
  const claim = accepted(await read(bytes));
  const refilled = accepted(await read(Buffer.from(bytes).fill(7, 1, 65)));
  assert.deepEqual([refilled.key, refilled.terms], [claim.key, claim.terms]);
  for (const changes of [{ amount: 9999n }, { payTo: newSolanaAddress() }]) {
    const other = accepted(await read(bytes, changes));
    assert.equal(other.key, claim.key);
    assert.notEqual(other.terms, claim.terms);
  }
});

test("a key of small order, for which OpenSSL takes a signature that anyone can make, is refused", async () => {
  const identity = Buffer.alloc(32).fill(1, 0, 1);
  // R is the base point and S is 1, which satisfies the equation for any message.
  const signature = Buffer.concat([Buffer.alloc(32, 0x66).fill(0x58, 0, 1), identity]);
  const message = new MessageV0({
    header: { numRequiredSignatures: 2, numReadonlySignedAccounts: 1, numReadonlyUnsignedAccounts: 0 },
    staticAccountKeys: [new PublicKey(terms.feePayer), new PublicKey(identity)],
    recentBlockhash: terms.blockhash,
    compiledInstructions: [],
    addressTableLookups: [],
  });
  const key = createPublicKey({
    format: "jwk",
    key: { kty: "OKP", crv: "Ed25519", x: identity.toString("base64url") },
  });
  assert.ok(verify(null, message.serialize(), key, signature));
  const bytes = new VersionedTransaction(message, [Buffer.alloc(64), signature]).serialize();
  assert.equal(await findBadSigner(accepted(parseTransaction(Buffer.from(bytes)))), bs58.encode(identity));
});

test("the fee counts signatures that a precompile checks", () => {
  const precompile = instruction("Secp256r1SigVerify1111111111111111111111111", Buffer.of(3, 0));
  const transaction = parseTransaction(bytesOf({ instructions: ({ transfer }) => [precompile, transfer] }));
  assert.deepEqual(feeOf(transaction as Transaction), { lamports: 25_000n, exact: true });
});

test("an inner transfer is found in each shape that nodes give", () => {
  const { keys: metas, data: bytes } = transferChecked(buyer.address, terms.payTo, 10_000n);
  const accounts = metas.map(({ pubkey }) => pubkey.toBase58());
  const [source, mint, destination = "", authority] = accounts;
  const data = bs58.encode(bytes);
  const programId = programs.token;
  const info = {
    source,
    mint,
    destination,
    tokenAmount: { amount: "10000", decimals: 6, uiAmountString: "0.01" },
  };
  const find = (one: object) =>
    findInnerTransfer({ err: null, innerInstructions: [{ instructions: [one] }] }, [...accounts, programId], {
      asset: USDC.mint,
      destination,
      amount: 10_000n,
    });

  for (const shape of [
    { programId, program: "spl-token", parsed: { type: "transferChecked", info: { ...info, authority } } },
    {
      programId,
      parsed: { type: "transferChecked", info: { ...info, multisigAuthority: authority, signers: [] } },
    },
    { programId, accounts, data, stackHeight: 2 },
    { programIdIndex: 4, accounts: [0, 1, 2, 3], data, stackHeight: 2 },
  ]) {
    assert.deepEqual(find(shape), {
      program: programId,
      source,
      mint,
      destination,
      authority,
      amount: 10_000n,
    });
  }
  for (const lookalike of [
    { programId: newSolanaAddress(), accounts, data },
    { programId, parsed: { type: "approveChecked", info: { ...info, authority } } },
    { programId: programs.memo, parsed: "transferChecked" },
  ]) {
    assert.equal(
      (find(lookalike) as Refusal).reason,
      "invalid_exact_svm_smart_wallet_no_transfer_in_simulation",
    );
  }
});

test("an inner transfer is refused if it starts at the seller's account, or anything else draws on that", () => {
  const [source, destination] = [tokenAccount(buyer.address), tokenAccount(terms.payTo)];
  const [programId, authority] = [programs.token, buyer.address];
  const paying = (from: string) => ({
    programId,
    parsed: {
      type: "transferChecked",
      info: { source: from, mint: USDC.mint, destination, authority, tokenAmount: { amount: "10000" } },
    },
  });
  const reasonFor = (...instructions: object[]) => {
    const expected = { asset: USDC.mint, destination, amount: 10_000n };
    const found = findInnerTransfer(
      { err: null, innerInstructions: [{ instructions }] },
      [destination, programId],
      expected,
    );
    return found instanceof Refusal ? found.reason : "paid";
  };
  const reason = "invalid_exact_svm_payload_self_transfer";
  assert.equal(reasonFor(paying(destination)), reason);
  for (const other of [
    {
      programId,
      parsed: { type: "transfer", info: { source: destination, destination: source, authority } },
    },
    { programId, parsed: { type: "burn", info: { account: destination, mint: USDC.mint, authority } } },
    { programIdIndex: 1, accounts: [0], data: bs58.encode(Buffer.of(255)) },
  ]) {
    assert.equal(reasonFor(paying(source), other), reason);
  }
  const fee = {
    programId,
    parsed: { type: "transfer", info: { source, destination: newSolanaAddress(), authority } },
  };
  assert.equal(reasonFor(paying(source), fee), "paid");
});
