import assert from "node:assert/strict";
import { after, before, type TestContext, test } from "node:test";
import { Webhook } from "standardwebhooks";
import type { TestNode } from "../../support/node.js";
import { ADMIN_TOKEN, as, newSeller, sell, startReceiver } from "../../support/sellers.js";
import { type Stack, startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

let stack: Stack;
let api: TestNode;
let worker: TestNode;

before(async () => {
  stack = await startStack({ evm: true, env: { ADMIN_TOKEN, ALLOW_PRIVATE_WEBHOOKS: "true" } });
  [api, worker] = await Promise.all([stack.startNode({ role: "api" }), stack.startNode({ role: "worker" })]);
});
after(() => stack.close());

const SETTLED = ["settlement.settled"];

/** A new seller with one webhook, to a receiver that answers by `respond`. */
async function subscribe(t: TestContext, events?: string[], respond?, fields = {}) {
  const receiver = await startReceiver(respond);
  const seller = await newSeller(api, fields);
  const { status, body: webhook } = await seller.post("/v1/webhooks", {
    url: `${receiver.url}/hook`,
    events,
  });
  assert.equal(status, 201);
  const path = `/v1/webhooks/${webhook.id}`;
  t.after(() => seller.send("DELETE", path).finally(receiver.close));
  const deliveries = async (query = "") => (await seller.get(`${path}/deliveries${query}`)).body.deliveries;
  const newest = (what: string, wanted) =>
    waitFor(what, async () => (await deliveries()).slice(0, 1).find(wanted));
  return { ...receiver, seller, webhook, path, deliveries, newest };
}

const typesOf = (deliveries) => deliveries.map(({ event }) => event.type.split(".")[1]).reverse();

test("each move is delivered to its own seller and mode, signed by the Standard Webhooks scheme", async (t) => {
  const hook = await subscribe(t);
  const live = await subscribe(t, undefined, undefined, { seller: hook.seller.name, mode: "live" });
  const stranger = await subscribe(t);
  const sale = await sell(stack, hook.seller, {}, { "x-client-reference": "order é" });
  await stack.evm.client.mine({ blocks: 70 });

  const calls = await hook.until(3);
  const events = calls.map(({ text, headers }) => new Webhook(hook.webhook.secret).verify(text, headers));
  assert.deepEqual(events.map(({ type, data }) => [type, data.status]).sort(), [
    ["settlement.finalized", "finalized"],
    ["settlement.settled", "settled"],
    ["settlement.submitted", "submitted"],
  ]);
  for (const { data } of events) {
    assert.deepEqual([data.id, data.transaction, data.reference], [sale.id, sale.transaction, "order é"]);
  }
  assert.throws(() => new Webhook(stranger.webhook.secret).verify(calls[0].text, calls[0].headers));
  assert.deepEqual([await live.deliveries(), await stranger.deliveries()], [[], []]);
  assert.ok(!(await hook.seller.get("/v1/webhooks")).text.includes("whsec_"));

  const page = (await hook.seller.get(`${hook.path}/deliveries?limit=2`)).body;
  const rest = await hook.deliveries(`?cursor=${page.nextCursor}`);
  assert.deepEqual([typesOf(rest), typesOf(page.deliveries)], [["submitted"], ["settled", "finalized"]]);
});

test("a reorg is told, and so is the payment's second landing", async (t) => {
  const hook = await subscribe(t, ["settlement.settled", "settlement.reorged"]);
  const { body, authorization } = stack.evm.pay(await stack.evm.buyer());
  const id = await stack.evm.client.snapshot();
  assert.equal((await hook.seller.post("/settle", body)).body.success, true);
  await stack.evm.client.revert({ id });
  await stack.evm.client.mine({ blocks: 3 });
  await hook.until(3);
  assert.deepEqual(typesOf(await hook.deliveries()), ["settled", "reorged", "settled"]);
  assert.equal(await stack.evm.balanceOf(authorization.to), 10_000n);
});

test("a failed attempt is made again under the same id, and a redirect is not followed", async (t) => {
  const elsewhere = await startReceiver();
  t.after(elsewhere.close);
  const statuses = [307];
  const hook = await subscribe(t, SETTLED, (_, response) =>
    response.writeHead(statuses.shift() ?? 204, { location: elsewhere.url }).end(),
  );
  await sell(stack, hook.seller);
  const delivery = await hook.newest("delivery", ({ status }) => status === "delivered");
  assert.deepEqual([delivery.attempts, delivery.lastStatus, delivery.nextAttemptAt], [2, 204, null]);
  assert.deepEqual(
    hook.received.map(({ headers }) => headers["webhook-id"]),
    [delivery.id, delivery.id],
  );
  assert.equal(elsewhere.connections(), 0);
});

test("after its tenth attempt a delivery is failed, until it is redelivered", async (t) => {
  let status = 500;
  const hook = await subscribe(t, SETTLED, (_, response) => response.writeHead(status).end());
  await sell(stack, hook.seller);
  const { id } = await hook.newest("an attempt", ({ lastStatus }) => lastStatus === 500);
  await stack.sql("UPDATE webhook_deliveries SET attempts = 9, next_attempt_at = now() WHERE id = $1", [id]);
  await waitFor("it to fail", async () => (await hook.deliveries("?status=failed")).length === 1);

  status = 200;
  assert.equal((await hook.seller.post(`${hook.path}/deliveries/${id}/redeliver`)).status, 202);
  await hook.newest("redelivery", (delivery) => delivery.status === "delivered");
  assert.equal((await hook.seller.post(`${hook.path}/deliveries/msg_0/redeliver`)).status, 404);
});

test("a receiver that hangs holds up no payment and no other seller's deliveries", async (t) => {
  const dead = await subscribe(t, undefined, () => {});
  const alive = await subscribe(t, SETTLED);
  const payTo = stack.evm.newAddress();
  const payments = (await stack.evm.buyers(80)).map((buyer) => stack.evm.pay(buyer, { payTo }).body);
  await Promise.all(payments.map((body) => dead.seller.post("/settle", body)));
  assert.equal(await stack.evm.balanceOf(payTo), 800_000n);

  await dead.until(1);
  await sell(stack, alive.seller);
  await alive.until(1);
  assert.ok(dead.received.length < 64, "it was given only a few deliveries at a time");
  assert.ok((await dead.deliveries("?status=pending&limit=1000")).length >= 160);
});

test("a seller has five webhooks at most, each with a usable URL", async () => {
  const seller = await newSeller(api);
  for (const url of ["ftp://127.0.0.1/", "127.0.0.1/hook", "http://", 7]) {
    assert.match((await seller.post("/v1/webhooks", { url })).body.error.message, /^body\.url/);
  }
  const answers = await Promise.all(
    Array.from({ length: 8 }, () => seller.post("/v1/webhooks", { url: api.url })),
  );
  assert.deepEqual(answers.map(({ status }) => status).sort(), [201, 201, 201, 201, 201, 403, 403, 403]);
  const { id } = answers.find(({ status }) => status === 201).body;
  assert.equal((await seller.send("DELETE", `/v1/webhooks/${id}`)).status, 204);
  assert.equal((await seller.get("/v1/webhooks")).body.webhooks.length, 4);
});

test("an event outlives its worker and its job, and by default never goes to loopback", async (t) => {
  const hook = await subscribe(t, ["settlement.failed"]);
  await worker.kill();
  // The timeout also bounds the payment's check and admission, without which there is no event.
  const impatient = await stack.startNode({
    role: "api",
    env: { SETTLE_TIMEOUT_MS: "8000", ALLOW_PRIVATE_WEBHOOKS: undefined },
  });
  const seller = as(impatient, hook.seller.key);
  assert.match((await seller.post("/v1/webhooks", { url: hook.url })).text, /ALLOW_PRIVATE_WEBHOOKS/);
  const { body } = await seller.post("/settle", stack.evm.pay(await stack.evm.buyer()).body);
  assert.equal(body.errorReason, "settlement_timeout");

  const strict = await stack.startNode({ role: "worker", env: { ALLOW_PRIVATE_WEBHOOKS: undefined } });
  const { id } = await hook.newest("the refusal", ({ lastProblem }) => lastProblem === "private_address");
  await strict.kill();
  assert.equal(hook.connections(), 0);

  await hook.seller.post(`${hook.path}/deliveries/${id}/redeliver`);
  worker = await stack.startNode({ role: "worker" });
  const [{ body: event }] = await hook.until(1);
  assert.deepEqual([event.type, event.data.reason], ["settlement.failed", "settlement_timeout"]);
});
