import assert from "node:assert/strict";
import { after, test } from "node:test";
import pg from "pg";
import { LINKS_ENV, newLink, signFor } from "../../support/links.js";
import { ADMIN_TOKEN, as, newSeller, sell, setPolicy, type TestSeller } from "../../support/sellers.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const stack = await startStack({ evm: true, env: LINKS_ENV });
after(stack.close);
const { evm, sql } = stack;
const [node, replica] = await Promise.all([stack.startNode(), stack.startNode({ role: "api" })]);
const operator = as(node, ADMIN_TOKEN);

/** The log, once it has counted `total` refusals. Polls the tables, since `/v1` limits a key's rate. */
async function logOf(seller: TestSeller, total: number, query = "") {
  await waitFor(`${total} refusals`, async () => {
    const [{ sum }] = await sql("SELECT sum(count) FROM refusal_counts WHERE seller_id = $1", [seller.name]);
    return Number(sum) >= total;
  });
  const { status, body, text } = await seller.get(`/v1/refusals?limit=1000${query}`);
  assert.equal(status, 200, text);
  return body;
}

test("a refusal is listed with its reason, message and terms, and a success is not", async () => {
  const seller = await newSeller(node);
  const [poor, payTo] = [await evm.buyer(1n), evm.newAddress()];
  const { body } = evm.pay(poor, { payTo });
  await sell(stack, seller);
  await seller.post("/verify", body);
  const answer = await as(replica, seller.key).post("/settle", body);

  const log = await logOf(seller, 2);
  assert.deepEqual([log.total, log.counts], [2, [{ reason: answer.body.errorReason, count: 2 }]]);
  const { id, at, ...settle } = log.refusals.find(({ phase }) => phase === "settle");
  assert.deepEqual(settle, {
    seller: seller.name,
    mode: "test",
    phase: "settle",
    status: 200,
    reason: answer.body.errorReason,
    message: answer.body.errorMessage,
    network: "eip155:84532",
    payer: poor.address.toLowerCase(),
    payTo: payTo.toLowerCase(),
    asset: body.paymentRequirements.asset.toLowerCase(),
    amount: "10000",
    link: null,
    settlementId: null,
  });

  const first = (await seller.get("/v1/refusals?limit=1")).body;
  const second = (await seller.get(`/v1/refusals?limit=1&cursor=${first.nextCursor}`)).body;
  assert.deepEqual([...first.refusals, ...second.refusals, second.nextCursor], [...log.refusals, null]);
  for (const [query, total] of [
    ["phase=verify", 1],
    ["reason=rate_limited", 0],
    [`from=${at}&through=${at}&phase=settle`, 1],
    [`through=${at.slice(0, 10)}&phase=settle`, 1],
    ["through=2020-01-01", 0],
    ["from=2999-01-01", 0],
  ] as const) {
    const found = await logOf(seller, 2, `&${query}`);
    assert.deepEqual([found.total, found.refusals.length], [total, total], query);
  }
});

test("broken bodies, missing scopes, limits and links' refusals reach their seller, and nobody else", async () => {
  const [seller, other] = [await newSeller(node), await newSeller(node)];
  const reader = await newSeller(node, { seller: seller.name, scopes: ["read"] });
  const payer = await newSeller(node, { seller: seller.name, scopes: ["pay"] });
  const live = await newSeller(node, { seller: seller.name, mode: "live" });
  const poor = await evm.buyer(1n);
  const { body } = evm.pay(poor);
  const link = await newLink(stack, seller);
  await seller.post("/settle", "{");
  await node.post(`/k/${seller.key}/verify`, "x".repeat(300_000));
  await reader.post("/settle", body);
  await node.get(link.path, { headers: { "payment-signature": "nonsense" } });
  await node.get(link.path, await signFor(stack, node, link, poor, 1));
  await setPolicy([node], seller.name, { verifyPerMinute: 1 });
  await seller.post("/verify", evm.pay(await evm.buyer()).body);
  await seller.post("/verify", body);
  await as(node, `tk_test_${"ab".repeat(24)}`).post("/settle", body);

  const { refusals } = await logOf(reader, 6);
  assert.deepEqual(refusals.map(({ status, link }) => [status, link]).reverse(), [
    [400, null],
    [413, null],
    [403, null],
    [400, link.id],
    [200, link.id],
    [429, null],
  ]);
  const { payer: from, payTo, amount } = refusals[1];
  assert.deepEqual([from, payTo, amount], [poor.address.toLowerCase(), link.payTo.toLowerCase(), "10000"]);

  for (const stranger of [other, live]) {
    const { total, refusals } = (await stranger.get("/v1/refusals")).body;
    assert.deepEqual([total, refusals], [0, []]);
  }
  assert.equal((await other.get(`/v1/refusals?seller=${seller.name}`)).status, 403);
  assert.equal((await payer.get("/v1/refusals")).status, 403);
  assert.equal((await operator.get(`/v1/refusals?seller=${seller.name}`)).body.total, 6);
  const unknown = await waitFor(
    "the unknown key's refusal",
    async () => (await operator.get("/v1/refusals?reason=unauthorized")).body.refusals[0],
  );
  assert.deepEqual([unknown.seller, unknown.status], [null, 401]);
});

