import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { type Database, openDatabase } from "../../../src/database/database.js";
import { readGauges } from "../../../src/ledger/gauges.js";
import { createLogger } from "../../../src/telemetry/logger.js";
import { type Stack, startStack } from "../../support/stack.js";
import { newLedger, requestOf } from "../../support/storage/ledger.js";

let stack: Stack;
let database: Database;

before(async () => {
  stack = await startStack();
  database = await openDatabase(stack.postgres.url, createLogger("silent"));
});
after(() => database.close().then(stack.close));

function newQueue(maxBacklog = 1000) {
  const ledger = newLedger(database, maxBacklog);
  async function admit(sellerId: string | null, payer: string, lifeSeconds = 600) {
    const payment = { expiresAt: new Date(Date.now() + lifeSeconds * 1000) };
    return (await ledger.claims.admit(requestOf(sellerId, payer, { payment }))).verdict;
  }
  async function admitMany(count: number, sellerId: string, payerOf: (index: number) => string) {
    let admitted = 0;
    for (let index = 0; index < count; index++)
      admitted += Number((await admit(sellerId, payerOf(index))) === "admitted");
    return admitted;
  }
  return { ...ledger, admit, admitMany };
}

test("sellers take turns in the queue, and so do the payers of one seller", async () => {
  const { admit, book } = newQueue();
  for (const payer of ["a", "a", "a", "b", "b"]) await admit("big", payer, 7);
  await admit("small", "c");
  await admit(null, "d");
  const payers = async (except?: string[]) =>
    (await book.queued(6, except)).map(({ payer }) => payer).join("");
  assert.equal(await payers(), "acdbab");

  // What is in flight has had its turn.
  const [first] = await book.queued(1);
  const attempt = { hash: "0x1", at: 0, detail: {} };
  await book.submit([{ wallet: "w", attempt, raw: Buffer.of(), settlementIds: [first.id] }]);
  assert.equal(await payers(), "cdbaba");
  assert.equal(await payers((await book.queued(2)).map(({ id }) => id)), "baba");
});

test("behind a long queue, another payer and another seller are in the next pass", async () => {
  const { admit, book } = newQueue(10_000);
  await Promise.all(
    Array.from({ length: 600 }, (_, index) => admit("big", index % 2 ? "whale" : `p${index}`)),
  );
  await admit("small", "other seller");
  const first = (await book.queued(100)).map(({ payer }) => payer);
  assert.ok(first.slice(0, 2).includes("other seller"));
  assert.equal(new Set(first).size, 100);

  const lone = newQueue(10_000);
  await Promise.all(Array.from({ length: 600 }, () => lone.admit("big", "whale")));
  await lone.admit("big", "other payer");
  const pass = await lone.book.queued(100);
  assert.deepEqual([pass.length, pass[1].payer], [100, "other payer"]);
});

test("with more payers than a pass looks at, each comes up although the first keep paying", async () => {
  const { admit, book } = newQueue(10_000);
  await Promise.all(Array.from({ length: 300 }, () => admit("big", "whale")));
  await Promise.all(Array.from({ length: 300 }, (_, index) => admit("big", `p${index}`)));
  const seen = new Set<string>();
  for (let pass = 0; pass < 4; pass++) for (const { payer } of await book.queued(100)) seen.add(payer);
  // The whale takes a place in each pass, and the payer that it pushes out waits for the next round.
  assert.ok(seen.size >= 298, `${seen.size} payers came up`);
});

test("neither one payer nor one seller can fill the backlog", async () => {
  const { admit, admitMany } = newQueue(100);
  assert.equal(await admitMany(100, "big", () => "one"), 90);
  assert.equal(await admitMany(10, "big", String), 5);
  assert.equal(await admitMany(10, "small", String), 5);
  assert.equal(await admit("third", "another"), "backlog_full");
});

test("the gauge of uncollected successes leaves out refunds", async () => {
  const { network, admit } = newQueue();
  for (const payer of ["sale", "refund"]) await admit("seller", payer);
  await stack.sql(
    `UPDATE settlements SET status = 'finalized', created_at = now() - interval '1 hour',
       refund_of = CASE payer WHEN 'refund' THEN id END WHERE network = $1`,
    [network],
  );
  assert.equal((await readGauges(database, [network])).networks[0].undelivered, 1);
});

test("a payment that was sent and queued again is not stored by a worker that read it before", async () => {
  const { admit, book, send } = newQueue();
  for (const payer of ["a", "b"]) await admit(null, payer);
  const stale = await book.queued(2);
  const submit = (read: typeof stale) =>
    book.submit([
      {
        wallet: "w",
        attempt: { hash: "late", at: 0, detail: {} },
        raw: Buffer.of(),
        settlementIds: read.map(({ id }) => id),
        lastHashes: read.map(({ transaction }) => transaction),
      },
    ]);

  await send([stale[1].id]);
  const [{ id, attempts }] = await book.pending();
  const reverted = { id, hash: attempts[0].hash, height: 2, blockHash: "block", fee: 1n };
  await book.confirm([{ ...reverted, outcomes: [{ id: stale[1].id, status: "queued", strikes: 2 }] }]);

  const fresh = await book.queued(2);
  assert.equal(fresh.length, 2);
  assert.equal((await submit(stale)).length, 0);
  assert.equal((await submit(fresh)).length, 1);
});
