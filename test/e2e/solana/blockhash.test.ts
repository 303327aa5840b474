import assert from "node:assert/strict";
import { after, beforeEach, type TestContext, test } from "node:test";
import { PublicKey, SystemProgram } from "@solana/web3.js";
import type { Chain } from "../../../src/protocol/chain.js";
import { Refusal } from "../../../src/protocol/errors.js";
import type { Claim } from "../../../src/protocol/payment.js";
import { programs } from "../../../src/solana/address.js";
import { faults, onMethod, startRpcProxy } from "../../support/rpc/proxy.js";
import { openSolanaChain, requestFor } from "../../support/solana/adapter.js";
import { startSolana } from "../../support/solana/chain.js";
import { shiftSlot, trail } from "../../support/solana/faults.js";
import { instruction, newSolanaAddress } from "../../support/solana/payment.js";

const SLOT_MS = 50;
const solana = await startSolana({ slotMs: SLOT_MS });
const [first, second] = await Promise.all([startRpcProxy(solana.rpcUrl), startRpcProxy(solana.rpcUrl)]);
after(() => Promise.all([first.close(), second.close(), solana.close()]));
const buyer = solana.buyer();

beforeEach(() => {
  first.reset();
  second.reset();
  solana.resume();
});

function open(t: TestContext, ...proxies: (typeof first)[]) {
  const chain = openSolanaChain(solana.wallet.address, {
    rpcUrls: proxies.map(({ url }) => url),
    blockTimeMs: SLOT_MS,
  });
  t.after(chain.close);
  return chain;
}

async function freshPayment() {
  const { context, value } = await solana.connection.getLatestBlockhashAndContext();
  return { ...(await solana.pay(buyer, { blockhash: value.blockhash })), bornAt: context.slot };
}

async function check(chain: Chain, { transaction, payTo }: Awaited<ReturnType<typeof solana.pay>>) {
  const verdict = await ((await chain.read(requestFor(transaction.serialize(), { payTo }))) as Claim).check();
  return verdict instanceof Refusal ? verdict.reason : verdict;
}

test("the only URL is 20 slots behind, and a fresh blockhash is waited for", async (t) => {
  const chain = open(t, first);
  const payment = await freshPayment();
  first.intercept(trail(20, payment.bornAt));
  assert.equal(typeof (await check(chain, payment)), "object");
  assert.ok(first.count("simulateTransaction") > 1);
});

test("the first URL stays 11 slots behind, and the second is believed", async (t) => {
  solana.pause();
  const payment = await freshPayment();
  first.intercept(trail(11, payment.bornAt));
  const verdict = await check(open(t, first, second), payment);
  assert.equal(typeof verdict === "object" && verdict.height, payment.bornAt);
});

// Three seconds are 60 slots here, which is more than the 32 that any URL is given.
for (const seconds of [20, 3]) {
  test(`a URL whose clock is ${seconds} s behind gets no blockhash blamed`, async (t) => {
    const chain = open(t, first);
    const payment = await freshPayment();
    const clock = Buffer.alloc(40);
    clock.writeBigInt64LE(BigInt(Math.floor(Date.now() / 1000) - seconds), 32);
    first.intercept((call, forward) =>
      call.method === "getMultipleAccounts" && call.params[0][0].startsWith("SysvarC1ock")
        ? shiftSlot(-70, ([account]) => [{ ...account, data: [clock.toString("base64"), "base64"] }])(
            call,
            forward,
          )
        : undefined,
    );
    first.intercept(trail(70, payment.bornAt));
    assert.equal(typeof (await check(chain, payment)), "object");
  });
}

test("payments with unknown blockhashes share their waits, and only a few are waited for", async (t) => {
  const chain = open(t, first);
  const pay = (blockhash: string) => solana.pay(buyer, { blockhash });
  const unknown = newSolanaAddress();
  const alike = await Promise.all(Array.from({ length: 30 }, () => pay(unknown)));
  const reasons = await Promise.all(alike.map((payment) => check(chain, payment)));
  assert.deepEqual(reasons, Array(30).fill("invalid_exact_svm_blockhash_expired"));
  // One for each payment, and two a second for ten seconds at most.
  assert.ok(first.count("simulateTransaction") <= 30 + 21);

  first.reset();
  const distinct = await Promise.all(Array.from({ length: 30 }, () => pay(newSolanaAddress())));
  await Promise.allSettled(distinct.map((payment) => check(chain, payment)));
  assert.ok(first.count("simulateTransaction") <= 30 + 30);
});

test("an expired blockhash is refused, also after one huge slot and while another URL is down", async (t) => {
  const chain = open(t, first, second);
  const old = await freshPayment();
  solana.advance(200);
  for (const method of ["getMultipleAccounts", "simulateTransaction"]) {
    first.intercept(onMethod(method, shiftSlot(1e9), 1));
    const verdict = await check(chain, await freshPayment());
    assert.ok(typeof verdict === "object" && verdict.height <= (await solana.connection.getSlot()));
  }
  second.intercept(faults.down());
  assert.equal(await check(chain, old), "invalid_exact_svm_blockhash_expired");
});

test("a blockhash that was seen valid is refused without waiting for new slots", async (t) => {
  solana.pause();
  const chain = open(t, first);
  const payment = await freshPayment();
  assert.equal(typeof (await check(chain, payment)), "object");
  solana.advance(200);
  assert.equal(await check(chain, payment), "invalid_exact_svm_blockhash_expired");
});

test("a durable nonce is refused, even where the System program is listed as a smart wallet", async (t) => {
  const wallet = newSolanaAddress();
  const chain = openSolanaChain(solana.wallet.address, { smartWalletPrograms: [programs.system, wallet] });
  t.after(chain.close);
  const advance = SystemProgram.nonceAdvance({
    noncePubkey: PublicKey.unique(),
    authorizedPubkey: new PublicKey(buyer.address),
  });
  const reasons = [];
  for (const inner of [false, true]) {
    const { transaction, payTo } = await solana.pay(buyer, {
      instructions: ({ transfer }) => [advance, inner ? instruction(wallet, "") : transfer],
    });
    reasons.push(((await chain.read(requestFor(transaction.serialize(), { payTo }))) as Refusal).reason);
  }
  assert.deepEqual(reasons, [
    "invalid_exact_svm_payload_unknown_optional_instruction",
    "invalid_exact_svm_smart_wallet_program_not_allowed",
  ]);
});
