// A ledger goes from the embedded database to Debian's Postgres after a loss, and then back as a planned move.
import assert from "node:assert/strict";
import { join } from "node:path";
import { after, test } from "node:test";
import { findEmbeddedPostgres } from "../../../src/database/embedded/index.js";
import type { Json } from "../../support/http.js";
import { LINKS_ENV, newLink, signFor } from "../../support/links.js";
import type { TestNode } from "../../support/node.js";
import { newSeller } from "../../support/sellers.js";
import { startStack } from "../../support/stack.js";
import { startDebianPostgres } from "../../support/storage/debian-postgres.js";
import { sqlOn } from "../../support/storage/postgres.js";
import { waitFor } from "../../support/wait.js";

const PRICE = 10_000n;

// At this slot time a blockhash outlasts the test.
const [stack, debian] = await Promise.all([
  startStack({
    evm: true,
    solana: { slotMs: 1000 },
    env: { ...LINKS_ENV, ALLOW_ANONYMOUS: "true", SETTLE_TIMEOUT_MS: "120000" },
  }),
  startDebianPostgres(),
]);
const { evm, solana } = stack;
const running: TestNode[] = [];
after(async () => {
  await stopNodes();
  await stack.close();
  await debian.close();
});

// Its owner is no superuser, as on a hosted Postgres.
await sqlOn(debian.urlOf("postgres"))("CREATE ROLE owner LOGIN");
await sqlOn(debian.urlOf("postgres"))("CREATE DATABASE ledger OWNER owner");
const hosted = { DATABASE_URL: debian.urlOf("ledger", "owner") };
const embedded = (name: string) => ({ DATABASE_URL: undefined, DATA_DIR: join(stack.dir, name) });

async function start(env: Json, role?: "api" | "worker") {
  const node = await stack.startNode({ env, role });
  running.push(node);
  return node;
}

async function stopNodes() {
  for (const node of running.splice(0)) await node.stop();
}

async function run(env: Json, ...args: string[]) {
  const { code, output } = await stack.run(args, { env });
  assert.equal(code, 0, output);
  return output;
}

interface Payment {
  body: Json;
  headers: Record<string, string>;
  payTo: string;
  received(): Promise<bigint>;
}

/** Each buyer has just enough, so that a check after the payment finds the funds gone. */
async function onEvm(headers: Payment["headers"]): Promise<Payment> {
  const payTo = evm.newAddress();
  const { body } = evm.pay(await evm.buyer(PRICE), { payTo });
  return { body, headers, payTo: payTo.toLowerCase(), received: () => evm.balanceOf(payTo) };
}

async function onSolana(headers: Payment["headers"]): Promise<Payment> {
  const { body, payTo } = await solana.pay(solana.buyer(PRICE));
  return { body, headers, payTo, received: () => solana.balanceOf(payTo) };
}

async function settle(node: TestNode, { body, headers }: Payment) {
  return (await node.post("/settle", body, { headers })).body.errorReason ?? "success";
}

type Sql = ReturnType<typeof sqlOn>;

function untilIn(sql: Sql, { payTo }: Payment, ...statuses: string[]) {
  return waitFor(`a settlement that is ${statuses}`, async () => {
    return (
      await sql("SELECT * FROM settlements WHERE pay_to = $1 AND status = ANY ($2)", [payTo, statuses])
    )[0];
  });
}

/** Posts a payment that no worker will send yet, and hangs up once it is admitted. */
async function abandon(node: TestNode, sql: Sql, payment: Payment) {
  const leave = new AbortController();
  const call = node.post("/settle", payment.body, { headers: payment.headers, signal: leave.signal });
  await untilIn(sql, payment, "queued");
  leave.abort();
  await assert.rejects(call);
}

let keyed: Payment["headers"];

