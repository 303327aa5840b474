// The files, pipes and refusals of `backup` and `restore`. restore.test.ts has what they mean for payments.
import assert from "node:assert/strict";
import { hash, randomBytes } from "node:crypto";
import {
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { gunzipSync, gzipSync } from "node:zlib";
import pg from "pg";
import { dumpDatabase } from "../../../src/database/backup/dump.js";
import { runMigrations, shippedMigrations } from "../../../src/database/migrations.js";
import { blockWith, runBlock } from "../../support/install/manual.js";
import { LINKS_ENV, newLink, signFor } from "../../support/links.js";
import { CLI } from "../../support/node.js";
import { runProcess } from "../../support/process.js";
import { newSeller, sell } from "../../support/sellers.js";
import { startStack } from "../../support/stack.js";
import { sqlOn } from "../../support/storage/postgres.js";
import { storageSteps } from "../../support/storage/steps.js";

const stack = await startStack({ evm: true, env: LINKS_ENV });
after(stack.close);
const { newDatabase } = storageSteps(stack);
const source = stack.postgres.url;
const inDir = (name: string) => join(stack.dir, name);
const drafts = () => readdirSync(stack.dir).filter((name) => name.endsWith(".draft"));

async function run(url: string, ...args: string[]) {
  const { code, output } = await stack.run(args, { env: { DATABASE_URL: url } });
  assert.equal(code, 0, output);
  return output;
}

async function assertRefused(url: string | undefined, args: string[], message: RegExp) {
  const { code, output } = await stack.run(args, { env: { DATABASE_URL: url } });
  assert.match(output, message);
  assert.equal(code, 1);
}

/** Every row, sequence, constraint, index and trigger, found in the catalogue so that a new table is compared too. */
async function contentOf(url: string) {
  const sql = sqlOn(url);
  const rows = await sql(
    `SELECT tablename, query_to_xml(format('SELECT t::text FROM %I t ORDER BY 1', tablename), false, false, '')::text
     FROM pg_tables WHERE schemaname = 'public' AND tablename <> 'migrations' ORDER BY 1`,
  );
  const parts = await sql(
    `SELECT sequencename || ' ' || coalesce(last_value, 0) AS part FROM pg_sequences WHERE schemaname = 'public'
     UNION ALL SELECT conname || pg_get_constraintdef(oid) FROM pg_constraint WHERE connamespace::regnamespace::text = 'public'
     UNION ALL SELECT indexdef FROM pg_indexes WHERE schemaname = 'public'
     UNION ALL SELECT tgenabled::text || pg_get_triggerdef(t.oid) FROM pg_trigger t JOIN pg_class c ON c.oid = tgrelid
       WHERE NOT tgisinternal AND relnamespace::regnamespace::text = 'public' ORDER BY 1`,
  );
  return { rows, parts };
}

const unused = await newDatabase();
const [node, idle] = await Promise.all([
  stack.startNode(),
  stack.startNode({ env: { DATABASE_URL: unused } }),
]);
const seller = await newSeller(node, { seller: "Café \\. 店" });
await sell(stack, seller, {}, { "x-client-reference": "a\tb\\.c", "idempotency-key": "1" });
const deliver = { type: "content", body: randomBytes(100_000).toString("hex"), contentType: "text/plain" };
const link = await newLink(stack, seller, { deliver });
await node.get(link.path, await signFor(stack, node, link, await stack.evm.buyer()));
await seller.post("/settle", {});
await node.stop();
await run(source, "backup", "ledger.backup");
const backup = readFileSync(inDir("ledger.backup"));

test("a restore refuses a live node, and takes a database on which a node has only run", async () => {
  await idle.post("/settle", {});
  await assertRefused(unused, ["restore", "ledger.backup"], /is using this database\. Stop/);
  await idle.stop();
  await run(unused, "restore", "--move", "ledger.backup");
  assert.deepEqual(await contentOf(unused), await contentOf(source));
  await assertRefused(
    unused,
    ["restore", "ledger.backup"],
    /has data \(in .*settlements.*Create a new database/,
  );
});

test("a backup goes through a pipe, and tables that are not the ledger's are left alone", async () => {
  const target = await newDatabase();
  await stack.sql("CREATE TABLE ours_alone AS SELECT 1");
  await sqlOn(target)("CREATE TABLE theirs AS SELECT 1");
  const { code, output } = await runProcess(
    "bash",
    [
      "-o",
      "pipefail",
      "-c",
      `"$0" "$1" backup - | DATABASE_URL="$2" "$0" "$1" restore -`,
      process.execPath,
      CLI,
      target,
    ],
    { cwd: stack.dir, env: { DATABASE_URL: source } },
  );
  assert.equal(code, 0, output);
  await stack.sql("DROP TABLE ours_alone");
  await sqlOn(target)("DROP TABLE theirs");
  assert.deepEqual(await contentOf(target), await contentOf(source));
});

test("the file is private, and replaces another only when asked", async () => {
  writeFileSync(inDir("taken"), "precious", { mode: 0o644 });
  await assertRefused(source, ["backup", "taken"], /taken exists.*--force/);
  await assertRefused(await newDatabase(), ["backup", "--force", "taken"], /holds no ledger/);
  assert.equal(readFileSync(inDir("taken"), "utf8"), "precious");
  await run(source, "backup", "--force", "taken");
  for (const name of ["taken", "ledger.backup"]) assert.equal(statSync(inDir(name)).mode & 0o777, 0o600);

  await assertRefused(source, ["backup", "nowhere/file"], /its folder does not exist/);
  await assertRefused(undefined, ["backup", "none"], /There is no database in/);
  assert.deepEqual(
    [drafts(), existsSync(inDir("none")), existsSync(inDir("data/postgres"))],
    [[], false, false],
  );
});

test("a backup is one snapshot, and one that is interrupted leaves no file", async () => {
  const holder = new pg.Client(source);
  await holder.connect();
  await holder.query("BEGIN; LOCK wallets");
  const interrupted = await stack.spawn(["backup", "interrupted"]);
  await interrupted.until("the backup to wait", async () => {
    return (await stack.sql("SELECT FROM pg_locks WHERE NOT granted")).length > 0;
  });
  assert.equal((await interrupted.stop("SIGINT")).code, 1);
  await holder.end();
  assert.deepEqual([drafts(), existsSync(inDir("interrupted"))], [[], false]);

  // The first chunk is written before the last table is read, since the link's content fills several.
  const chunks: Buffer[] = [];
  await dumpDatabase(source, async (chunk) => {
    if (chunks.push(chunk) === 1) await stack.sql("INSERT INTO used_challenges VALUES ('written meanwhile')");
  });
  assert.ok(!gunzipSync(Buffer.concat(chunks)).includes("written meanwhile"));
});

test("a file that is cut, altered or no backup changes nothing", async () => {
  const target = await newDatabase();
  await run(target, "denylist", "list");
  const before = await contentOf(target);
  const text = gunzipSync(backup).toString();
  for (const [content, message] of [
    [backup.subarray(0, backup.length / 2), /damaged/],
    [gzipSync(text.replace("\t10000\t", "\t90000\t")), /damaged/],
    [gzipSync(text.replace("\t10000\t", "\tmany\t")), /damaged/],
    [Buffer.from("PGDMP, or any other file"), /not a file that "tollkeeper backup" wrote/],
  ] as const) {
    writeFileSync(inDir("bad"), content);
    await assertRefused(target, ["restore", "bad"], message);
  }
  await assertRefused(target, ["restore", "missing"], /no such file/);
  assert.deepEqual(await contentOf(target), before);
});

/** Does what Compose would with the commands of the manual, on a database of the same name and user. */
const DOCKER = `#!/bin/sh
case "$*" in
  "compose exec -T node tollkeeper "* | "compose run --rm -T node "*) shift 5; exec "$NODE" "$CLI" "$@" ;;
  "compose exec postgres psql "*) shift 3; exec "$@" ;;
  "compose stop node" | "compose up "*) ;;
  *) echo "unexpected: docker $*" >&2; exit 1 ;;
esac`;

test("the manual's Compose recipe keeps the shell's umask, and puts a private backup in place of the database", async () => {
  await stack.sql("CREATE DATABASE tollkeeper");
  const url = Object.assign(new URL(source), { pathname: "tollkeeper" });
  await run(url.href, "restore", "ledger.backup");
  const cwd = mkdtempSync(inDir("compose-"));
  writeFileSync(join(cwd, "docker"), DOCKER, { mode: 0o755 });
  const postgres = { PGHOST: url.hostname, PGPORT: url.port, PGPASSWORD: url.password };
  const tools = { NODE: process.execPath, CLI, PATH: `${cwd}:${process.env.PATH}` };
  const shell = { cwd, env: { ...postgres, ...tools, DATABASE_URL: url.href } };

  const script = `umask 022\n${blockWith("node tollkeeper backup -")}\numask`;
  const { stdout, output } = await runProcess("sh", ["-ec", script], shell);
  assert.equal(stdout.trim(), "0022", output);
  const file = readdirSync(cwd).find((name) => name.endsWith(".backup"));
  assert.equal(statSync(join(cwd, file)).mode & 0o777, 0o600);

  const before = await contentOf(url.href);
  await sqlOn(url.href)("DELETE FROM api_keys");
  renameSync(join(cwd, file), join(cwd, "ledger.backup"));
  await runBlock("node restore -", shell);
  assert.deepEqual(await contentOf(url.href), before);
});

const QUEUED = {
  id: "01900000-0000-7000-8000-000000000001",
  network: "eip155:1",
  key: "key",
  terms: "terms",
  status: "queued",
  scheme: "exact",
  payer: "0xa",
  pay_to: "0xb",
  asset: "0xc",
  amount: "7",
  funds_account: "0xa",
  height: "1",
  min_height: "1",
  expires_at: "2030-01-01 00:00:00+00",
  solo: "f",
  signed: "{}",
  fee_estimate: "0",
  history: "[]",
};

async function assertMigratedWithPayment(url: string) {
  const sql = sqlOn(url);
  const applied = (await sql("SELECT name FROM migrations ORDER BY name")).map(({ name }) => name);
  assert.deepEqual(applied, shippedMigrations());
  const totals = await sql("SELECT payments, amount FROM open_totals WHERE name LIKE 'funds%'");
  assert.deepEqual(totals, [{ payments: 1, amount: "7" }]);
}

test("a database at the first release's schema is backed up as it is, and restored at today's", async () => {
  const [old, target] = [await newDatabase(), await newDatabase()];
  const client = new pg.Client(old);
  await client.connect();
  await client.query("BEGIN");
  await runMigrations(client, shippedMigrations().slice(0, 10));
  const columns = Object.keys(QUEUED);
  await client.query(
    `INSERT INTO settlements (${columns}) VALUES (${columns.map((_, place) => `$${place + 1}`)})`,
    Object.values(QUEUED),
  );
  await client.query("COMMIT").finally(() => client.end());

  await run(old, "backup", "old.backup");
  assert.equal((await sqlOn(old)("TABLE migrations")).length, 10);
  assert.match(await run(target, "restore", "old.backup"), /withheld.*: 1\.[\s\S]*with --move/);
  await assertMigratedWithPayment(target);
});

// Written out by hand, so that no change to the writer can hide a change to the format.
test("a file of format 1 can be restored, and one from a newer release is refused", async () => {
  function write(migrations: string[]) {
    const tables = [
      { name: "gas_spend", columns: ["seller_id", "network", "day", "fee"] },
      { name: "settlements", columns: Object.keys(QUEUED) },
      { name: "transactions", columns: ["id"] },
      { name: "wallets", columns: ["network", "address", "next_nonce"] },
    ];
    const taken = { takenAt: "2026-01-01T00:00:00.000Z", version: "0.1.0", inUse: true };
    const manifest = JSON.stringify({
      ...taken,
      migrations,
      tables,
      sequences: { transactions_id_seq: "41" },
    });
    const text = `tollkeeper backup 1\n${manifest}\n\\.\n${Object.values(QUEUED).join("\t")}\n\\.\n\\.\n\\.\n`;
    writeFileSync(inDir("by-hand"), gzipSync(`${text}${hash("sha256", text)}\n`));
  }
  const target = await newDatabase();
  write(["001_ledger", "999_later"]);
  await assertRefused(target, ["restore", "by-hand"], /A newer tollkeeper made this backup/);
  write(["001_ledger"]);
  await run(target, "restore", "by-hand");
  await assertMigratedWithPayment(target);
  assert.deepEqual(await sqlOn(target)("SELECT nextval('transactions_id_seq')"), [{ nextval: "42" }]);
});
