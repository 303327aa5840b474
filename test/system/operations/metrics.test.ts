import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, test } from "node:test";
import { formatEther } from "viem";
import { approvePermit2, provisionPermit2, signPermit2Payment } from "../../support/evm/permit2.js";
import { createIncidents } from "../../support/incidents.js";
import { scrape, total } from "../../support/metrics.js";
import { faults } from "../../support/rpc/proxy.js";
import { ADMIN_TOKEN, newSeller, startReceiver } from "../../support/sellers.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const stack = await startStack({
  evm: { finalityDepth: 32 },
  proxy: true,
  env: { ADMIN_TOKEN, ALLOW_PRIVATE_WEBHOOKS: "true", SETTLE_TIMEOUT_MS: "60000" },
});
after(stack.close);
const { evm } = stack;
await provisionPermit2(evm.client);
const nodes = await Promise.all([stack.startNode(), stack.startNode()]);
const [node] = nodes;
const incidents = createIncidents(stack, node);
const wallet = evm.wallets[0].address;

const onEach = async (name: string, labels?) =>
  (await Promise.all(nodes.map(scrape))).flatMap(({ values }) => values(name, labels));
const assertClose = (actual: number, expected: number) =>
  assert.ok(Math.abs(actual - expected) <= expected * 1e-9, `${actual} is not ${expected}`);

/** The worker that made a move may count it a moment after another process has seen it. */
async function assertOutcomes(expected: { settled: number; failed: number; undone: number }) {
  for (const [outcome, count] of Object.entries(expected)) {
    const counted = () => total(nodes, "settlements_total", { outcome });
    await waitFor(`${count} ${outcome}`, async () => (await counted()) >= count);
    assert.equal(await counted(), count, outcome);
  }
}

test("the series that alerts read are there, at zero, before anything has happened", async () => {
  const { values } = await scrape(node);
  const exact = { network: evm.network, scheme: "exact" };
  for (const [name, labels] of [
    ["settlements_total", { ...exact, outcome: "settled" }],
    ["settlements_total", { ...exact, outcome: "undone" }],
    ["settlements_total", { ...exact, outcome: "failed", reason: "settlement_timeout" }],
    ["verdicts_total", { ...exact, phase: "settle", reason: "rpc_unavailable" }],
    ["rpc_errors_total", { endpoint: "1", error: "timeout" }],
    ["reorgs_total", {}],
    ["undelivered_successes", {}],
  ] as const) {
    assert.deepEqual(values(name, labels), [0], `${name} ${JSON.stringify(labels)}`);
  }
});

test("two replicas' counters add up to what the chain shows", async () => {
  const before = await evm.client.getBalance({ address: wallet });
  await incidents.burst(20, nodes);
  const spent = before - (await evm.client.getBalance({ address: wallet }));

  await assertOutcomes({ settled: 20, failed: 0, undone: 0 });
  assert.deepEqual(
    await onEach("verdicts_total", { phase: "settle", scheme: "exact", outcome: "accepted" }),
    [10, 10],
  );
  assertClose(await total(nodes, "volume_total", { asset: "USDC" }), 0.2);
  assertClose(await total(nodes, "fees_total", { currency: "ETH" }), Number(formatEther(spent)));
  assert.equal(await total(nodes, "batch_size_sum"), 20);
  assert.equal(
    await total(nodes, "batch_size_count"),
    await evm.client.getTransactionCount({ address: wallet }),
  );
  assert.equal(await total(nodes, "stage_duration_seconds_count", { stage: "submitted" }), 20);
  assert.ok((await total(nodes, "gas_saved_total")) > 0);

  await Promise.all(nodes.map(async (each) => each.post("/verify", evm.pay(await evm.buyer()).body)));
  const balance = Number(formatEther(before - spent));
  for (const seen of await onEach("wallet_balance", { wallet })) assertClose(seen, balance);
});

test("a payment of zero counts as settled, and finality counts nothing again", async () => {
  const buyer = await evm.buyer();
  await approvePermit2(evm.client, buyer.address);
  const { bodyFor } = signPermit2Payment(buyer, { facilitator: wallet });
  assert.equal((await node.post("/settle", bodyFor("0"))).body.success, true);
  await incidents.finality();
  await assertOutcomes({ settled: 21, failed: 0, undone: 0 });
  assert.equal(await total(nodes, "settlements_total", { scheme: "upto" }), 1);
});

