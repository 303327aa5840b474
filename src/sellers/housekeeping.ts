// Deletes expired rows and sums up the daily volume, once a minute.
import { repeat } from "../async/repeat.js";
import type { Database } from "../database/database.js";
import { deleteEmptyTotals } from "../ledger/open-work.js";
import { expiredRefusals } from "../ledger/refusal-log.js";
import { foldVolume } from "../ledger/usage.js";
import type { Logger } from "../telemetry/logger.js";

const EVERY_MS = 60_000;
/** Rows in one statement, which keeps each of them short. */
const BATCH = 10_000;

/** How long a link's goods may be given again, to the Idempotency-Key that they were given to. */
export const REPLAY_WINDOW = "interval '24 hours'";

/** What is deleted, and when. Daily volume and gas are kept, and settlements are left to ledger/retention.ts. */
const EXPIRED = {
  idempotency_keys: "created_at < now() - interval '24 hours'",
  webhook_deliveries: "created_at < now() - interval '7 days'",
  request_counts: "day < current_date - 400",
  // Longer than any call lasts.
  recent_refusals: "at < now() - interval '15 minutes'",
  removed_payments: "expires_at < now() - interval '7 days'",
  reverted_payments: "expires_at < now() - interval '1 day'",
  // Goods that were replaced or deleted, once no buyer can collect them.
  link_goods: `replaced AND NOT EXISTS (
    SELECT FROM link_purchases p JOIN settlements s ON s.id = p.settlement_id WHERE p.goods_id = link_goods.id
      AND s.status <> 'failed' AND coalesce(s.delivered_at > now() - ${REPLAY_WINDOW}, true))`,
  // Until then a replay must find the pass that it was first given.
  link_passes: `expires_at < now() - 2 * ${REPLAY_WINDOW}`,
  used_challenges: "created_at < now() - interval '1 hour'",
};

/** Any number of replicas may run it at once. Returns the function that stops it. */
export function startHousekeeping(
  database: Database,
  log: Logger,
  retentionDays?: number,
): () => Promise<void> {
  let stopping = false;

  async function purge(table: string, condition: string): Promise<number> {
    const deleted = await database.query(
      `DELETE FROM ${table} WHERE ctid = ANY (ARRAY(
         SELECT ctid FROM ${table} WHERE ${condition} LIMIT ${BATCH} FOR UPDATE SKIP LOCKED)) RETURNING 1`,
    );
    return deleted.length;
  }

  const tasks = [
    () => foldVolume(database, BATCH),
    () => deleteEmptyTotals(database, BATCH),
    ...Object.entries({ ...EXPIRED, ...expiredRefusals(retentionDays) }).map(
      (entry) => () => purge(...entry),
    ),
  ];

  async function tidy(): Promise<void> {
    for (const task of tasks) {
      for (let done = BATCH; done === BATCH && !stopping; ) done = await task();
    }
  }

  const stop = repeat(tidy, EVERY_MS, (err) => log.warn({ err }, "housekeeping failed"));
  return () => {
    stopping = true;
    return stop();
  };
}