test("odd text is stored as text, and keys, signatures and URLs are not stored", async () => {
  const seller = await newSeller(node);
  const { body } = evm.pay(await evm.buyer());
  const { signature } = body.paymentPayload.payload;
  const secrets = [seller.key, signature, evm.wallets[0].privateKey, "https://rpc.example/v2/secret-path"];
  const odd = ["<b>\0\ud800</b>", "é ".repeat(5000), { toString: 1 }];
  for (const text of [...secrets, ...odd]) {
    const terms = { ...body.paymentRequirements, network: text, payTo: text, asset: text, amount: text };
    await seller.post("/settle", { ...body, x402Version: text, paymentRequirements: terms });
  }

  const { refusals, total } = await logOf(seller, 7);
  assert.deepEqual([total, refusals.length], [7, 7]);
  assert.ok(refusals.some(({ message }) => message.includes("<b>")));
  const kept = JSON.stringify(await sql("TABLE refusal_log"));
  for (const secret of secrets) assert.ok(!kept.includes(secret.slice(10, 30)), secret);
});

test("a flood is counted in full and kept in part, and pushes out no other refusal", async () => {
  const [flooder, quiet] = [await newSeller(node), await newSeller(node)];
  await quiet.post("/settle", {});
  await flooder.post("/settle", evm.pay(await evm.buyer(1n)).body);
  await Promise.all(
    [node, replica, node, replica].map(async (each) => {
      for (let sent = 0; sent < 125; sent++) await as(each, flooder.key).post("/settle", {});
    }),
  );

  await logOf(flooder, 501);
  await waitFor("the oldest to go", async () => {
    return (await sql("SELECT FROM refusal_log WHERE seller_id = $1", [flooder.name])).length === 101;
  });
  const { total, counts, refusals } = await logOf(flooder, 501);
  assert.deepEqual([total, counts[0]], [501, { reason: "invalid_payload", count: 500 }]);
  assert.equal(refusals.at(-1).reason, counts[1].reason);
  assert.equal((await logOf(quiet, 1)).refusals.length, 1);
});

test("the counts and the list agree, although the log changes while they are read", async (t) => {
  for (const table of ["refusal_counts", "refusal_log"]) {
    const seller = await newSeller(node);
    await seller.post("/settle", {});
    await logOf(seller, 1);
    const writer = new pg.Client(stack.postgres.url);
    await writer.connect();
    t.after(() => writer.end());
    await writer.query(`BEGIN; LOCK ${table}`);
    const reading = seller.get("/v1/refusals");
    await waitFor("the read to wait", async () => {
      const waiting =
        "SELECT FROM pg_stat_activity WHERE wait_event = 'relation' AND query LIKE 'SELECT%refusal%'";
      return (await sql(waiting)).length > 0;
    });
    await writer.query("DELETE FROM refusal_counts; DELETE FROM refusal_log; COMMIT");
    const { total, refusals } = (await reading).body;
    assert.equal(refusals.length, total, table);
  }
});

test("while the log cannot be written answers are as ever, and afterwards it counts each refusal once", async () => {
  const seller = await newSeller(node);
  await sql("ALTER TABLE refusal_log RENAME TO away");
  assert.equal((await seller.post("/settle", {})).status, 400);
  const sale = await sell(stack, seller);
  assert.equal(await evm.balanceOf(sale.payTo), 10_000n);
  await sql("ALTER TABLE away RENAME TO refusal_log");

  await stack.postgres.stop();
  const { body } = evm.pay(await evm.buyer());
  assert.equal((await seller.post("/settle", body)).status, 503);
  await stack.postgres.start();
  await node.untilReady();
  const outage = await waitFor("the outage's refusal", async () => {
    const { body } = await operator.get("/v1/refusals?reason=database_unavailable");
    return body.total && body;
  });
  assert.deepEqual([outage.total, outage.refusals[0].status], [1, 503]);
  assert.equal((await logOf(seller, 1, "&reason=invalid_payload")).total, 1);
});

test("refusals are kept for three days, or for RETENTION_DAYS if that is less", async () => {
  const seller = await newSeller(node);
  await seller.post("/settle", {});
  await logOf(seller, 1);
  const age = (days: number) =>
    sql(`UPDATE refusal_log SET at = at - interval '${days} days';
         UPDATE refusal_counts SET minute = minute - interval '${days} days'`);
  await age(2);
  assert.equal((await logOf(seller, 1)).total, 1);

  const brief = await stack.startNode({ env: { RETENTION_DAYS: "1" } });
  assert.equal((await as(brief, seller.key).get("/v1/refusals")).body.total, 0);
  await waitFor("the rows to go", async () => {
    return (await sql("SELECT FROM refusal_log UNION ALL SELECT FROM refusal_counts")).length === 0;
  });
});