test("a payment mined twice counts once, and one that a reorg loses counts as undone", async () => {
  await incidents.reorg();
  await assertOutcomes({ settled: 22, failed: 0, undone: 0 });
  await incidents.reorg({ lost: true });
  await incidents.failure();
  await assertOutcomes({ settled: 23, failed: 1, undone: 1 });
  assert.equal(await total(nodes, "reorgs_total"), 2);
  assertClose(await total(nodes, "volume_total"), 0.22);
});

test("every replica shows a stuck payment, and then its success until it is collected", async () => {
  const { collect } = await incidents.stuck(async () => {
    assert.deepEqual(await onEach("queue_depth"), [0, 1, 0, 1]);
    assert.deepEqual(await onEach("pending_transactions"), [1, 1]);
    const ages = await onEach("pending_transaction_oldest_age_seconds");
    assert.ok(Math.min(...ages) > 0);
  });
  assert.ok((await total(nodes, "replacements_total")) > 0);
  assert.deepEqual(await onEach("undelivered_successes"), [1, 1]);
  assert.equal((await collect()).body.success, true);
  assert.deepEqual(await onEach("undelivered_successes"), [0, 0]);
});

test("an event that its receiver refuses stays in the webhook backlog", async (t) => {
  const receiver = await startReceiver((_, response) => response.writeHead(500).end());
  t.after(receiver.close);
  const seller = await newSeller(node);
  await seller.post("/v1/webhooks", { url: receiver.url, events: ["settlement.settled"] });
  await seller.post("/settle", evm.pay(await evm.buyer()).body);
  await receiver.until(1);
  assert.deepEqual(await onEach("webhook_backlog"), [1, 1]);
});

test("nothing that a caller sends becomes a label", async () => {
  const buyer = await evm.buyer();
  for (const requirements of [{ network: "made-up" }, { scheme: "made-up" }, { asset: buyer.address }]) {
    assert.equal((await node.post("/verify", evm.pay(buyer, { requirements }).body)).body.isValid, false);
  }
  const { text, values } = await scrape(node);
  assert.deepEqual(values("verdicts_total", { network: "", outcome: "refused" }), [1]);
  assert.doesNotMatch(text, new RegExp(`made-up|127\\.0\\.0\\.1|${buyer.address}`, "i"));
});

test("scrapes make no RPC call", async () => {
  await incidents.finality();
  const [calls, started] = [evm.proxy.count(), Date.now()];
  for (let i = 0; i < 30; i++) await scrape(node);
  // Each node probes every 20 s whatever happens, and may still have been checking finality.
  assert.ok(evm.proxy.count() - calls <= 10 + (Date.now() - started) / 5000);
});

test("the manual lists exactly the metrics that there are", async () => {
  const manual = readFileSync(new URL("../../../docs/operate/monitoring.md", import.meta.url), "utf8");
  const names = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, name]) => name).sort();
  assert.deepEqual(
    names(manual, /^\| `(tollkeeper_\w+)`/gm),
    names((await scrape(node)).text, /^# TYPE (\w+)/gm),
  );
});

test("an RPC outage shows, by endpoint, and so does its end", async () => {
  const payment = evm.pay(await evm.buyer());
  const heal = evm.proxy.intercept(faults.rateLimit());
  assert.equal((await node.post("/verify", payment.body)).status, 503);
  await waitFor("the outage", async () => (await scrape(node)).values("rpc_up")[0] === 0);
  assert.ok((await total([node], "rpc_errors_total", { endpoint: "1", error: "rate_limited" })) > 0);
  assert.equal(await total([node], "verdicts_total", { phase: "verify", outcome: "error" }), 1);
  heal();
  await waitFor("the recovery", async () => (await scrape(node)).values("rpc_up")[0] === 1);
});

test("without the database, a scrape says so and keeps all but the ledger's gauges", async () => {
  await stack.postgres.stop();
  const { values } = await scrape(node);
  assert.deepEqual([values("database_up"), values("queue_depth"), values("webhook_backlog")], [[0], [], []]);
  assert.equal(values("wallet_payments_left", { wallet }).length, 1);
  await stack.postgres.start();
  await waitFor("the gauges", async () => (await scrape(node)).values("queue_depth").length === 2);
});
