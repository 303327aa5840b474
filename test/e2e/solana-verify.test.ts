import assert from "node:assert/strict";
import { after, test } from "node:test";
import { createAssociatedTokenAccountIdempotentInstruction, ExtensionType } from "@solana/spl-token";
import { ComputeBudgetProgram, PublicKey, SystemProgram } from "@solana/web3.js";
import { programs } from "../../src/solana/address.js";
import type { Json } from "../support/http.js";
import { mintAccount } from "../support/solana-accounts.js";
import { assertPaid, assertRefused } from "../support/solana-answers.js";
import {
  hashOf,
  instruction,
  newSolanaAccount,
  newSolanaAddress,
  type SolanaAccount,
  type SolanaPaymentOptions,
  signedBy,
  tokenAccount,
  transferChecked,
  USDC,
  withTransaction,
} from "../support/solana-payment.js";
import { idleProgram } from "../support/solana-program.js";
import { startStack } from "../support/stack.js";
import { waitFor } from "../support/wait.js";

const newToken = () => ({ mint: newSolanaAddress(), program: programs.token2022 });
const [token2022, dormant] = [newToken(), newToken()];
const assets = [USDC, token2022, dormant].map(({ mint }, i) => ({
  address: mint,
  symbol: `T${i}`,
  decimals: 6,
  minAmount: "100",
}));
const stack = await startStack({
  solana: { wallets: 2 },
  proxy: true,
  chains: { "solana-devnet": { assets } },
});
after(stack.close);
const { solana } = stack;
const [wallet, otherWallet] = solana.wallets as [SolanaAccount, SolanaAccount];

const setDormantMint = (hook = Buffer.alloc(64)) =>
  solana.setAccount(
    dormant.mint,
    mintAccount(dormant.program, [
      [ExtensionType.TransferFeeConfig, Buffer.alloc(108)],
      [ExtensionType.TransferHook, hook],
    ]),
  );
setDormantMint();
solana.setAccount(token2022.mint, mintAccount(token2022.program));
solana.addProgram(programs.lighthouse, idleProgram);
const node = await stack.startNode();
const buyer = solana.buyer();

async function paid(options: Partial<SolanaPaymentOptions> = {}, from = buyer) {
  const payment = await solana.pay(from, options);
  const verified = await node.post("/verify", payment.body);
  assert.deepEqual([verified.body.isValid, verified.body.payer], [true, from.address], verified.text);
  const answer = await assertPaid(node, payment.body);
  assert.equal(await solana.balanceOf(payment.payTo, options.token), 10_000n);
  return { ...payment, answer };
}

/** Also expects that nothing was sent, so that the refusal cost no fee. */
async function refusedBody(body: Json, reason: string, mention?: string, status?: number) {
  solana.proxy.reset();
  await assertRefused(node, body, reason, mention, status);
  assert.equal(solana.proxy.count("sendTransaction"), 0);
}

async function refused(
  options: Partial<SolanaPaymentOptions>,
  reason: string,
  mention?: string,
  from = buyer,
) {
  await refusedBody((await solana.pay(from, options)).body, reason, mention);
}

const adding = (...more: ReturnType<typeof instruction>[]): Partial<SolanaPaymentOptions> => ({
  instructions: (parts) => [...Object.values(parts), ...more],
});

test("a payment moves its amount from buyer to seller, and costs the wallet only the fee", async () => {
  const from = solana.buyer(25_000n);
  const before = await solana.lamportsOf(wallet.address);
  const payment = await paid({}, from);
  const { transaction, network, payer, amount } = payment.answer;
  assert.deepEqual(
    [transaction, network, payer, amount],
    [hashOf(payment, wallet), solana.network, from.address, "10000"],
  );
  assert.equal(await solana.balanceOf(from.address), 15_000n);
  assert.equal(before - (await solana.lamportsOf(wallet.address)), 10_001n);
});

test("a legacy transaction is paid", async () => {
  assert.equal((await paid({ legacy: true })).transaction.version, "legacy");
});

test("a v1 request is answered under its network name", async () => {
  assert.equal((await paid({ version: 1 })).answer.network, "solana-devnet");
});

test("any of our wallets may be the fee payer, with or without extra", async () => {
  const payment = await paid({ feePayer: otherWallet.address, requirements: { extra: undefined } });
  assert.equal(payment.answer.transaction, hashOf(payment, otherWallet));
});

test("a Token-2022 payment is paid", async () => {
  await paid({ token: token2022 }, solana.buyer(10_000n, token2022));
});

