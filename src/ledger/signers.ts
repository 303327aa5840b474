// What replicas share about remote signers: whether each works, and the signatures that were already sent.
import { randomUUID } from "node:crypto";
import type { Database } from "../database/database.js";
import type { SignerReport } from "../protocol/signing.js";

interface SignerReports {
  /** Says whether each signer works in this process, by address. It writes only what has changed or is getting old. */
  publish(own: Map<string, boolean>): Promise<void>;
  /** Leaves out the workers that have not renewed their reports, since they are dead or frozen. */
  ofOthers(): Promise<SignerReport[]>;
  withdraw(): Promise<void>;
}

const RENEW_MS = 4000;
const LIFETIME = "interval '12 seconds'";

export function createSignerReports(database: Database): SignerReports {
  const replica = randomUUID();
  let last: { text: string; at: number } | undefined;

  return {
    async publish(own) {
      const text = JSON.stringify([...own]);
      if (own.size === 0 || (text === last?.text && Date.now() - last.at < RENEW_MS)) return;
      await database.query(
        `WITH old AS (DELETE FROM signer_reports WHERE replica <> $1 AND reported_at < now() - interval '1 hour')
         INSERT INTO signer_reports (replica, address, works) SELECT $1, * FROM unnest($2::text[], $3::boolean[])
         ON CONFLICT (replica, address) DO UPDATE SET works = excluded.works, reported_at = now()`,
        [replica, [...own.keys()], [...own.values()]],
      );
      last = { text, at: Date.now() };
    },

    ofOthers: () =>
      database.query<SignerReport>(
        `SELECT address, bool_or(works) AS works, bool_or(NOT works) AS fails FROM signer_reports
         WHERE replica <> $1 AND reported_at > now() - ${LIFETIME} GROUP BY address`,
        [replica],
      ),

    async withdraw() {
      if (last) await database.query("DELETE FROM signer_reports WHERE replica = $1", [replica]);
    },
  };
}

/** By payment key: the hash of the transaction that was sent for a settlement which has since failed. */
export async function findEarlierHashes(
  database: Database,
  network: string,
  keys: string[],
): Promise<Map<string, string>> {
  // The network is compared afterwards, so that the index of keys is the only one that fits.
  const rows = await database.query<{ network: string; key: string; hash: string }>(
    `SELECT network, key, transaction_hash AS hash FROM unnest($1::text[]) AS wanted, LATERAL (
       SELECT network, key, transaction_hash FROM settlements
       WHERE key = wanted AND status = 'failed' AND transaction_hash IS NOT NULL OFFSET 0) s`,
    [keys],
  );
  return new Map(rows.filter((row) => row.network === network).map(({ key, hash }) => [key, hash]));
}
