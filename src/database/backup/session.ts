// What a backup and a restore both ask of Postgres: a session fit for COPY, who else is connected, and the tables.
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { checkPooler, withSession } from "../connection.js";
import { namesCreatedBy } from "../migrations.js";
import type { Table } from "./format.js";

/** Values are written the same way on every server, and a slow pipe ends no transaction. Older servers lack some. */
const SETTINGS = {
  client_encoding: "UTF8",
  TimeZone: "UTC",
  IntervalStyle: "postgres",
  extra_float_digits: "3",
  bytea_output: "hex",
  row_security: "off",
  idle_in_transaction_session_timeout: "0",
  transaction_timeout: "0",
};

/** A session outlasts its client by a moment. */
const LOOKS = { count: 10, pauseMs: 100 };

export async function withCopySession<T>(url: string, task: (client: pg.Client) => Promise<T>): Promise<T> {
  await checkPooler(url);
  return withSession(url, async (client) => {
    await client.query(
      "SELECT set_config(name, value, false) FROM json_each_text($1) JOIN pg_settings ON name = key",
      [JSON.stringify(SETTINGS)],
    );
    return task(client);
  });
}

/**
 * Whether a node or another command is connected. A URL can change a session's name, but a node always listens. A
 * standby cannot see who uses its primary. Call it outside a transaction, within which the list of sessions is fixed.
 */
export async function isInUse(client: pg.Client): Promise<boolean> {
  for (let look = 1; ; look++) {
    const { rowCount } = await client.query(
      `SELECT WHERE pg_is_in_recovery() OR EXISTS (SELECT FROM pg_stat_activity
         WHERE datname = current_database() AND pid <> pg_backend_pid()
           AND (application_name = 'tollkeeper' OR query LIKE 'LISTEN %tollkeeper%'))`,
    );
    if (!rowCount || look === LOOKS.count) return Boolean(rowCount);
    await sleep(LOOKS.pauseMs);
  }
}

export const IN_LEDGER_SCHEMA = "(SELECT oid FROM pg_namespace WHERE nspname = current_schema())";

/**
 * The tables that these migrations have made, with the columns that COPY can write. An unlogged one is
 * left out: it holds nothing that must last, and a standby cannot read it.
 */
export async function tablesOf(client: pg.Client, migrations: string[]): Promise<Table[]> {
  const { rows } = await client.query(
    `SELECT relname::text AS name, ARRAY(SELECT attname::text FROM pg_attribute
         WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = '' ORDER BY attnum) AS columns
     FROM pg_class c WHERE relnamespace = ${IN_LEDGER_SCHEMA} AND relkind = 'r' AND relpersistence = 'p'
       AND relname = ANY ($1) ORDER BY relname`,
    [namesCreatedBy(migrations)],
  );
  return rows;
}

export const listOf = (names: string[]): string => names.map(pg.escapeIdentifier).join(", ");

/** A table with its columns, as COPY names it. */
export const copyTarget = ({ name, columns }: Table): string => `${listOf([name])} (${listOf(columns)})`;
