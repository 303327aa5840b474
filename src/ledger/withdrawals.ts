// Records the transfers that empty retired wallets. They are followed like any other transaction.
import type { Database } from "../database/database.js";
import type { NewTransaction } from "../protocol/book.js";

interface StoredTransaction {
  status: "pending" | "mined" | "finalized" | "dropped";
  /** Of its latest attempt, or of the one that was mined. */
  hash: string;
  /** That attempt only uses up the nonce. */
  cancels: boolean;
}

/** Resolves to the transaction's id, or to nothing if the wallet has work. Only with an id may it be broadcast. */
export async function recordWithdrawal(
  database: Database,
  network: string,
  { wallet, nonce, attempt, raw }: NewTransaction<unknown>,
): Promise<string | undefined> {
  const draft = JSON.stringify({ wallet, nonce: nonce?.value, after: nonce?.after, attempt });
  const [row] = await database.query<{ id: string | null }>("SELECT submit_withdrawal($1, $2, $3) AS id", [
    network,
    draft,
    raw,
  ]);
  return row?.id ?? undefined;
}

export async function readWithdrawal(database: Database, id: string): Promise<StoredTransaction> {
  const [row] = await database.query<StoredTransaction>(
    `SELECT status, hash, attempts @> jsonb_build_array(jsonb_build_object('hash', hash, 'cancels', true)) AS cancels
     FROM transactions WHERE id = $1`,
    [id],
  );
  return row as StoredTransaction;
}
