import assert from "node:assert/strict";
import { after, beforeEach, test } from "node:test";
import { programs } from "../../../src/solana/address.js";
import type { Json } from "../../support/http.js";
import { faults, onMethod, startRpcProxy } from "../../support/rpc/proxy.js";
import { assertPaid } from "../../support/solana/answers.js";
import { findNothing, keepNoHistory, loseSends, onHistory, shiftSlot } from "../../support/solana/faults.js";
import { adding, instruction } from "../../support/solana/payment.js";
import { idleProgram } from "../../support/solana/program.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const stack = await startStack({ solana: true, proxy: true, env: { SETTLE_TIMEOUT_MS: "60000" } });
after(stack.close);
const { solana } = stack;
solana.addProgram(programs.lighthouse, idleProgram);
const [first, second] = [solana.proxy, await startRpcProxy(solana.rpcUrl)];
after(second.close);
const node = await stack.startNode({ chains: { "solana-devnet": { rpcUrls: [first.url, second.url] } } });
const buyer = solana.buyer();
const PAST_THE_CACHE = 400;

beforeEach(() => {
  first.reset();
  second.reset();
  solana.resume();
});

const rowOf = async (payTo: string) =>
  (await stack.sql("select status, reorged, fee::text from settlements where pay_to = $1", [payTo]))[0];
const until = (status: string, payTo: string) =>
  waitFor(status, async () => (await rowOf(payTo))?.status === status);
const FINAL = { status: "finalized", reorged: false, fee: "10001" };

function onBoth(make: () => Parameters<typeof first.intercept>[0]) {
  const lifts = [first.intercept(make()), second.intercept(make())];
  return () => {
    for (const lift of lifts) lift();
  };
}

/** The payment lands, and leaves the status cache before any URL has shown it. */
async function landUnseen() {
  const lift = onBoth(() => onMethod("getSignatureStatuses", findNothing));
  const { body, payTo } = await solana.pay(buyer);
  const settling = node.post("/settle", body);
  await waitFor("the transfer", async () => (await solana.balanceOf(payTo)) > 0n);
  solana.advance(PAST_THE_CACHE);
  lift();
  return { settling, payTo };
}

test("a history search that gives null once on every URL refuses no paid buyer", async () => {
  onBoth(() => onHistory(findNothing, 1));
  const { settling, payTo } = await landUnseen();
  assert.equal((await settling).body.success, true);
  assert.equal(await solana.balanceOf(payTo), 10_000n);
  await until("finalized", payTo);
});

test("while one URL is down, the other's nulls leave a payment pending", async () => {
  let searches = 0;
  first.intercept(onHistory(() => void searches++));
  first.intercept(onHistory(findNothing));
  const lift = second.intercept(faults.down());
  const { settling, payTo } = await landUnseen();
  await waitFor("more nulls than would prove absence", () => searches > 13);
  assert.equal((await rowOf(payTo)).status, "submitted");
  lift();
  assert.equal((await settling).body.success, true);
  await until("finalized", payTo);
  assert.deepEqual([await rowOf(payTo), await solana.balanceOf(payTo)], [FINAL, 10_000n]);
});

test("a delivered success is not marked reorged by one null, and is finalized through the URL that has history", async () => {
  const lift = onBoth(() =>
    onMethod(
      "getSlot",
      faults.rewrite((slot) => slot - 1000),
    ),
  );
  const { body, payTo } = await solana.pay(buyer);
  await assertPaid(node, body);
  first.intercept(keepNoHistory());
  second.intercept(onHistory(findNothing, 1));
  solana.advance(PAST_THE_CACHE);
  lift();
  await until("finalized", payTo);
  assert.deepEqual([await rowOf(payTo), await solana.balanceOf(payTo)], [FINAL, 10_000n]);
});

test("a lost transaction is refused past the status cache, though one URL keeps no history", async () => {
  onBoth(loseSends);
  first.intercept(keepNoHistory());
  const before = await solana.lamportsOf(solana.wallet.address);
  const { body, payTo } = await solana.pay(buyer);
  const settling = node.post("/settle", body);
  await until("submitted", payTo);
  solana.advance(PAST_THE_CACHE);
  assert.equal((await settling).body.errorReason, "invalid_exact_svm_blockhash_expired");
  assert.deepEqual(
    [await solana.balanceOf(payTo), await solana.lamportsOf(solana.wallet.address)],
    [0n, before],
  );
});

test("one answer that a live blockhash is not valid drops nothing", async () => {
  solana.pause();
  const lift = onBoth(loseSends);
  const { body, payTo } = await solana.pay(buyer);
  const settling = assertPaid(node, body);
  await until("submitted", payTo);
  solana.advance(80);
  onBoth(() =>
    onMethod(
      "isBlockhashValid",
      shiftSlot(0, () => false),
      1,
    ),
  );
  const asked = first.count("isBlockhashValid");
  await waitFor("three more rounds", () => first.count("isBlockhashValid") >= asked + 3);
  lift();
  solana.resume();
  await settling;
  assert.equal(await solana.balanceOf(payTo), 10_000n);
});

test("one huge finalized slot and one huge slot in a status cause no reorg", async () => {
  onBoth(() =>
    onMethod(
      "getSlot",
      faults.rewrite((slot) => slot + 1e9),
      1,
    ),
  );
  let lied = false;
  const lie = (status: Json) => {
    if (lied || status?.confirmationStatus !== "confirmed") return status;
    lied = true;
    return { ...status, slot: status.slot + 1e9 };
  };
  onBoth(() =>
    onMethod(
      "getSignatureStatuses",
      shiftSlot(0, (statuses) => statuses.map(lie)),
    ),
  );
  // The chain goes no further than confirming the payment, so that the node cannot first see it finalized.
  solana.pause();
  const confirm = faults.rewrite((hash) => {
    solana.advance(2);
    return hash;
  });
  onBoth(() => onMethod("sendTransaction", confirm));
  const { body, payTo } = await solana.pay(buyer);
  await assertPaid(node, body);
  solana.resume();
  await until("finalized", payTo);
  assert.deepEqual([lied, await rowOf(payTo), await solana.balanceOf(payTo)], [true, FINAL, 10_000n]);
});

test("before sending, a blockhash that the first URL has lost is looked for on the other", async () => {
  const lost = shiftSlot(40, () => ({ err: "BlockhashNotFound" }));
  // A payment that is queued has passed admission, so these are the sender's simulations.
  const { body, payTo } = await solana.pay(buyer, adding(instruction(programs.lighthouse, Buffer.of(15))));
  first.intercept(
    onMethod("simulateTransaction", async (call, forward) =>
      (await rowOf(payTo)) ? lost(call, forward) : undefined,
    ),
  );
  await assertPaid(node, body);
  assert.deepEqual([second.count("simulateTransaction") > 0, await solana.balanceOf(payTo)], [true, 10_000n]);
});

test("a blockhash that expires in the queue is refused unsent", async () => {
  let simulations = 0;
  onBoth(() => onMethod("simulateTransaction", () => void (++simulations === 2 && solana.advance(200))));
  const { body, payTo } = await solana.pay(buyer, adding(instruction(programs.lighthouse, Buffer.of(15))));
  assert.equal((await node.post("/settle", body)).body.errorReason, "invalid_exact_svm_blockhash_expired");
  assert.deepEqual(
    [first.count("sendTransaction") + second.count("sendTransaction"), await solana.balanceOf(payTo)],
    [0, 0n],
  );
});
