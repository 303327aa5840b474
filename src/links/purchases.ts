// The SQL of a link's purchases: finding a payment that was made before, and what it has bought.
import type { Database } from "../database/database.js";
import { REPLAY_WINDOW } from "../sellers/housekeeping.js";
import type { Deliver, Terms } from "./link.js";

/** A payment that has been admitted for a link. */
export interface Purchase extends Terms {
  /** Null if its goods are gone. */
  type: Deliver["type"] | null;
  /** Whether its goods may still be given again, to the Idempotency-Key that they were given to. */
  replayable: boolean;
}

export interface Goods {
  deliver: Deliver;
  body: Buffer | null;
}

/** Each costs a signature check, for a v1 payment. */
const MAX_EARLIER_TERMS = 20;

/** The terms on which the link has been paid on this network, the latest first. */
export function earlierTerms(database: Database, link: string, network: string): Promise<Terms[]> {
  return database.query<Terms>(
    `SELECT network, asset, pay_to AS "payTo", amount FROM link_totals WHERE link_id = $1 AND network = $2
     ORDER BY admitted_at DESC LIMIT ${MAX_EARLIER_TERMS}`,
    [link, network],
  );
}

/** The latest purchase on this link by a payment with one of these keys. */
export async function findPurchase(
  database: Database,
  link: string,
  network: string,
  keys: string[],
): Promise<Purchase | undefined> {
  const [purchase] = await database.query<Purchase>(
    `WITH found AS MATERIALIZED (
       SELECT s.*, p.goods_id FROM link_purchases p JOIN settlements s ON s.id = p.settlement_id WHERE p.key = ANY ($3))
     SELECT network, asset, pay_to AS "payTo", amount, (SELECT deliver ->> 'type' FROM link_goods WHERE id = goods_id) AS type,
       coalesce(delivered_at > now() - ${REPLAY_WINDOW}, true) AS replayable
     FROM found WHERE link_id = $1 AND network = $2 ORDER BY id DESC LIMIT 1`,
    [link, network, keys],
  );
  return purchase;
}

/**
 * What the link delivered when this settlement was admitted. For a proxy that is still one, the upstream and its
 * headers are today's, so that a seller can mend them for buyers who have paid.
 */
export async function goodsOf(database: Database, settlementId: string): Promise<Goods | undefined> {
  const [row] = await database.query<Goods & { current: Deliver | null }>(
    `SELECT g.deliver, g.body, (SELECT deliver FROM link_goods WHERE id = l.goods_id) AS current
     FROM link_purchases p JOIN link_goods g ON g.id = p.goods_id
       JOIN settlements s ON s.id = p.settlement_id JOIN links l ON l.id = s.link_id
     WHERE p.settlement_id = $1`,
    [settlementId],
  );
  if (row?.deliver.type !== "proxy" || row.current?.type !== "proxy") return row;
  return { deliver: { ...row.current, passSeconds: row.deliver.passSeconds }, body: null };
}
