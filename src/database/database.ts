import pg from "pg";
import { Unavailable } from "../protocol/errors.js";
import type { Logger } from "../telemetry/logger.js";
import { checkPooler, createPool, USE_LEDGER_SCHEMA } from "./connection.js";
import { createListener } from "./listener.js";
import { migrate } from "./migrations.js";

export { type Schema, schemaOf } from "./migrations.js";

/**
 * There is no `BEGIN` here, on purpose: whatever must be atomic is one statement, so that a frozen process
 * holds no lock. `bigint` and `numeric` columns come back as strings.
 */
export interface Database {
  /** Throws `Unavailable` when Postgres cannot be reached. The statement may then have taken effect or not. */
  query<Row>(sql: string, params?: unknown[]): Promise<Row[]>;
  /** Listens on a channel, reconnecting as needed. Notifications may be lost, so listeners must also poll. */
  listen(channel: string, hear: (payload: string) => void): void;
  /** Sessions for the queue, each of which first runs `setup`. The caller ends the pool. */
  createQueuePool(setup: string): pg.Pool;
  close(): Promise<void>;
}

const STATEMENT_TIMEOUT_MS = 10_000;
/** SQLSTATE classes: connection, rollback, resources, operator intervention, system error; and read-only. */
const TRANSIENT = /^(08|40|53|57|58|25006)/;

const DIRECT = { ledger: 10, queue: 5, idleTimeoutMillis: 60_000 };
/** With the listener that makes 8, so that PgBouncer's default of 20 holds two replicas and a command. */
const POOLED = { ledger: 5, queue: 2, idleTimeoutMillis: 5000 };

/** Postgres stores neither NUL nor half a surrogate pair, and one such string would fail a whole group. */
export function storable(text: string): string {
  return text.toWellFormed().replaceAll("\0", "\ufffd");
}

/** Connects, and applies the migrations that are due under a lock. */
export async function openDatabase(url: string, log: Logger): Promise<Database> {
  const pooled = await checkPooler(url);
  await migrate(url, log);
  return connectDatabase(url, log, pooled ? POOLED : DIRECT);
}

/** Connects without applying any migration. */
export function connectDatabase(url: string, log: Logger, sizes = POOLED): Database {
  function openPool(max: number, setup: string): pg.Pool {
    return createPool(url, `SET statement_timeout=${STATEMENT_TIMEOUT_MS}; ${setup}`, {
      max,
      idleTimeoutMillis: sizes.idleTimeoutMillis,
      query_timeout: STATEMENT_TIMEOUT_MS + 1000,
    }).on("error", (err) => log.debug({ err }, "idle database connection lost"));
  }
  const pool = openPool(sizes.ledger, USE_LEDGER_SCHEMA);
  const listener = createListener(url);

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
    listen: listener.listen,
    createQueuePool: (setup) => openPool(sizes.queue, setup),
    async close(): Promise<void> {
      await Promise.all([listener.close(), pool.end()]);
    },
  };
}
