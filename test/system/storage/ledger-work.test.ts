import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { after, beforeEach, type TestContext, test } from "node:test";
import { connect } from "../../../src/database/connection.js";
import { type Database, openDatabase } from "../../../src/database/database.js";
import { createClaims } from "../../../src/ledger/claims.js";
import { deleteEmptyTotals } from "../../../src/ledger/open-work.js";
import { createEvents } from "../../../src/protocol/events.js";
import { createLogger } from "../../../src/telemetry/logger.js";
import { startStack } from "../../support/stack.js";
import { newLedger, requestOf } from "../../support/storage/ledger.js";
import { waitFor } from "../../support/wait.js";

const stack = await startStack();
// Its snapshots would keep empty totals from being deleted, and its statistics change plans between two counts.
await stack.sql("ALTER SYSTEM SET autovacuum = off");
await stack.sql("SELECT pg_reload_conf()");
const pool = await openDatabase(stack.postgres.url, createLogger("silent"));
// One session, whose own counts of pages can be read.
const session = await connect(stack.postgres.url, "SET jit=off");
const database = { query: async (sql, params) => (await session.query(sql, params)).rows } as Database;
after(() => Promise.all([session.end(), pool.close()]).then(stack.close));
beforeEach(() => session.query("TRUNCATE settlements, recent_refusals CASCADE"));

type Ledger = ReturnType<typeof newLedger>;

/** The pages of the ledger's tables and indexes that `work` reads, once its plans are cached. It is undone. */
async function pagesOf(work: () => Promise<unknown>): Promise<number> {
  const count = async () =>
    (
      await session.query(`SELECT sum(pg_stat_get_xact_blocks_fetched(oid))::int AS pages FROM pg_class
       WHERE relnamespace = 'public'::regnamespace`)
    ).rows[0].pages;
  let pages = 0;
  for (let run = 0; run < 2; run++) {
    await session.query("BEGIN");
    const before = await count();
    await work();
    pages = (await count()) - before;
    await session.query("ROLLBACK");
  }
  assert.ok(pages > 0);
  return pages;
}

async function measure({ claims, book }: Ledger) {
  const ask = (how: typeof claims.admit, verdict: string, gasBudget?: bigint) => async () =>
    assert.equal((await how(requestOf("s1", "p1", { gasBudget }))).verdict, verdict);
  return {
    settle: await pagesOf(ask(claims.admit, "admitted")),
    settleWithBudget: await pagesOf(ask(claims.admit, "admitted", 10n ** 9n)),
    verify: await pagesOf(ask(claims.dryRun, "admissible")),
    verifyWithBudget: await pagesOf(ask(claims.dryRun, "admissible", 10n ** 9n)),
    deployment: await pagesOf(() => book.awaitsDeployment({ id: "f".repeat(32), payer: "undeployed" })),
  };
}

/** `seller`, `payer` and `status` are SQL in terms of the row's number, `n`. */
function fill({ network }: Ledger, count: number, seller: string, payer: string, status: string) {
  return session.query(
    `INSERT INTO settlements (id, network, key, terms, status, scheme, payer, pay_to, asset, amount, funds_account,
       height, min_height, expires_at, solo, signed, seller_id, fee_estimate)
     SELECT gen_random_uuid(), $1, gen_random_uuid(), '', ${status}, 'exact', 'p' || (${payer}), 'shop', 'coin', 1,
       'p' || (${payer}), 1, 1, now() + n * interval '1 second', false, jsonb_build_object('deployment', repeat('0', 800)),
       's' || ${seller}, 1
     FROM generate_series(1, $2::int) n`,
    [network, count],
  );
}

function assertUnder(
  t: TestContext,
  factor: number,
  base: Record<string, number>,
  now: Record<string, number>,
) {
  t.diagnostic(
    Object.keys(base)
      .map((name) => `${name} ${base[name]} -> ${now[name]}`)
      .join(", "),
  );
  for (const name in base)
    assert.ok(now[name] < factor * base[name], `${name}: ${base[name]}, then ${now[name]}`);
}

const HALF_SENT = "CASE WHEN n % 4 < 2 THEN 'queued' ELSE 'submitted' END";
for (const [whose, seller, payer, status] of [
  ["one payer's", "1", "1", "'queued'"],
  ["one seller's", "1", "$2::int + n", HALF_SENT],
  ["many sellers'", "n % 50", "n % 200", HALF_SENT],
]) {
  test(`15,000 open payments, ${whose}, cost under twice the pages of 1,000`, async (t) => {
    const ledger = newLedger(database);
    const queue = async () => assert.equal((await ledger.book.queued(400)).length, 400);
    const all = async () => ({ ...(await measure(ledger)), queue: await pagesOf(queue) });
    await fill(ledger, 1000, seller, payer, status);
    const few = await all();
    await fill(ledger, 14_000, seller, payer, status);
    assertUnder(t, 2, few, await all());
    await session.query("ANALYZE");
    assertUnder(t, 2, few, await all());
  });
}

