import assert from "node:assert/strict";
import { after, test } from "node:test";
import { keccak256, parseGwei } from "viem";
import { approvePermit2, provisionPermit2, signPermit2Payment } from "../../support/evm/permit2.js";
import type { TestNode } from "../../support/node.js";
import { faults, onMethod } from "../../support/rpc/proxy.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

// One rotation on both chains, step by step: each test goes on from the one before.

const stack = await startStack({ evm: { wallets: 2 }, solana: { wallets: 2 }, proxy: true });
after(stack.close);
const { evm, solana } = stack;
await provisionPermit2(evm.client);
const [oldEvm, newEvm] = evm.wallets;
const [oldSolana, newSolana] = solana.wallets;
const only = (a, b) => ({ EVM_PRIVATE_KEYS: a.privateKey, SOLANA_PRIVATE_KEYS: b.privateKey });
const RETIRED = { RETIRED_WALLETS: `${oldEvm.address},${oldSolana.address}` };
const REMOVED = only(newEvm, newSolana);

const buyer = await evm.buyer();
await approvePermit2(evm.client, buyer.address);
const payTo = evm.newAddress();
const seller = solana.seller();
const upto = () => signPermit2Payment(buyer, { facilitator: oldEvm.address, payTo });
const onSolana = () => solana.pay(solana.buyer(), { feePayer: oldSolana.address, payTo: seller });
const count = async (status: string) =>
  (await stack.sql("SELECT FROM settlements WHERE status = $1", [status])).length;
const open = [];
let node: TestNode;

async function wallets(env) {
  const { code, stdout, output } = await stack.run(["wallets", "--json"], { env });
  const rows = JSON.parse(stdout);
  const old = [oldEvm, oldSolana].map(({ address }) => rows.find((row) => row.address === address));
  assert.ok(old.every(Boolean), output);
  return { code, old };
}

/** Posts payments whose caller never hears the answer. */
async function leave(from, status: string, payments) {
  for (const { body } of payments) from.post("/settle", body).catch(() => {});
  await waitFor(`the payments to be ${status}`, async () => (await count(status)) === payments.length);
  await from.kill();
  open.push(...payments);
}

test("a key that is removed with work open is missed by the log, doctor and wallets", async () => {
  const swallow = faults.swallow(({ params }) => keccak256(params[0]));
  evm.proxy.intercept(onMethod("eth_sendRawTransaction", swallow));
  solana.proxy.intercept(onMethod("sendTransaction", faults.error("lost")));
  // No blockhash expires while the nodes restart.
  solana.pause();
  const env = { ...only(oldEvm, oldSolana), SETTLE_TIMEOUT_MS: "120000" };
  const [all, api] = await Promise.all([stack.startNode({ env }), stack.startNode({ env, role: "api" })]);
  await leave(all, "submitted", [evm.pay(buyer, { payTo }), await onSolana()]);
  await leave(api, "queued", [upto(), await onSolana()]);

  const [doctor, listed] = await Promise.all([stack.run(["doctor"], { env: REMOVED }), wallets(REMOVED)]);
  assert.equal(doctor.code, 1);
  assert.equal(doctor.stdout.match(/FAIL .*1 queued, 1 pending.*its key is gone/g)?.length, 2, doctor.output);
  assert.equal(listed.code, 1);
  assert.deepEqual(
    listed.old.map(({ status, queued, pending }) => [status, queued, pending]),
    Array(2).fill(["missing", 1, 1]),
  );

  const early = await stack.startNode({ env: REMOVED });
  const alarms = () => early.logs().filter(({ level, msg }) => level === "error" && /key is gone/.test(msg));
  await early.until("an alarm for each wallet", () => alarms().length >= 2);
  assert.equal((await early.post("/verify", upto().body)).body.invalidReason, "upto_facilitator_mismatch");
  assert.match((await early.post("/verify", (await onSolana()).body)).body.invalidReason, /not_managed/);
  await early.kill();
});

test("put back as retired, it finishes its transactions and the payments that name it", async () => {
  // The EVM transaction now needs a new signature, and not only a resend.
  await evm.client.setNextBlockBaseFeePerGas({ baseFeePerGas: parseGwei("30") });
  await evm.client.mine({ blocks: 1 });
  for (const chain of [evm, solana]) chain.proxy.reset();
  node = await stack.startNode({ env: RETIRED });
  solana.resume();
  const assertSettles = async ({ body }) =>
    assert.equal((await node.post("/settle", body)).body.errorReason, undefined);
  for (const payment of [...open, upto()]) await assertSettles(payment);
  // Signed only now, since its blockhash lives for 15 s.
  await assertSettles(await onSolana());
  assert.equal(await evm.balanceOf(payTo), 30_000n);
  assert.equal(await solana.balanceOf(seller), 30_000n);
  assert.equal(await evm.client.getTransactionCount(oldEvm), 3);
});

test("a retired wallet gets no work that does not name it, and sellers are told the new one", async () => {
  const payments = Array.from({ length: 6 }, () => evm.pay(buyer, { payTo }));
  await Promise.all(payments.map(({ body }) => node.post("/solo/settle", body)));
  assert.equal(await evm.balanceOf(payTo), 90_000n);
  assert.equal(await evm.client.getTransactionCount(oldEvm), 3);
  const { kinds } = (await node.get("/supported")).body;
  const named = kinds.flatMap(({ extra }) => extra?.feePayer ?? extra?.facilitatorAddress ?? []);
  assert.deepEqual(new Set(named), new Set([newEvm.address, newSolana.address]));
});

test("it is removable once its work is final and it has sent nothing for an hour", async () => {
  const age = () => stack.sql("UPDATE transactions SET created_at = created_at - interval '61 minutes'");
  await evm.client.mine({ blocks: 70, interval: 0 });
  await waitFor("the earlier work to be final", async () => (await count("settled")) === 0);
  assert.equal((await node.post("/settle", upto().body)).body.success, true);
  await age();
  const [busy] = (await wallets(RETIRED)).old;
  assert.deepEqual(
    [busy.status, busy.unfinalized, busy.sentLastHour, busy.removable],
    ["retired", 1, 0, false],
  );

  assert.equal((await node.post("/settle", (await onSolana()).body)).body.success, true);
  await evm.client.mine({ blocks: 70, interval: 0 });
  await waitFor("finality", async () => (await count("settled")) === 0);
  const removable = async () => (await wallets(RETIRED)).old.map((row) => row.removable);
  assert.deepEqual(await removable(), [true, false]);
  await age();
  assert.deepEqual(await removable(), [true, true]);
});
