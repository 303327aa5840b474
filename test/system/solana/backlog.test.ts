// The sender checks its next payments while the last ones are being broadcast.
import assert from "node:assert/strict";
import { after, beforeEach, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { programs, tokenAccountOf } from "../../../src/solana/address.js";
import { SLOW_BROADCAST_MS } from "../../../src/solana/send/broadcasts.js";
import { holdNext } from "../../support/rpc/hold.js";
import { faults, onMethod } from "../../support/rpc/proxy.js";
import { USDC } from "../../support/solana/payment.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const stack = await startStack({
  solana: true,
  proxy: true,
  env: { SETTLE_TIMEOUT_MS: "60000", RPC_TIMEOUT_MS: "30000" },
});
after(stack.close);
const { solana } = stack;
const { proxy, wallet } = solana;
const [node, worker] = [await stack.startNode({ role: "api" }), await stack.startNode({ role: "worker" })];
const FEE = 10_001n;

beforeEach(() => {
  proxy.reset();
  solana.resume();
});

const statusesOf = async (payTo: string) =>
  (await stack.sql("SELECT status FROM settlements WHERE pay_to = $1", [payTo])).map(({ status }) => status);

/** The sender's read names the fee payer first, and that of admission names it last. */
const holdRecheck = (payTo: string) =>
  holdNext(
    proxy,
    "getMultipleAccounts",
    ([accounts]) =>
      accounts[0] === wallet.address && accounts.includes(tokenAccountOf(payTo, USDC.mint, programs.token)),
  );

test("a payment behind a slow broadcast stays queued, and costs nothing if its funds leave meanwhile", async () => {
  const drained = solana.buyer();
  const [first, second] = [await solana.pay(solana.buyer()), await solana.pay(drained)];
  const before = await solana.lamportsOf(wallet.address);
  const firstCheck = holdRecheck(first.payTo);
  const broadcast = holdNext(proxy, "sendTransaction");

  const paying = node.post("/settle", first.body);
  await firstCheck.reached();
  const failing = node.post("/settle", second.body);
  await waitFor("the second admission", async () => (await statusesOf(second.payTo)).length > 0);
  const secondCheck = holdRecheck(second.payTo);
  firstCheck.release();
  await Promise.all([broadcast.reached(), secondCheck.reached()]);
  secondCheck.release();
  await sleep(2 * SLOW_BROADCAST_MS);
  assert.deepEqual(await statusesOf(second.payTo), ["queued"]);

  solana.setHolding(drained.address, { amount: 0n });
  broadcast.release();
  assert.deepEqual(
    [(await paying).body.success, (await failing).body.errorReason],
    [true, "insufficient_funds"],
  );
  assert.deepEqual(
    [await solana.balanceOf(first.payTo), await solana.balanceOf(second.payTo)],
    [10_000n, 0n],
  );
  assert.equal(before - (await solana.lamportsOf(wallet.address)), FEE);
});

test("more payments than one pass takes, which land in one slot, are all paid, and their fees booked", async () => {
  const [buyers, payTo] = [solana.buyers(300), solana.seller()];
  const before = await solana.lamportsOf(wallet.address);
  const arrived = new Set<string>();
  const noteArrival = faults.rewrite((hash) => {
    arrived.add(hash);
    return hash;
  });
  proxy.intercept(onMethod("sendTransaction", noteArrival));
  solana.pause();
  const payments = await Promise.all(buyers.map((buyer) => solana.pay(buyer, { payTo })));
  const paying = Promise.all(payments.map(({ body }) => node.post("/settle", body)));
  await waitFor("every broadcast", () => arrived.size === 300);
  solana.resume();

  const paid = (await paying).filter(({ body }) => body.success);
  assert.equal(new Set(paid.map(({ body }) => body.transaction)).size, 300);
  assert.equal(await solana.balanceOf(payTo), 3_000_000n);
  const [{ booked }] = await stack.sql("SELECT sum(fee) AS booked FROM settlements WHERE pay_to = $1", [
    payTo,
  ]);
  assert.deepEqual(
    [before - (await solana.lamportsOf(wallet.address)), BigInt(booked)],
    [300n * FEE, 300n * FEE],
  );
});

test("a worker that is stopped during a pass finishes that pass's broadcasts", async () => {
  const { body, payTo } = await solana.pay(solana.buyer());
  const check = holdRecheck(payTo);
  proxy.intercept(onMethod("sendTransaction", () => sleep(500, "cut"), 1));
  const paying = node.post("/settle", body);
  await check.reached();
  const stopped = worker.stop();
  await waitFor("the worker's port to close", () =>
    worker.get("/ready").then(
      () => false,
      () => true,
    ),
  );
  await sleep(200);
  check.release();
  assert.equal((await stopped).code, 0);
  await waitFor("the transfer", async () => (await solana.balanceOf(payTo)) === 10_000n);

  await stack.startNode({ role: "worker" });
  assert.equal((await paying).body.success, true);
});
