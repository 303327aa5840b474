// Removes what is older than `RETENTION_DAYS`, in small steps. The rules are in migrations/functions/retention.sql.
import { setTimeout as sleep } from "node:timers/promises";
import { repeat } from "../async/repeat.js";
import type { Database } from "../database/database.js";
import type { Logger } from "../telemetry/logger.js";

const EVERY_MS = 60_000;
/** A step holds its networks' locks, so it is small, and payments have their turn before the next. */
const STEP = { rows: 500, pauseMs: 50 };
const CUTOFF = "now() - $1 * interval '24 hours'";

/** Each takes the days, where the last step ended and a number of rows. It gives where it ended, or null at the end. */
const STEPS = [
  `SELECT remove_settlements(${CUTOFF}, $2, $3) AS last`,
  `SELECT remove_transactions(${CUTOFF}, $2, $3) AS last`,
  // An event holds a copy of its settlement. One that is still being tried stays.
  `WITH removed AS (
     DELETE FROM webhook_deliveries WHERE ctid = ANY (ARRAY(
       SELECT ctid FROM webhook_deliveries
       WHERE created_at >= coalesce($2::timestamptz, '-infinity') AND created_at < ${CUTOFF} AND status <> 'pending'
       ORDER BY created_at LIMIT $3 FOR UPDATE SKIP LOCKED)) RETURNING created_at)
   SELECT max(created_at)::text AS last FROM removed`,
];

/** Goes through the ledger once, or until `isStopping`. Any number of replicas may do so at once. */
export async function removeOlderThan(
  database: Database,
  days: number,
  isStopping = (): boolean => false,
): Promise<void> {
  for (const step of STEPS) {
    let last: string | null = null;
    while (!isStopping()) {
      const [row]: { last: string | null }[] = await database.query(step, [days, last, STEP.rows]);
      if (!row?.last) break;
      last = row.last;
      await sleep(STEP.pauseMs);
    }
  }
}

/** Runs now and then once a minute. Returns the function that stops it. */
export function startRetention(database: Database, days: number, log: Logger): () => Promise<void> {
  let stopping = false;
  const stop = repeat(
    () => removeOlderThan(database, days, () => stopping),
    EVERY_MS,
    (err) => log.warn({ err }, "removing old settlements failed"),
  );
  return () => {
    stopping = true;
    return stop();
  };
}
