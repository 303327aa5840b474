import assert from "node:assert/strict";
import { test } from "node:test";
import { SEND, useScene } from "../../support/evm/scene.js";
import { holdNext } from "../../support/rpc/hold.js";
import { faults, onMethod } from "../../support/rpc/proxy.js";
import { waitFor } from "../../support/wait.js";

// Some callers wait while a worker starts, or takes over the jobs of a dead one.
const scene = useScene({ solana: true, env: { SETTLE_TIMEOUT_MS: "60000" } });
const { sentCount } = scene;
const keyless = () => ({
  EVM_PRIVATE_KEYS: undefined,
  SOLANA_PRIVATE_KEYS: undefined,
  EVM_ADDRESSES: scene.evm.wallets[0].address,
  SOLANA_ADDRESSES: scene.stack.solana.wallets[0].address,
});

test("replicas that share a wallet never collide on a nonce, and copies across them earn one success", async () => {
  const { evm } = scene;
  const nodes = await Promise.all([
    scene.startNode(),
    scene.startNode(),
    scene.startNode({ role: "api", env: keyless() }),
  ]);
  const payTo = evm.newAddress();
  const [payments, sent] = [
    (await evm.buyers(60)).map((buyer) => evm.pay(buyer, { payTo })),
    await sentCount(),
  ];
  const answers = await Promise.all(
    payments.map(({ body }) => Promise.all(nodes.map((node) => node.post("/solo/settle", body)))),
  );
  for (const copies of answers) {
    const reasons = copies.map(({ body }) => body.errorReason ?? "paid").sort();
    assert.deepEqual(reasons, ["duplicate_settlement", "duplicate_settlement", "paid"]);
  }
  assert.equal(await evm.balanceOf(payTo), 600_000n);
  assert.equal(await sentCount(), sent + 60);
});

test("a node killed between writing a transaction and sending it leaves the success to its successor", async () => {
  const [doomed, payment, sent] = [await scene.startNode(), await scene.payment(), await sentCount()];
  const lift = scene.evm.proxy.intercept(onMethod(SEND, faults.hang()));
  const lost = assert.rejects(doomed.post("/settle", payment.body));
  const { transaction_hash: hash } = await scene.untilRow(payment, "submitted");
  await doomed.kill();
  await lost;
  lift();

  const { body } = await (await scene.startNode()).post("/settle", payment.body);
  assert.deepEqual([body.success, body.transaction], [true, hash]);
  await scene.assertReceived(payment);
  assert.equal(await sentCount(), sent + 1);
});

test("a worker that freezes mid-send is replaced, and does no harm when it wakes", async () => {
  const [api, frozen] = await Promise.all([
    scene.startNode({ role: "api" }),
    scene.startNode({ role: "worker" }),
  ]);
  const [payment, later, sent] = [await scene.payment(), await scene.payment(), await sentCount()];
  const step = holdNext(scene.evm.proxy, "eth_getTransactionCount");
  const answer = api.post("/settle", payment.body);
  await step.reached();
  frozen.signal("SIGSTOP");
  step.release();
  const successor = await scene.startNode({ role: "worker" });
  assert.equal((await answer).body.success, true);

  await successor.kill();
  frozen.signal("SIGCONT");
  assert.equal((await api.post("/settle", later.body)).body.success, true);
  await scene.assertReceived(payment);
  assert.equal(await sentCount(), sent + 2);
});

test("a payment withdrawn while a worker was preparing it is not sent", async () => {
  const node = await scene.startNode({ env: { SETTLE_TIMEOUT_MS: "6000", RPC_TIMEOUT_MS: "20000" } });
  const [payment, later] = [await scene.payment(), await scene.payment()];
  const step = holdNext(scene.evm.proxy, "eth_getTransactionCount");
  assert.equal((await node.post("/settle", payment.body)).body.errorReason, "settlement_timeout");
  step.release();
  await waitFor("a later payment", async () => (await node.post("/settle", later.body)).body.success);
  await scene.assertReceived(payment, 0n);
});

