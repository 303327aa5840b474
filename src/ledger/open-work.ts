// Queries about a network's unfinished settlements and transactions.
import { type Database, storable } from "../database/database.js";

export interface OpenWork {
  network: string;
  queued: boolean;
  pending: boolean;
  /** Time since the newest transaction that is not yet final was mined. Null if there is none. */
  minedAgoMs: number | null;
}

export function findOpenWork(database: Database, networks: string[]): Promise<OpenWork[]> {
  return database.query<OpenWork>(
    `SELECT n AS network,
       (SELECT min(funds_account) FROM settlements WHERE network = n AND status = 'queued') IS NOT NULL AS queued,
       (SELECT count(*) FROM transactions WHERE network = n AND status = 'pending') > 0 AS pending,
       (SELECT extract(epoch FROM now() - max(mined_at))::float8 * 1000 FROM transactions
        WHERE network = n AND status = 'mined') AS "minedAgoMs"
     FROM unnest($1::text[]) AS n`,
    [networks],
  );
}

/** Whether a payment to `payTo` is under way, or is a success that no caller has received. */
export async function hasUncollected(database: Database, network: string, payTo: string): Promise<boolean> {
  const rows = await database.query(
    `SELECT FROM settlements WHERE network = $1 AND pay_to IN ($2, lower($2)) AND status IN ('queued', 'submitted')
     UNION ALL
     SELECT FROM settlements WHERE network = $1 AND pay_to IN ($2, lower($2)) AND refund_of IS NULL
       AND status IN ('settled', 'finalized') AND delivered_at IS NULL
     LIMIT 1`,
    [network, storable(payTo)],
  );
  return rows.length > 0;
}

/** Deletes at most `limit` of the running totals that are down to zero, and resolves to how many. */
export async function deleteEmptyTotals(database: Database, limit: number): Promise<number> {
  const [row] = await database.query<{ count: number }>("SELECT delete_empty_totals($1) AS count", [limit]);
  return row?.count ?? 0;
}

/** For a local chain that has started from nothing: closes what was open on the old one, and keeps the records. */
export async function forgetChain(database: Database, network: string): Promise<void> {
  // The same channels come again on the new chain, and their steps must not be taken for retries. Nor may
  // they wait for the old chain's heights.
  await database.query(
    `UPDATE settlements SET key = CASE WHEN key LIKE '%:' || id THEN key ELSE key || ':' || id END, min_height = 0
     WHERE network = $1 AND step IS NOT NULL AND min_height > 0`,
    [network],
  );
  await database.query(
    `WITH nonces AS (DELETE FROM wallets WHERE network = $1),
     sent AS (
       UPDATE transactions SET status = CASE status WHEN 'mined' THEN 'finalized' ELSE 'dropped' END, raw = NULL
       WHERE network = $1 AND status IN ('pending', 'mined')),
     paid AS (UPDATE settlements SET status = 'finalized' WHERE network = $1 AND status = 'settled')
     UPDATE settlements SET status = 'failed', reason = 'settlement_timeout', message = 'The local chain was reset.'
     WHERE network = $1 AND status IN ('queued', 'submitted')`,
    [network],
  );
}
