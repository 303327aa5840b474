// Writes one snapshot of the ledger's tables. The queue is left out, since a node makes its jobs again from the ledger.
import type pg from "pg";
import copy from "pg-copy-streams";
import { version } from "../../config/version.js";
import { SetupError } from "../../protocol/errors.js";
import { scrub } from "../../telemetry/logger.js";
import { compareMigrations, MIGRATION_LOCK, namesCreatedBy } from "../migrations.js";
import { encodeBackup, type Manifest, type Table } from "./format.js";
import { copyTarget, IN_LEDGER_SCHEMA, isInUse, listOf, tablesOf, withCopySession } from "./session.js";

/** A sequence is outside the snapshot. Read after it, each is at least as high as any value in the rows. */
async function sequencesOf(client: pg.Client, migrations: string[]): Promise<Manifest["sequences"]> {
  const { rows } = await client.query(
    `SELECT s.relname AS name, pg_sequence_last_value(s.oid)::text AS value FROM pg_class s
     WHERE s.relkind = 'S' AND s.relnamespace = ${IN_LEDGER_SCHEMA} AND (s.relname = ANY ($1) OR EXISTS (
       SELECT FROM pg_depend d JOIN pg_class t ON t.oid = d.refobjid
       WHERE d.classid = 'pg_class'::regclass AND d.objid = s.oid AND d.refclassid = d.classid AND t.relname = ANY ($1)))`,
    [namesCreatedBy(migrations)],
  );
  return Object.fromEntries(rows.filter(({ value }) => value).map(({ name, value }) => [name, value]));
}

/** Begins the transaction. The migrations' lock is held only until the tables are, so that nodes can still start. */
async function takeSnapshot(client: pg.Client): Promise<Manifest> {
  const inUse = await isInUse(client);
  await client.query(`SELECT pg_advisory_lock_shared(${MIGRATION_LOCK})`);
  const { applied: migrations, unknown } = await compareMigrations(client);
  if (migrations.length === unknown.length)
    throw new SetupError("This database holds no ledger to back up. Check DATABASE_URL or DATA_DIR.");
  if (unknown.length > 0) {
    throw new SetupError(
      `A newer tollkeeper has migrated this database (${unknown[0]}). Back it up with that one.`,
    );
  }
  const tables = await tablesOf(client, migrations);
  await client.query(`BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
    LOCK ${listOf(tables.map(({ name }) => name))} IN ACCESS SHARE MODE`);
  const { rows } = await client.query(`SELECT now(), pg_advisory_unlock_shared(${MIGRATION_LOCK})`);
  const sequences = await sequencesOf(client, migrations);
  return { takenAt: rows[0].now.toISOString(), version, inUse, migrations, tables, sequences };
}

/** Migrates nothing. Each chunk is read only once `write` has taken the one before. */
export function dumpDatabase(url: string, write: (chunk: Buffer) => Promise<void>): Promise<Manifest> {
  return withCopySession(url, async (client) => {
    const manifest = await takeSnapshot(client);
    // A stream that was given up fails once more when the session ends.
    const rowsOf = (table: Table): AsyncIterable<Buffer> =>
      client.query(copy.to(`COPY ${copyTarget(table)} TO STDOUT`)).on("error", () => {});
    for await (const chunk of encodeBackup(manifest, rowsOf)) await write(chunk);
    return manifest;
  }).catch((error) => {
    if (error instanceof SetupError) throw error;
    throw new SetupError(`The backup failed: ${scrub(error.message)}.`);
  });
}
