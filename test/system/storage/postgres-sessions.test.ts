import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { after, test } from "node:test";
import pg from "pg";
import { freePort } from "../../support/ports.js";
import { startStack } from "../../support/stack.js";
import { sqlOn } from "../../support/storage/postgres.js";
import { storageSteps } from "../../support/storage/steps.js";
import { waitFor } from "../../support/wait.js";

const stack = await startStack({ evm: true, solana: true });
after(stack.close);
const { newDatabase, startNode, assertSettles, assertRefused, assertDoctorPasses, untilQueueProblem } =
  storageSteps(stack);

const nameOf = (url: string) => new URL(url).pathname.slice(1);
const OBJECTS = `SELECT nspname, relname FROM pg_namespace n LEFT JOIN pg_class ON relnamespace = n.oid
  WHERE nspname !~ '^(pg_|information_schema)' ORDER BY 1, 2`;

test("the URL's own options and the role's defaults do not keep a node from settling", async (t) => {
  const url = await newDatabase();
  for (const setting of [
    "search_path = nowhere",
    "default_transaction_isolation = serializable",
    "DateStyle = German",
  ]) {
    await stack.sql(`ALTER ROLE tollkeeper IN DATABASE ${nameOf(url)} SET ${setting}`);
  }
  const env = { DATABASE_URL: `${url}?options=-c%20work_mem%3D8MB` };
  await assertSettles([await startNode(t, env)], 10);
  await assertDoctorPasses(env);
});

test("a ledger in the role's own schema is still found after the search path has changed", async (t) => {
  const url = await newDatabase();
  const sql = sqlOn(url);
  await sql("CREATE SCHEMA own; CREATE SCHEMA other; CREATE TABLE other.settlements (id int)");
  const withPath = (schema: string) => ({ DATABASE_URL: `${url}?options=-c%20search_path%3D${schema}` });
  assert.equal((await stack.run(["keys", "list"], { env: withPath("own") })).code, 0);

  await assertSettles([await startNode(t, withPath("other"))]);
  assert.deepEqual(await sql("SELECT count(*)::int FROM own.settlements"), [{ count: 2 }]);
});

test("doctor passes a job through a database that was never started, and leaves it empty", async () => {
  const url = await newDatabase();
  await assertDoctorPasses({ DATABASE_URL: url });
  assert.deepEqual(await sqlOn(url)(OBJECTS), [{ nspname: "public", relname: null }]);
});

test("/ready and doctor say why a job does not come back, and doctor leaves a node's queue as it was", async (t) => {
  const env = { DATABASE_URL: await newDatabase() };
  const sql = sqlOn(env.DATABASE_URL);
  // With no worker anywhere, as at the start of a rollout.
  const node = await startNode(t, env, { role: "api" });
  assert.deepEqual((await node.get("/ready")).body.queue, { ready: true });
  const before = await sql(OBJECTS);
  await assertDoctorPasses(env);
  assert.deepEqual(await sql(OBJECTS), before);
  for (const table of ["job", "event", "meta"]) {
    assert.deepEqual(await sql(`SELECT queue FROM bullmq.${table} WHERE queue LIKE 'doctor%'`), []);
  }

  // Jobs can be added, and no worker can take one.
  await sql("ALTER TABLE bullmq.job ADD CONSTRAINT no_work CHECK (state <> 'active') NOT VALID");
  const problem = /A job did not come back within 5 s. Postgres says: .*"no_work"/;
  const [doctor] = await Promise.all([stack.run(["doctor"], { env }), untilQueueProblem(node, problem)]);
  assert.match(doctor.stdout, new RegExp(`FAIL +The queue does not work. ${problem.source}`));
  assert.equal(doctor.code, 1);
  assert.equal((await node.get("/ready")).body.database.ready, true);

  await sql("ALTER TABLE bullmq.job DROP CONSTRAINT no_work");
  await node.untilReady();
});

test("a read-only database stops the start", async () => {
  const url = await newDatabase();
  await stack.sql(`ALTER DATABASE ${nameOf(url)} SET default_transaction_read_only = on`);
  await assertRefused({ DATABASE_URL: url }, /The database is read-only. Point DATABASE_URL at the primary/);
});

test("a closed port is told from a refusal", async () => {
  const url = new URL(stack.postgres.url);
  url.port = String(await freePort());
  await assertRefused(
    { DATABASE_URL: url.href },
    /\(ECONNREFUSED\). Check DATABASE_URL, and that it is running/,
  );
});

test("a migration steps back while a backup holds its table, and goes on afterwards", async () => {
  const url = await newDatabase();
  const sql = sqlOn(url);
  await sql("CREATE TABLE migrations (id serial, name text, run_on timestamp)");
  for (const file of readdirSync("migrations").sort().slice(0, 10)) {
    await sql(readFileSync(`migrations/${file}`, "utf8"));
    await sql("INSERT INTO migrations (name) VALUES ($1)", [file.replace(".sql", "")]);
  }
  const backup = new pg.Client(url);
  await backup.connect();
  await backup.query("BEGIN; LOCK TABLE settlements IN ACCESS SHARE MODE");

  const migrating = stack.run(["keys", "list"], { env: { DATABASE_URL: url } });
  await waitFor(
    "the migration to wait",
    async () => (await sql("SELECT FROM pg_locks WHERE NOT granted")).length,
  );
  // This queues behind the migration's lock, so it ends only if the migration steps back.
  assert.deepEqual(await sql("SELECT count(*)::int FROM settlements"), [{ count: 0 }]);
  await backup.end();
  assert.equal((await migrating).code, 0);
  assert.ok((await sql("SELECT FROM migrations")).length > 10);
});
