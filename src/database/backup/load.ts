// Restores a backup in one transaction: builds the schema that it was taken at, loads its rows, and then migrates.
import { pipeline } from "node:stream/promises";
import pg from "pg";
import copy from "pg-copy-streams";
import { SetupError } from "../../protocol/errors.js";
import {
  compareMigrations,
  defineFunctions,
  MIGRATION_LOCK,
  NOT_OWNER,
  namesCreatedBy,
  READ_ONLY,
  runMigrations,
  shippedMigrations,
} from "../migrations.js";
import type { BackupReader } from "./format.js";
import { copyTarget, IN_LEDGER_SCHEMA, isInUse, listOf, tablesOf, withCopySession } from "./session.js";

/** The steps that know what the rows mean. Both run within the restore's transaction. */
interface Steps<Result> {
  /** Throws if these tables, which the restore would drop, hold anything of worth. */
  assertEmpty(client: pg.Client, tables: string[]): Promise<void>;
  /** Runs last, on today's schema. */
  finish(client: pg.Client): Promise<Result>;
}

const FIXES: Record<string, string> = { 25006: READ_ONLY, 42501: NOT_OWNER };

/** Drops the schema that a node or a command has set up, which may be newer than the backup's. */
async function dropLedger(client: pg.Client, migrations: string[]): Promise<void> {
  const { rows } = await client.query(
    `SELECT format('DROP %s IF EXISTS %I CASCADE', CASE relkind
         WHEN 'r' THEN 'TABLE' WHEN 'v' THEN 'VIEW' WHEN 'S' THEN 'SEQUENCE' ELSE 'TYPE' END, relname) AS statement, 2 AS turn
       FROM pg_class WHERE relnamespace = ${IN_LEDGER_SCHEMA} AND relname = ANY ($1) AND relkind IN ('r', 'v', 'S', 'c')
     UNION ALL
     SELECT format('DROP FUNCTION IF EXISTS %s CASCADE', oid::regprocedure), 1
       FROM pg_proc WHERE pronamespace = ${IN_LEDGER_SCHEMA} AND proname = ANY ($1)
     ORDER BY turn`,
    [namesCreatedBy(migrations)],
  );
  for (const { statement } of rows) await client.query(statement);
  await client.query("DROP TABLE public.migrations");
}

/**
 * The totals that triggers keep are in the backup too, so triggers are off meanwhile. Only a superuser may turn off
 * those of foreign keys, so the keys are dropped, and are checked as they are added again.
 */
async function loadRows(client: pg.Client, { manifest, rows }: BackupReader): Promise<void> {
  const tables = (await tablesOf(client, manifest.migrations)).map(({ name }) => name);
  if (listOf(tables) !== listOf(manifest.tables.map(({ name }) => name))) {
    throw new SetupError("The backup's tables are not those of its migrations. Nothing was changed.");
  }
  const { rows: foreignKeys } = await client.query(
    `SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname) AS drop,
       format('ALTER TABLE %s ADD CONSTRAINT %I %s', conrelid::regclass, conname, pg_get_constraintdef(oid)) AS add
     FROM pg_constraint WHERE contype = 'f' AND conrelid = ANY ($1::regclass[])`,
    [tables],
  );
  const triggers = (verb: string): string =>
    tables.map((name) => `ALTER TABLE ${listOf([name])} ${verb} TRIGGER USER`).join(";");

  await client.query(triggers("DISABLE"));
  for (const { drop } of foreignKeys) await client.query(drop);
  // Some migrations write a first row.
  await client.query(`TRUNCATE ${listOf(tables)}`);
  for (const table of manifest.tables) {
    await pipeline(rows(), client.query(copy.from(`COPY ${copyTarget(table)} FROM STDIN`)));
  }
  for (const { add } of foreignKeys) await client.query(add);
  await client.query(`${triggers("ENABLE")}; ANALYZE ${listOf(tables)}`);
  await client.query("SELECT setval(quote_ident(key), value::bigint) FROM json_each_text($1)", [
    JSON.stringify(manifest.sequences),
  ]);
}

async function restore<Result>(
  client: pg.Client,
  backup: BackupReader,
  steps: Steps<Result>,
): Promise<Result> {
  const { applied, unknown } = await compareMigrations(client);
  if (unknown.length > 0) {
    throw new SetupError(
      "A newer tollkeeper, or another program, has set up this database. Restore into a new one.",
    );
  }
  if (applied.length > 0) {
    const tables = (await tablesOf(client, applied)).map(({ name }) => name);
    await client.query(`LOCK ${listOf(tables)}`);
    await steps.assertEmpty(client, tables);
    await dropLedger(client, applied);
  }
  await runMigrations(client, backup.manifest.migrations);
  // Damage to the file may first show as a row that Postgres refuses, so the checksum has the last word.
  await loadRows(client, backup).finally(backup.verify);
  await runMigrations(client, (await compareMigrations(client)).pending);
  await defineFunctions(client);
  return steps.finish(client);
}

/** All or nothing. A node that starts meanwhile waits for the outcome. */
export async function loadBackup<Result>(
  url: string,
  backup: BackupReader,
  steps: Steps<Result>,
): Promise<Result> {
  const shipped = shippedMigrations();
  const newer = backup.manifest.migrations.find((name) => !shipped.includes(name));
  if (newer) {
    await backup.verify();
    throw new SetupError(
      `A newer tollkeeper made this backup (at ${newer}). Restore it with that one or a later.`,
    );
  }
  return withCopySession(url, async (client) => {
    const { rows } = await client.query(
      `SELECT pg_try_advisory_lock(${MIGRATION_LOCK}) AS locked, pg_is_in_recovery() AS standby`,
    );
    if (rows[0].standby) throw new SetupError(READ_ONLY);
    if (!rows[0].locked || (await isInUse(client))) {
      throw new SetupError(
        "A node or another tollkeeper command is using this database. Stop every one of them, and restore again.",
      );
    }
    await client.query("BEGIN");
    // The transaction of a restore that fails ends with its session.
    const result = await restore(client, backup, steps).catch((error) => {
      if (!(error instanceof pg.DatabaseError)) throw error;
      const fix = FIXES[error.code ?? ""] ?? "";
      throw new SetupError(`The restore failed, and nothing was changed: ${error.message}. ${fix}`.trim());
    });
    await client.query("COMMIT");
    return result;
  });
}