test("a mint with a fee of zero and an empty hook is served until the hook is set", async () => {
  const [from, payTo] = [newSolanaAccount(), newSolanaAddress()];
  const extensions: [number, Buffer][] = [
    [ExtensionType.TransferFeeAmount, Buffer.alloc(8)],
    [ExtensionType.TransferHookAccount, Buffer.alloc(1)],
  ];
  solana.setHolding(from.address, { amount: 50_000n, extensions }, dormant);
  solana.setHolding(payTo, { amount: 0n, extensions }, dormant);
  await paid({ token: dormant, payTo }, from);
  setDormantMint(Buffer.alloc(64, 9));
  await refused({ token: dormant, payTo }, "unsupported_asset", "TransferHook", from);
});

test("accounts in lookup tables are resolved", async () => {
  const payTo = solana.seller();
  const tables = [
    solana.lookupTable([USDC.mint, tokenAccount(payTo)]),
    solana.lookupTable([tokenAccount(buyer.address)]),
  ];
  assert.equal((await paid({ payTo, tables })).transaction.message.addressTableLookups.length, 2);
  await refused(
    { payTo, tables, requirements: { payTo: solana.seller() } },
    "invalid_exact_svm_payload_recipient_mismatch",
  );
  const gone = String(tables[0]?.key);
  solana.setAccount(gone, { owner: programs.system, lamports: 0n });
  await refused({ payTo, tables }, "invalid_exact_svm_smart_wallet_alt_resolution_failed", gone);
});

test("Leash: a delegate pays an off-curve recipient, up to its allowance", async () => {
  const [delegate, owner] = [newSolanaAccount(), newSolanaAddress()];
  const payTo = PublicKey.findProgramAddressSync([Buffer.from("treasury")], PublicKey.unique())[0].toBase58();
  solana.setHolding(payTo, { amount: 0n });
  solana.setHolding(owner, { amount: 1_000_000n, delegate: delegate.address, delegatedAmount: 15_000n });
  const { answer } = await paid({ owner, payTo }, delegate);
  assert.equal(answer.payer, delegate.address);
  assert.equal(await solana.balanceOf(owner), 990_000n);
  assert.deepEqual(await stack.sql("select payer from settlements where pay_to = $1", [payTo]), [
    { payer: owner },
  ]);
  await refused({ owner, payTo }, "insufficient_funds", "allowance", delegate);
});

test("Lighthouse, Memo and Compute Budget instructions may come in any number and order", async () => {
  const guard = (n: number) => instruction(programs.lighthouse, Buffer.of(n), [tokenAccount(buyer.address)]);
  await paid({
    instructions: ({ limit, price, transfer, memo }) => [
      guard(1),
      memo,
      guard(2),
      transfer,
      price,
      guard(3),
      guard(4),
      limit,
    ],
  });
  await paid({ instructions: ({ transfer }) => [transfer] });
});

test("extra.memo must be the one Memo instruction", async () => {
  const memo = "invoice 7 ✓";
  await paid({ memo });
  await refused({ requirements: { extra: { memo } } }, "invalid_exact_svm_payload_memo_mismatch", memo);
  await refused({ memo, instructions: ({ transfer }) => [transfer] }, "invalid_exact_svm_payload_memo_count");
  await refused({ memo, ...adding(instruction(programs.memo, "x")) }, "invalid_exact_svm_payload_memo_count");
});

test("the transfer must match the seller's mint, recipient and amount exactly", async () => {
  await refused(
    { requirements: { asset: token2022.mint } },
    "invalid_exact_svm_payload_mint_mismatch",
    token2022.mint,
  );
  const payTo = solana.seller();
  await refused(
    { requirements: { payTo } },
    "invalid_exact_svm_payload_recipient_mismatch",
    tokenAccount(payTo),
  );
  for (const amount of ["9999", "10001"]) {
    await refused({ requirements: { amount } }, "invalid_exact_svm_payload_amount_mismatch", amount);
  }
});

test("there must be exactly one transfer and no other program", async () => {
  await refused({ instructions: ({ memo }) => [memo] }, "invalid_exact_svm_payload_no_transfer_instruction");
  await refused(
    { instructions: ({ transfer }) => [transfer, transfer] },
    "invalid_exact_svm_payload_multiple_transfers",
  );
  const stranger = newSolanaAddress();
  await refused(
    adding(instruction(stranger, "")),
    "invalid_exact_svm_payload_unknown_optional_instruction",
    stranger,
  );
});

