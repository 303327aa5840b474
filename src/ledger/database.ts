import { readdirSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { runner } from "node-pg-migrate";
import pg from "pg";
import { SetupError, Unavailable } from "../protocol/errors.js";
import { type Logger, scrub } from "../telemetry/logger.js";

/**
 * There is no `BEGIN` here, on purpose: whatever must be atomic is one statement, so that a frozen process
 * holds no lock. `bigint` and `numeric` columns come back as strings.
 */
export interface Database {
  /** Throws `Unavailable` when Postgres cannot be reached. The statement may then have taken effect or not. */
  query<Row>(sql: string, params?: unknown[]): Promise<Row[]>;
  /** Hears a channel, reconnecting as needed. Notifications may be lost, so listeners must also poll. */
  listen(channel: string, hear: (payload: string) => void): void;
  close(): Promise<void>;
}

/** How a database stands to this version's migrations, which go by name. */
export interface Schema {
  applied: string[];
  pending: string[];
  /** Applied by a newer version. */
  unknown: string[];
  writable: boolean;
  /** Whether the user may make what a migration makes. */
  mayCreate: boolean;
}

const MIGRATIONS = fileURLToPath(new URL("../../migrations", import.meta.url));
const CONNECT_TIMEOUT_MS = 3000;
const STATEMENT_TIMEOUT_MS = 10_000;
const RECONNECT_MS = 1000;
/** SQLSTATE classes: connection, rollback, resources, operator intervention, system error; and read-only. */
const TRANSIENT = /^(08|40|53|57|58|25006)/;

export function connectionOptions(url: string): pg.PoolConfig {
  return {
    connectionString: url,
    application_name: "tollkeeper",
    keepAlive: true,
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
  };
}

/** Postgres stores neither NUL nor half a surrogate pair, and one such string would fail a whole group. */
export function storable(text: string): string {
  return text.toWellFormed().replaceAll("\0", "\ufffd");
}

async function connect(url: string): Promise<pg.Client> {
  const client = new pg.Client(connectionOptions(url)).on("error", () => {});
  try {
    await client.connect();
    return client;
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    const cause = error instanceof pg.DatabaseError ? scrub(message) : (code ?? "no answer");
    throw new SetupError(
      `Cannot connect to Postgres (${cause}). Check DATABASE_URL, and that it is running.`,
    );
  }
}

/** Reads, and changes nothing. */
export async function schemaOf(url: string): Promise<Schema> {
  const client = await connect(url);
  try {
    const { rows } = await client.query(
      `SELECT to_regclass('public.migrations') IS NOT NULL AS started,
         current_setting('transaction_read_only') = 'off' AS writable,
         has_database_privilege(current_database(), 'CREATE') AND has_schema_privilege('public', 'CREATE') AS "mayCreate"`,
    );
    const { started, writable, mayCreate } = rows[0];
    const done = started ? (await client.query("SELECT name FROM public.migrations ORDER BY name")).rows : [];
    const applied: string[] = done.map(({ name }) => name);
    const shipped = readdirSync(MIGRATIONS).flatMap((file) => /^(\d.*)\.sql$/.exec(file)?.[1] ?? []);
    const pending = shipped.filter((name) => !applied.includes(name));
    return {
      applied,
      pending,
      unknown: applied.filter((name) => !shipped.includes(name)),
      writable,
      mayCreate,
    };
  } finally {
    await client.end();
  }
}

async function migrate(url: string): Promise<void> {
  const client = await connect(url);
  try {
    // The runner's own lock fails a second replica instead of making it wait. This one ends with the connection.
    await client.query("SELECT pg_advisory_lock(4022)");
    await runner({
      dbClient: client,
      dir: MIGRATIONS,
      direction: "up",
      migrationsTable: "migrations",
      singleTransaction: true,
      checkOrder: false,
      noLock: true,
      log: () => {},
    });
  } finally {
    await client.end();
  }
}

/** Connects, and applies the migrations that are due under a lock. */
export async function openDatabase(url: string, log: Logger): Promise<Database> {
  await migrate(url);
  return connectDatabase(url, log);
}

/** Takes the schema as it is. */
export function connectDatabase(url: string, log: Logger): Database {
  const pool = new pg.Pool({
    ...connectionOptions(url),
    max: 10,
    idleTimeoutMillis: 60_000,
    options: "-c jit=off",
    statement_timeout: STATEMENT_TIMEOUT_MS,
    query_timeout: STATEMENT_TIMEOUT_MS + 1000,
  });
  pool.on("error", (err) => log.debug({ err }, "idle database connection lost"));

  const channels = new Map<string, (payload: string) => void>();
  let listener: pg.Client | undefined;
  let reconnect: NodeJS.Timeout | undefined;

  async function connectListener(): Promise<void> {
    const client = new pg.Client(connectionOptions(url));
    listener = client;
    const lost = (): void => {
      if (listener !== client) return;
      listener = undefined;
      client.end().catch(() => {});
      reconnect = setTimeout(connectListener, RECONNECT_MS);
    };
    client.on("error", lost).on("end", lost);
    client.on("notification", ({ channel, payload }) => channels.get(channel)?.(payload ?? ""));
    try {
      await client.connect();
      for (const channel of channels.keys()) await client.query(`LISTEN ${pg.escapeIdentifier(channel)}`);
    } catch {
      lost();
    }
  }

  async function closeListener(): Promise<void> {
    clearTimeout(reconnect);
    const client = listener;
    listener = undefined;
    await client?.end().catch(() => {});
  }

  return {
    async query<Row>(sql: string, params?: unknown[]): Promise<Row[]> {
      try {
        return (await pool.query(sql, params)).rows;
      } catch (error) {
        if (error instanceof pg.DatabaseError && !TRANSIENT.test(error.code ?? "")) throw error;
        const fault = new Unavailable(
          "database_unavailable",
          "The database is not answering. Retry shortly.",
        );
        throw Object.assign(fault, { cause: error });
      }
    },

    listen(channel: string, hear: (payload: string) => void): void {
      channels.set(channel, hear);
      void closeListener();
      reconnect = setTimeout(connectListener, 0);
    },

    async close(): Promise<void> {
      await Promise.all([closeListener(), pool.end()]);
    },
  };
}
