// What a restore must know of the ledger: whether one is empty, and how an old one is kept from repeating a success.
import pg from "pg";

/** What a restored ledger cannot know, and has done about it. */
export interface Doubts {
  /** How many successes were withheld, and the oldest of them. */
  withheld: number;
  examples: { id: string; seller: string; status: string }[];
  /** Links with a limit that was not reached at the backup, and may have been since. */
  limitedLinks: string[];
}

/** The rows that a node writes by merely running and refusing. Any other row, in any table, is data. */
const NOT_DATA: Record<string, string> = {
  access_version: "true",
  assets: "true",
  networks: "true",
  pass_keys: "true",
  recent_refusals: "true",
  refusal_counts: "true",
  refusal_log: "true",
  request_counts: "true",
  sellers: "name = 'keyless' AND policy = '{}'",
  signer_reports: "true",
};

const EXAMPLES = 20;
const UNDELIVERED = "delivered_at IS NULL AND status <> 'failed'";

export async function tablesWithData(client: pg.Client, tables: string[]): Promise<string[]> {
  const found: string[] = [];
  for (const table of tables) {
    const { rowCount } = await client.query(
      `SELECT FROM ${pg.escapeIdentifier(table)} WHERE NOT (${NOT_DATA[table] ?? "false"}) LIMIT 1`,
    );
    if (rowCount) found.push(table);
  }
  return found;
}

/** The successes that a caller can still collect, now or once they are settled. */
export async function countUndelivered(client: pg.Client): Promise<number> {
  return (await client.query(`SELECT count(*)::integer FROM settlements WHERE ${UNDELIVERED}`)).rows[0].count;
}

/** For a ledger whose node may have gone on after the backup: it may have sent any payment, and delivered any success. */
export async function withholdSuccesses(client: pg.Client): Promise<Doubts> {
  // A queued payment may be paid by now. On EVM its spent nonce leads to its transaction. On Solana the check before
  // sending would refuse it, so `maybeSent` has it signed and looked for instead.
  await client.query(
    `UPDATE settlements SET signed = signed || '{"maybeSent": true}' WHERE status = 'queued' AND network LIKE 'solana:%'`,
  );
  // Two kinds may be told again: a success that only one Idempotency-Key can ever get, and a channel's claim or
  // settle, which buys nothing.
  const { rows } = await client.query(
    `WITH withheld AS (
       UPDATE settlements SET delivered_to = 'restore', delivered_at = now()
       WHERE ${UNDELIVERED} AND reserved_by_key IS NOT TRUE AND coalesce(step, '') NOT IN ('claim', 'settle')
       RETURNING id, seller_name(seller_id) AS seller, status)
     SELECT (SELECT count(*)::integer FROM withheld) AS withheld,
       ARRAY(SELECT to_json(w) FROM withheld w ORDER BY id LIMIT ${EXAMPLES}) AS examples,
       ARRAY(SELECT slug::text FROM links l WHERE max_payments IS NOT NULL AND link_status(l) = 'active'
             ORDER BY slug) AS "limitedLinks"`,
  );
  // Callers can still wait for those two kinds, and must not withdraw one that is paid.
  await client.query(
    "UPDATE settlements SET seen_spent = true WHERE status = 'queued' AND delivered_at IS NULL",
  );
  return rows[0];
}