test("no instruction may name one of our wallets, even through a lookup table", async () => {
  const reason = "invalid_exact_svm_payload_transaction_fee_payer_included_in_instruction_accounts";
  await refused(adding(instruction(programs.memo, "signed", [wallet.address])), reason, wallet.address);
  const hidden = {
    ...adding(instruction(programs.lighthouse, "", [otherWallet.address])),
    tables: [solana.lookupTable([otherWallet.address])],
  };
  assert.equal((await solana.pay(buyer, hidden)).transaction.message.addressTableLookups.length, 1);
  await refused(hidden, reason, otherWallet.address);
  const drain = SystemProgram.transfer({
    fromPubkey: new PublicKey(wallet.address),
    toPubkey: new PublicKey(buyer.address),
    lamports: 1e9,
  });
  await refused(adding(drain), "invalid_exact_svm_payload_unknown_optional_instruction");
});

test("our wallet's tokens cannot pay, but our wallet can be paid", async () => {
  const reason = "invalid_exact_svm_payload_transaction_fee_payer_transferring_funds";
  const payTo = solana.seller();
  solana.setHolding(wallet.address, { amount: 10_000n, delegate: buyer.address, delegatedAmount: 10_000n });
  await refused({ payTo, instructions: () => [transferChecked(wallet.address, payTo, 10_000n)] }, reason);
  await refused({ payTo, owner: wallet.address }, reason);
  solana.setHolding(wallet.address, { amount: 0n });
  await paid({ payTo: wallet.address });
});

test("the fee payer must be ours, and the one the seller named", async () => {
  await refused(
    { feePayer: newSolanaAddress() },
    "invalid_exact_svm_fee_payer_not_managed_by_facilitator",
    wallet.address,
  );
  await refused(
    { feePayer: buyer.address, requirements: { extra: { feePayer: wallet.address } } },
    "invalid_exact_svm_fee_payer_mismatch",
  );
});

test("the total fee is capped at 150,000 lamports, whether or not a limit is set", async () => {
  const reason = "invalid_exact_svm_payload_transaction_instructions_compute_price_instruction_too_high";
  const priced = (microLamports: number | bigint) =>
    ComputeBudgetProgram.setComputeUnitPrice({ microLamports });
  const before = await solana.lamportsOf(wallet.address);
  await paid({ instructions: ({ limit, transfer }) => [limit, priced(7_000_000), transfer] });
  assert.equal(before - (await solana.lamportsOf(wallet.address)), 150_000n);
  await refused(
    { instructions: ({ limit, transfer }) => [limit, priced(7_000_001), transfer] },
    reason,
    "150001",
  );
  await refused({ instructions: ({ transfer }) => [priced(1_000_000), transfer] }, reason, "150000");
  await refused({ instructions: ({ limit, transfer }) => [limit, priced(2n ** 64n - 1n), transfer] }, reason);
  await refused(
    adding(priced(9e9)),
    "invalid_exact_svm_payload_transaction_instructions_compute_price_instruction",
  );
  await refused(
    adding(instruction(programs.computeBudget, Buffer.of(0))),
    "invalid_exact_svm_payload_transaction_instructions_compute_limit_instruction",
  );
});

test("signers are capped, and each one's signature is checked", async () => {
  function cosigned(signers: SolanaAccount[]) {
    const memo = instruction(
      programs.memo,
      "also",
      signers.map(({ address }) => address),
    );
    for (const key of memo.keys) key.isSigner = true;
    return { signers, ...adding(memo) };
  }
  const others = [newSolanaAccount(), newSolanaAccount()];
  await paid(cosigned(others));
  await refused(
    cosigned([...others, newSolanaAccount()]),
    "invalid_exact_svm_payload_excessive_signers",
    "at most 4",
  );
  await refused(
    { ...cosigned(others), signers: others.slice(1) },
    "invalid_exact_svm_payload_signature_invalid",
    others[0]?.address,
  );
});

test("a forged signature is refused, though it passes simulation", async () => {
  const forger = { ...newSolanaAccount(), address: buyer.address };
  const { body, transaction } = await solana.pay(forger);
  assert.equal((await solana.connection.simulateTransaction(transaction)).value.err, null);
  await refusedBody(body, "invalid_exact_svm_payload_signature_invalid", buyer.address);
});

test("verifying never lets our signature out", async () => {
  const { body, transaction } = await solana.pay(buyer);
  const seen: string[] = [];
  solana.proxy.reset();
  solana.proxy.intercept(
    ({ method, params }) => void (method === "simulateTransaction" && seen.push(params[0])),
  );
  assert.equal((await node.post("/verify", body)).body.isValid, true);
  assert.deepEqual(seen, [Buffer.from(transaction.serialize()).toString("base64")]);
  assert.equal(solana.proxy.count("sendTransaction"), 0);
});

