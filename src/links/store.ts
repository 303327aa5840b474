// Reads and writes links. The functions that it calls are in migrations/functions/links.sql.
import { coalesce } from "../async/coalesce.js";
import type { Database } from "../database/database.js";
import type { Mode } from "../ledger/networks.js";
import type { Fields } from "../protocol/payment.js";
import type { Link, LinkFields } from "./link.js";
import type { ShownLink } from "./schema.js";

export type CountedLink = Link & Pick<ShownLink, "payments" | "pending" | "earnings">;

interface Selection {
  /** Unset for the operator. */
  seller?: string;
  mode?: Mode;
  id?: string;
  /** Only links older than the one with this id. */
  cursor?: string;
}

/** For each seller. */
export const MAX_LISTED = 500;

const COLUMNS = `l.id, slug, seller_id AS seller, seller_name(seller_id) AS "sellerName", mode,
  title, description, metadata, price, accepts, deliver,
  max_payments AS "maxPayments", iso(expires_at) AS "expiresAt", disabled, listed, deleted, revision, secret,
  link_status(l) AS status, iso(created_at) AS "createdAt"`;
/** A deleted link's goods may be gone. */
const LINKS = "links l LEFT JOIN link_goods g ON g.id = l.goods_id";

/** Anybody may ask for a link, so all who do share two connections. Deleted links are found too. */
export function createFinder(database: Database): (slug: string) => Promise<Link | undefined> {
  return coalesce(
    async (slugs: string[]) => {
      const folded = slugs.map((slug) => slug.toLowerCase());
      const sql = `SELECT ${COLUMNS} FROM ${LINKS} WHERE lower(slug) = ANY ($1)`;
      const links = await database.query<Link>(sql, [folded]);
      const bySlug = new Map(links.map((link) => [link.slug.toLowerCase(), link]));
      return folded.map((slug) => bySlug.get(slug));
    },
    { size: 200, concurrency: 2 },
  );
}

/** Newest first. */
export function listLinks(database: Database, selection: Selection, limit: number): Promise<CountedLink[]> {
  const { seller, mode, id, cursor } = selection;
  return database.query<CountedLink>(
    `SELECT ${COLUMNS}, totals.* FROM ${LINKS}, LATERAL (
       SELECT coalesce(sum(paid), 0)::float8 AS payments, coalesce(sum(pending), 0)::float8 AS pending,
         coalesce(json_agg(json_build_object('network', network, 'asset', asset, 'amount', earned::text,
           'refunded', refunded::text) ORDER BY network, asset) FILTER (WHERE paid > 0), '[]') AS earnings
       FROM (SELECT network, asset, sum(paid) AS paid, sum(pending) AS pending, sum(paid * amount) AS earned,
               sum(refunded) AS refunded
             FROM link_totals WHERE link_id = l.id GROUP BY network, asset) by_asset) totals
     WHERE NOT deleted AND ($1::text IS NULL OR seller_id = $1) AND ($2::text IS NULL OR mode = $2)
       AND ($3::text IS NULL OR l.id = $3) AND ($4::text IS NULL OR l.id < $4)
     ORDER BY l.id DESC LIMIT $5`,
    [seller, mode, id, cursor, limit],
  );
}

/** `goods` is set if `link.deliver` is new. `stale`: the link has changed since it was read. */
export async function saveLink(
  database: Database,
  link: LinkFields,
  goods: { body?: Buffer } | undefined,
  catalogueEntries: Fields[],
): Promise<"saved" | "stale" | "slug_taken" | "catalogue_full"> {
  const { seller, maxPayments, expiresAt, deliver, ...same } = link;
  const row = { ...same, seller_id: seller, max_payments: maxPayments, expires_at: expiresAt };
  const [result] = await database.query<{ verdict: "saved" }>(
    "SELECT save_link($1, $2, $3, $4, $5) AS verdict",
    [
      JSON.stringify(row),
      goods && JSON.stringify(deliver),
      goods?.body,
      JSON.stringify(catalogueEntries),
      MAX_LISTED,
    ],
  );
  return (result as { verdict: "saved" }).verdict;
}
