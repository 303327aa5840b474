import { repeat } from "../async/repeat.js";
import type { Database } from "../database/database.js";
import type { Logger } from "../telemetry/logger.js";
import { REPLAY_WINDOW } from "./purchases.js";

const EVERY_MS = 600_000;

const STATEMENTS = [
  // Goods that were replaced or deleted, once no buyer can collect them.
  `DELETE FROM link_goods g WHERE replaced AND NOT EXISTS (
     SELECT FROM link_purchases p JOIN settlements s ON s.id = p.settlement_id
     WHERE p.goods_id = g.id AND s.status <> 'failed' AND coalesce(s.delivered_at > now() - ${REPLAY_WINDOW}, true))`,
  // Until then a replay must find the pass that it was first given.
  `DELETE FROM link_passes WHERE expires_at < now() - 2 * ${REPLAY_WINDOW}`,
  "DELETE FROM used_challenges WHERE created_at < now() - interval '1 hour'",
  // The catalogue drops entries that are not renewed.
  "UPDATE listings SET updated_at = now() WHERE link_id IS NOT NULL AND updated_at < now() - interval '1 day'",
];

/** Removes what links no longer need. Any number of replicas may run it. Returns the function that stops it. */
export function startTidying(database: Database, log: Logger): () => Promise<void> {
  async function tidy(): Promise<void> {
    for (const statement of STATEMENTS) await database.query(statement);
  }
  return repeat(tidy, EVERY_MS, (err) => log.warn({ err }, "links not tidied"));
}