test("a caller waits through a crash of Postgres, while new ones get 503", async () => {
  const [node, payment, later] = [await scene.startNode(), await scene.payment(), await scene.payment()];
  await scene.stopMining();
  const answer = node.post("/settle", payment.body);
  await scene.untilPooled();
  await scene.stack.postgres.stop({ crash: true });
  await scene.evm.client.setAutomine(true);
  await scene.mine();
  const refused = await node.post("/settle", later.body);
  const [ready, health] = [await node.get("/ready"), await node.get("/health")];
  await scene.stack.postgres.start();
  assert.deepEqual([refused.status, refused.body.errorReason], [503, "database_unavailable"]);
  assert.deepEqual([ready.status, ready.body.database.ready, health.status], [503, false, 200]);

  assert.equal((await answer).body.success, true);
  assert.equal((await node.post("/settle", later.body)).body.success, true);
  await scene.assertReceived(payment);
  await scene.assertReceived(later);
});

test("losing every job loses no payment", async () => {
  const [api, payment] = [await scene.startNode({ role: "api" }), await scene.payment()];
  const answer = api.post("/settle", payment.body);
  await scene.untilRow(payment, "queued");
  await waitFor(
    "the job",
    async () => (await scene.stack.sql("SELECT FROM bullmq.job WHERE name = 'send'")).length > 0,
  );
  await scene.stack.sql("TRUNCATE bullmq.job, bullmq.dedup CASCADE");
  await scene.startNode({ role: "worker" });
  assert.equal((await answer).body.success, true);
  await scene.assertReceived(payment);
});

test("SIGTERM stops admission, answers those who wait, and exits", async () => {
  const [node, payment, later] = [await scene.startNode(), await scene.payment(), await scene.payment()];
  await scene.stopMining();
  const answer = node.post("/settle", payment.body);
  const hash = await scene.untilPooled();
  const exit = node.stop();
  await waitFor("the node to drain", async () => (await node.get("/ready")).status === 503);
  const refused = await node.post("/settle", later.body);
  assert.deepEqual([refused.status, refused.body.errorReason], [503, "shutting_down"]);
  assert.deepEqual(
    [(await answer).body.errorReason, (await answer).body.transaction],
    ["settlement_pending", hash],
  );
  assert.deepEqual(await exit, { code: 0, signal: null });

  await scene.mine();
  assert.equal((await (await scene.startNode()).post("/settle", payment.body)).body.success, true);
  await scene.assertReceived(later, 0n);
});

test("past the backlog, payments are shed with 503 before broadcast, and a retry still gets through", async () => {
  const { evm } = scene;
  const node = await scene.startNode({ env: { MAX_BACKLOG: "3" } });
  const payTo = evm.newAddress();
  const payments = (await evm.buyers(4)).map((buyer) => evm.pay(buyer, { payTo }));
  await scene.stopMining();
  const admitted = payments.slice(0, 3).map(({ body }) => node.post("/settle", body));
  for (const payment of payments.slice(0, 3)) await scene.untilRow(payment, "submitted");
  const retry = node.post("/settle", payments[0].body);
  const shed = await node.post("/settle", payments[3].body);
  assert.deepEqual(
    [shed.status, shed.body.errorReason, shed.headers.get("retry-after")],
    [503, "backlog_full", "2"],
  );

  await evm.client.setAutomine(true);
  await scene.mine();
  const reasons = (await Promise.all([...admitted, retry])).map(({ body }) => body.errorReason ?? "paid");
  assert.deepEqual(reasons.sort(), ["duplicate_settlement", "paid", "paid", "paid"]);
  assert.equal(await evm.balanceOf(payTo), 30_000n);
});

test("a network whose RPC hangs holds up no other", async () => {
  const { solana } = scene.stack;
  const node = await scene.startNode({ env: { RPC_TIMEOUT_MS: "60000" } });
  const stuck = await scene.payment();
  const step = holdNext(scene.evm.proxy, SEND);
  const stuckAnswer = node.post("/settle", stuck.body);
  await step.reached();
  const lift = scene.evm.proxy.intercept((_, forward) => paid.then(() => forward()));

  const paid = solana.pay(await solana.buyer()).then(({ body }) => node.post("/settle", body));
  assert.equal((await paid).body.success, true);
  await scene.assertReceived(stuck, 0n);
  lift();
  step.release();
  assert.equal((await stuckAnswer).body.success, true);
});