test("a backup that holds a snapshot adds nothing to an admission", async (t) => {
  const ledger = newLedger(database);
  const { claims, send, mine } = ledger;
  async function trade() {
    for (let round = 0; round < 150; round++) {
      const admissions = await Promise.all(
        Array.from({ length: 5 }, () => claims.admit(requestOf("s1", "p1"))),
      );
      await send(admissions.map(({ move }) => move.id));
      await mine();
    }
  }
  await session.query("SET synchronous_commit=off");
  await fill(ledger, 1000, "1", "1", "'finalized'");
  await trade();
  const without = await measure(ledger);

  const backup = await connect(
    stack.postgres.url,
    "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM settlements",
  );
  t.after(() => backup.end());
  await trade();
  await fill(ledger, 5000, "1", "1", "'queued'");
  await session.query("UPDATE settlements SET status = 'finalized'");
  await deleteEmptyTotals(database, 1000);
  // An index may have grown by a level.
  assertUnder(t, 1.5, without, await measure(ledger));
});

test("the totals follow every kind of write, from any number of sessions, and empty ones are deleted", async () => {
  const { network, claims, book, send, mine } = newLedger(pool);
  const admit = (index: number) =>
    claims.admit(
      requestOf(index % 3 ? `s${index % 3}` : null, `p${index % 7}`, {
        payment: { amount: BigInt(index), feeEstimate: 3n },
      }),
    );
  const ids = (await Promise.all(Array.from({ length: 60 }, (_, index) => admit(index)))).map(
    ({ move }) => move.id,
  );
  await Promise.all([
    send(ids.slice(1, 20)),
    claims.withdraw(ids[20]),
    admit(61),
    pool.query("DELETE FROM settlements WHERE id = $1", [ids[21]]),
  ]);
  await mine();
  await book.reopen((await book.unfinalized())[0]);
  await book.drop((await book.pending())[0], 3);
  await Promise.all([
    send(ids.slice(10, 20)),
    pool.query("UPDATE settlements SET amount = 5 WHERE id = $1", [ids[30]]),
  ]);

  const sums = (name: string, submitted: string, amount: string) =>
    `SELECT ${name} AS name, count(*)::int AS payments, (${submitted})::int AS submitted, ${amount} AS amount
     FROM settlements WHERE status IN ('queued', 'submitted') GROUP BY 1`;
  const expected = await pool.query(`${sums("'network'", "0", "0")}
    UNION ${sums("seller_total(seller_id)", "count(*) FILTER (WHERE status = 'submitted')", "sum(fee_estimate)")}
    UNION ${sums("funds_total(funds_account, asset)", "0", "sum(amount)")} ORDER BY 1`);
  const totals = () => pool.query("SELECT name, payments, submitted, amount FROM open_totals ORDER BY 1");
  assert.equal(expected.length, 11);
  assert.deepEqual(await totals(), expected);

  await pool.query("UPDATE settlements SET status = 'failed' WHERE network = $1", [network]);
  await deleteEmptyTotals(pool, 1000);
  assert.deepEqual(await totals(), []);
});

test("payments that deploy one wallet take turns", async () => {
  const { claims, book, send, mine } = newLedger(pool);
  for (const signed of [{}, { deployment: {} }, { deployment: {} }]) {
    await claims.admit(requestOf(null, "wallet", { payment: { signed } }));
  }
  const queued = await book.queued(3);
  const [first, second] = queued
    .filter(({ signed }) => signed.deployment)
    .sort((a, b) => (a.id < b.id ? -1 : 1));
  const waiting = () => Promise.all([first, second].map(book.awaitsDeployment));
  assert.deepEqual(await waiting(), [false, true]);
  await send([second.id]);
  assert.equal((await waiting())[0], true);
  await mine();
  assert.equal((await waiting())[0], false);
});

test("a refusal waits for no lock but that of its own payment", async () => {
  const { network, claims } = newLedger(pool);
  const [admitting, other] = [requestOf(null, "a"), requestOf(null, "b")];
  await session.query("BEGIN");
  await createClaims(database, network, createEvents(), 10).admit(admitting);
  assert.equal(await claims.decline(other.claim), undefined);

  const declining = claims.decline(admitting.claim);
  await waitFor(
    "the refusal to wait",
    async () => (await stack.sql("SELECT FROM pg_locks WHERE NOT granted")).length > 0,
  );
  await session.query("COMMIT");
  assert.equal((await declining)?.status, "queued");
});

test("a flood of refusals keeps only so many rows, and undoes none of them", async () => {
  const { network, claims } = newLedger(pool);
  const refused = requestOf(null, "a", { beganAt: Date.now() - 1, deadline: () => Date.now() + 600_000 });
  await claims.decline(refused.claim);
  assert.equal((await claims.admit(refused)).verdict, "too_late");

  await pool.query(
    `SELECT note_refusals($1, array_agg(n::text), array_agg(n::text)) FROM generate_series(1, 104000) n GROUP BY n / 500`,
    [network],
  );
  const [kept] = await pool.query(
    "SELECT count(*)::int AS rows, bool_or(key = $1) AS first FROM recent_refusals",
    [refused.claim.key],
  );
  assert.ok(kept.rows < 101_100 && !kept.first, JSON.stringify(kept));
  assert.equal((await claims.admit(refused)).verdict, "too_late");
  assert.equal((await claims.admit({ ...refused, beganAt: Date.now() })).verdict, "admitted");
  assert.equal((await claims.admit(requestOf(null, randomUUID()))).verdict, "admitted");
});