test("a restore repeats no success that the old node gave after the backup, and finds that each was paid", async () => {
  const first = embedded("first");
  const api = await start(first, "api");
  let sql = sqlOn(await findEmbeddedPostgres(first.DATA_DIR));
  const seller = await newSeller(api);
  keyed = { authorization: `Bearer ${seller.key}` };
  const undelivered = await onEvm(keyed);
  await abandon(api, sql, undelivered);
  const worker = await start(first, "worker");
  await untilIn(sql, undelivered, "settled", "finalized");
  const [early, replayed] = [await onEvm(keyed), await onEvm({ ...keyed, "idempotency-key": "order-1" })];
  for (const payment of [early, replayed]) assert.equal(await settle(api, payment), "success");
  const link = await newLink(stack, seller, { slug: "two-seats", maxPayments: 2 });
  assert.equal((await api.get(link.path, await signFor(stack, api, link, await evm.buyer()))).status, 200);

  await worker.stop();
  const queued = [await onEvm(keyed), await onSolana(keyed)];
  const keyless = await onEvm({ "idempotency-key": "order-2" });
  for (const payment of [...queued, keyless]) await abandon(api, sql, payment);
  await run(first, "backup", "lost.backup");

  await start(first, "worker");
  const late = await onEvm(keyed);
  for (const payment of [undelivered, ...queued, keyless, late]) {
    assert.equal(await settle(api, payment), "success");
  }
  await stopNodes();

  const refused = await stack.run(["restore", "--move", "lost.backup"], { env: hosted });
  assert.match(refused.output, /A node was running when this backup was taken/);
  assert.equal(refused.code, 1);
  const report = await run(hosted, "restore", "lost.backup");
  assert.match(report, /Successes withheld.*: 3\./);
  assert.match(report, /maxPayments.*: two-seats\./);

  sql = sqlOn(hosted.DATABASE_URL);
  const node = await start(hosted);
  for (const payment of [early, undelivered, ...queued]) {
    assert.equal(await settle(node, payment), "duplicate_settlement");
    const { id, status } = await untilIn(sql, payment, "settled", "finalized", "failed");
    assert.notEqual(status, "failed");
    assert.equal(report.includes(id), payment !== early);
  }
  // Only the same key gets these again.
  for (const payment of [replayed, keyless]) {
    const headers = { ...payment.headers, "idempotency-key": "another" };
    assert.equal(await settle(node, { ...payment, headers }), "duplicate_settlement");
    assert.equal(await settle(node, payment), "success");
  }
  assert.match(await settle(node, late), /nonce_already_used/);

  // The ledger's nonce is behind the chain's by now, and the link has one seat left.
  const buyer = await evm.buyer();
  const seats = [await signFor(stack, node, link, buyer), await signFor(stack, node, link, buyer)];
  assert.equal((await node.get(link.path, seats[0])).text, "Sunny");
  assert.equal((await node.get(link.path, seats[1])).status, 410);
  assert.equal(await evm.balanceOf(link.payTo), 2n * PRICE);
  for (const payment of [early, replayed, undelivered, ...queued, keyless, late]) {
    assert.equal(await payment.received(), PRICE);
  }
  const [{ counted }] = await sql(
    "SELECT sum(count)::integer AS counted FROM (TABLE volume UNION ALL TABLE volume_changes) v",
  );
  assert.equal(counted, 8);
});

test("a move loses no success that was open or undelivered, and gives each once", async () => {
  const sql = sqlOn(hosted.DATABASE_URL);
  const [old] = running.splice(0);
  const open = await onEvm(keyed);
  await evm.client.setAutomine(false);
  const call = settle(old, open).catch(() => "cut off");
  await waitFor("a broadcast", async () => (await evm.client.getTxpoolStatus()).pending > 0);
  await untilIn(sql, open, "submitted");
  await old.kill();
  assert.equal(await call, "cut off");
  await evm.client.mine({ blocks: 1 });
  await evm.client.setAutomine(true);
  await waitFor("its sessions to end", async () => {
    return (await sql("SELECT FROM pg_stat_activity WHERE application_name = 'tollkeeper'")).length === 0;
  });

  assert.match(await run(hosted, "backup", "move.backup"), /No node was using it/);
  const second = embedded("second");
  assert.match(await run(second, "restore", "--move", "move.backup"), /kept for their retries: 1\./);
  // The embedded database is stopped here, so this backup has to start it.
  assert.match(await run(second, "backup", "stopped.backup"), /No node was using it/);

  const node = await start(second);
  await untilIn(sqlOn(await findEmbeddedPostgres(second.DATA_DIR)), open, "settled", "finalized");
  assert.deepEqual([await settle(node, open), await settle(node, open)], ["success", "duplicate_settlement"]);
  const fresh = await onEvm(keyed);
  assert.equal(await settle(node, fresh), "success");
  assert.deepEqual([await open.received(), await fresh.received()], [PRICE, PRICE]);
});