test("a seller without a token account is told which one, and we never fund it", async () => {
  const payTo = newSolanaAddress();
  await refused(
    { payTo },
    "invalid_exact_svm_payload_transaction_receiver_ata_not_found",
    tokenAccount(payTo),
  );
  const key = (address: string) => new PublicKey(address);
  const create = createAssociatedTokenAccountIdempotentInstruction(
    key(wallet.address),
    key(tokenAccount(payTo)),
    key(payTo),
    key(USDC.mint),
  );
  await refused(
    { payTo, instructions: ({ transfer }) => [create, transfer] },
    "invalid_exact_svm_payload_unknown_optional_instruction",
  );
});

test("the state of both token accounts is named as the cause", async () => {
  await refused({}, "insufficient_funds", "9999", solana.buyer(9999n));
  await refused({}, "invalid_exact_svm_payload_transaction_sender_ata_not_found", "", newSolanaAccount());
  const other = newSolanaAccount();
  solana.setHolding(other.address, { amount: 10_000n, frozen: true });
  await refused({}, "invalid_exact_svm_account_frozen", tokenAccount(other.address), other);
  await refused({ payTo: other.address }, "invalid_exact_svm_account_frozen", tokenAccount(other.address));
  solana.setHolding(other.address, { amount: 0n, owner: buyer.address });
  await refused({ payTo: other.address }, "invalid_exact_svm_payload_recipient_mismatch", buyer.address);
});

test("what only a simulation can show is refused too", async () => {
  const reason = "invalid_exact_svm_transaction_simulation_failed";
  await refused({ owner: solana.buyer().address }, reason, "program error 4 in instruction 2");
  const starved = ComputeBudgetProgram.setComputeUnitLimit({ units: 10 });
  await refused({ instructions: ({ transfer }) => [starved, transfer] }, reason);
});

test("a balance that is gone after /verify is not served from memory to /settle", async () => {
  const from = solana.buyer();
  const { body } = await solana.pay(from);
  assert.equal((await node.post("/verify", body)).body.isValid, true);
  solana.setHolding(from.address, { amount: 100_000_000n, owner: newSolanaAddress() });
  solana.proxy.reset();
  assert.equal(
    (await node.post("/settle", body)).body.errorReason,
    "invalid_exact_svm_transaction_simulation_failed",
  );
  assert.equal(solana.proxy.count("sendTransaction"), 0);
});

test("a payment that is on chain, and not in the ledger, earns nothing", async () => {
  const { body, transaction, payTo } = await solana.pay(buyer);
  assert.equal((await node.post("/verify", body)).body.isValid, true);
  await solana.connection.sendTransaction(signedBy(transaction, [wallet]));
  await waitFor("the transfer", async () => (await solana.balanceOf(payTo)) > 0n);
  const reason = "invalid_exact_svm_transaction_already_processed";
  assert.equal((await node.post("/settle", body)).body.errorReason, reason);
  await refusedBody(body, reason);
});

test("a version 1 message is refused by name", async () => {
  const { body, transaction } = await solana.pay(buyer);
  const inPlace = Buffer.from(transaction.serialize()).fill(0x81, 129, 130);
  for (const bytes of [inPlace, Buffer.concat([inPlace.subarray(129), Buffer.alloc(2000)])]) {
    await refusedBody(
      withTransaction(body, bytes),
      "invalid_exact_svm_payload_transaction_version",
      "version 1",
    );
  }
});

test("malformed fields are named", async () => {
  const { body, transaction } = await solana.pay(buyer);
  for (const value of [undefined, 7, "", "not base64!"]) {
    await refusedBody(withTransaction(body, value), "invalid_payload", "payload.transaction", 400);
  }
  const padded = Buffer.concat([transaction.serialize(), Buffer.of(0)]);
  await refusedBody(
    withTransaction(body, padded),
    "invalid_exact_svm_payload_transaction_could_not_be_decoded",
  );
  for (const [field, requirements] of Object.entries({
    payTo: { payTo: `0x${"ab".repeat(20)}` },
    asset: { asset: "USDC" },
    "extra.feePayer": { extra: { feePayer: 5 } },
    "extra.memo": { extra: { memo: "m".repeat(257) } },
  })) {
    await refusedBody(
      (await solana.pay(buyer, { requirements })).body,
      "invalid_payment_requirements",
      field,
      400,
    );
  }
});

test("only the exact scheme, listed assets and amounts over the minimum are served", async () => {
  await refused({ requirements: { scheme: "upto" } }, "unsupported_scheme", "exact");
  await refused({ requirements: { asset: newSolanaAddress() } }, "unsupported_asset", USDC.mint);
  await refused({ amount: 99n }, "amount_below_minimum", "100");
});
