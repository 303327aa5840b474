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

async function migrate(url: string): Promise<void> {
  const client = new pg.Client(connectionOptions(url)).on("error", () => {});
  try {
    await client.connect();
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    const cause = error instanceof pg.DatabaseError ? scrub(message) : (code ?? "no answer");
    throw new SetupError(
      `Cannot connect to Postgres (${cause}). Check DATABASE_URL, and that it is running.`,
    );
  }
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
