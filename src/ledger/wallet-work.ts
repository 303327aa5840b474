import type { Database } from "../database/database.js";

/** What in the ledger may still need a wallet's key. */
export interface WalletWork {
  network: string;
  address: string;
  /** Payments that only this wallet can send. */
  queued: number;
  /** Transactions that are not mined. */
  pending: number;
  /** Transactions that a reorg could make pending again. */
  unfinalized: number;
}

/** Has a row only for a wallet with work. */
export function findWalletWork(database: Database): Promise<WalletWork[]> {
  return database.query<WalletWork>(
    `SELECT network, address,
       count(*) FILTER (WHERE status = 'queued')::int AS queued,
       count(*) FILTER (WHERE status = 'pending')::int AS pending,
       count(*) FILTER (WHERE status = 'mined')::int AS unfinalized
     FROM (SELECT network, sender COLLATE "C" AS address, status FROM settlements WHERE status = 'queued' AND step IS NULL
           UNION ALL SELECT network, wallet, status FROM transactions WHERE status = 'pending'
           UNION ALL SELECT network, wallet, status FROM transactions WHERE status = 'mined') AS work
     WHERE address IS NOT NULL GROUP BY 1, 2 ORDER BY 1, 2`,
  );
}

/** Transactions of the last hour, by wallet. */
export async function countRecent(database: Database, network: string): Promise<Map<string, number>> {
  const rows = await database.query<{ wallet: string; count: number }>(
    `SELECT wallet, count(*)::int FROM transactions
     WHERE network = $1 AND created_at > now() - interval '1 hour' GROUP BY 1`,
    [network],
  );
  return new Map(rows.map(({ wallet, count }) => [wallet, count]));
}
