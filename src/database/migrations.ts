import { readdirSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import type pg from "pg";
import { SetupError } from "../protocol/errors.js";
import type { Logger } from "../telemetry/logger.js";
import { checkPooler, withSession } from "./connection.js";

/** A database's migrations, compared by name with those of this version. */
export interface Schema {
  applied: string[];
  pending: string[];
  /** Applied by a newer version. */
  unknown: string[];
  writable: boolean;
  /** Whether the user may make what a migration makes. */
  mayCreate: boolean;
}

export const READ_ONLY = "The database is read-only. Point DATABASE_URL at the primary.";
export const NOT_OWNER = "Its user may not create tables and schemas. Make that user the database's owner.";

const MIGRATIONS = new URL("../../migrations/", import.meta.url);
const FUNCTIONS = new URL("functions/", MIGRATIONS);
const SQLSTATE = { readOnly: "25006", permissionDenied: "42501", lockTimeout: "55P03", deadlock: "40P01" };
/** While a migration waits for a table, the payments of running replicas wait behind it. So it soon steps back. */
const LOCK_WAIT_MS = 1500;
const RETRY_MS = 5000;
/** The advisory lock under which the schema changes. */
export const MIGRATION_LOCK = 4022;

/** The names of a folder's SQL files, in order and without their ending. */
const namesIn = (folder: URL): string[] =>
  readdirSync(folder)
    .flatMap((file) => /^(.*)\.sql$/.exec(file)?.[1] ?? [])
    .sort();

const textOf = (folder: URL, name: string): string => readFileSync(new URL(`${name}.sql`, folder), "utf8");

export const shippedMigrations = (): string[] => namesIn(MIGRATIONS);

/** The names of what these migrations and the functions' files create. The schema may hold other people's too. */
export function namesCreatedBy(migrations: string[]): string[] {
  const texts = [
    ...migrations.map((name) => textOf(MIGRATIONS, name)),
    ...namesIn(FUNCTIONS).map((name) => textOf(FUNCTIONS, name)),
  ];
  const creation =
    /^CREATE (?:OR REPLACE |UNLOGGED )?(?:TABLE|VIEW|SEQUENCE|TYPE|FUNCTION) (?:IF NOT EXISTS )?(\w+)/gm;
  return [...texts.join("\n").matchAll(creation)].map(([, name]) => name as string);
}

export async function compareMigrations(
  client: pg.Client,
): Promise<Pick<Schema, "applied" | "pending" | "unknown">> {
  const { rows } = await client.query("SELECT to_regclass('public.migrations') IS NOT NULL AS started");
  const done = rows[0].started
    ? (await client.query("SELECT name FROM public.migrations ORDER BY name")).rows
    : [];
  const applied: string[] = done.map(({ name }) => name);
  const shipped = shippedMigrations();
  return {
    applied,
    pending: shipped.filter((name) => !applied.includes(name)),
    unknown: applied.filter((name) => !shipped.includes(name)),
  };
}

/** Reads, and changes nothing. */
export async function schemaOf(url: string): Promise<Schema> {
  await checkPooler(url);
  return withSession(url, async (client) => {
    const { rows } = await client.query(
      `SELECT current_setting('transaction_read_only') = 'off' AS writable,
         has_database_privilege(current_database(), 'CREATE') AND has_schema_privilege('public', 'CREATE') AS "mayCreate"`,
    );
    return { ...(await compareMigrations(client)), ...rows[0] };
  });
}

/** Applies these migrations and records them, within the caller's transaction. */
export async function runMigrations(client: pg.Client, names: string[]): Promise<void> {
  await client.query(`CREATE TABLE IF NOT EXISTS public.migrations (
    id serial PRIMARY KEY, name varchar(255) NOT NULL, run_on timestamp NOT NULL)`);
  for (const name of names) {
    await client.query(textOf(MIGRATIONS, name));
    await client.query("INSERT INTO public.migrations (name, run_on) VALUES ($1, now())", [name]);
  }
}

export async function defineFunctions(client: pg.Client): Promise<void> {
  for (const name of namesIn(FUNCTIONS)) await client.query(textOf(FUNCTIONS, name));
}

/** Resolves to false if a table stayed locked, as it is while a backup reads it. Nothing has changed then. */
async function apply(client: pg.Client, pending: string[], withFunctions: boolean): Promise<boolean> {
  try {
    await client.query(`BEGIN; SET LOCAL lock_timeout = ${LOCK_WAIT_MS}`);
    await runMigrations(client, pending);
    if (withFunctions) await defineFunctions(client);
    await client.query("COMMIT");
    return true;
  } catch (error) {
    const { code } = error as pg.DatabaseError;
    if (code !== SQLSTATE.lockTimeout && code !== SQLSTATE.deadlock) throw error;
    await client.query("ROLLBACK");
    return false;
  }
}

/**
 * Applies the pending migrations and then the current text of every function, all in one transaction. With none
 * pending it changes nothing, so a replica of an older release never puts its own functions back.
 */
export async function migrate(url: string, log: Logger): Promise<void> {
  await withSession(url, async (client) => {
    // Replicas that start together take turns. The lock ends with the connection, as does an unfinished transaction.
    await client.query(`SELECT pg_advisory_lock(${MIGRATION_LOCK})`);
    const { pending, unknown } = await compareMigrations(client);
    if (pending.length === 0) return;
    while (!(await apply(client, pending, unknown.length === 0))) {
      log.warn("the migration waits for a table that is in use, perhaps by a backup");
      await sleep(RETRY_MS);
    }
  }).catch((error) => {
    if (error.code === SQLSTATE.readOnly) throw new SetupError(READ_ONLY);
    if (error.code === SQLSTATE.permissionDenied)
      throw new SetupError(`Cannot migrate the database. ${NOT_OWNER}`);
    throw error;
  });
}
