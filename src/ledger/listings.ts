// Stores and searches the Bazaar catalogue.
import { coalesce } from "../async/coalesce.js";
import type { Database } from "../database/database.js";
import type { Fields } from "../protocol/payment.js";

export const MAX_PER_RECIPIENT = 500;
export const MAX_PER_SELLER = 10_000;

export interface Listing {
  /** Listings with the same `entry` replace each other. */
  entry: string;
  sellerId: string | null;
  payTo: string;
  /** The CAIP-2 id. */
  network: string;
  scheme: string;
  type: string;
  /** What the discovery routes show. */
  item: Fields;
  /** What a search looks through. */
  text: string;
}

interface Draft {
  settlementId: string;
  digest: string;
  listing: Listing;
}

export type DraftVerdict = "drafted" | "payment_used" | "recipient_full" | "seller_full";

export interface Selection {
  /** Any of its words may match. The best matches come first. */
  query?: string;
  type?: string;
  payTo?: string;
  scheme?: string;
  network?: string;
  extensions?: string;
  limit: number;
  offset: number;
}

export interface Page {
  items: Fields[];
  total: number;
}

/** Each method uses one database connection at most, so that the catalogue cannot starve payments of them. */
export interface Listings {
  /** Whether the catalogue shows this declaration. False once the listing is a day old, so that a payment renews it. */
  isCurrent(digest: string): Promise<boolean>;
  /** Once drafted, a listing appears if and when its settlement is paid. Safe to repeat. */
  draft(draft: Draft): Promise<DraftVerdict>;
  publish(): Promise<void>;
  select(selection: Selection): Promise<Page>;
}

/**
 * Splits on punctuation, since Postgres would index a URL or `get_weather.v2` as one word. This also removes every
 * character that Postgres cannot store.
 */
export const wordsOf = (text: string): string => text.replace(/[^\p{L}\p{M}\p{N}]+/gu, " ");

const recipientOf = (address: string): string => (/^0x/i.test(address) ? address.toLowerCase() : address);

function draftRow({ settlementId, digest, listing }: Draft): Fields {
  const { entry, network, scheme, type } = listing;
  return {
    settlement_id: settlementId,
    entry,
    digest,
    seller_id: listing.sellerId ?? "",
    pay_to: recipientOf(listing.payTo),
    network,
    scheme,
    type,
    item: JSON.stringify(listing.item),
    words: wordsOf(listing.text),
  };
}

const SELECT_PAGE = `
  WITH matches AS (
    SELECT settlement_id, place, ts_rank(words, terms) AS rank
    FROM listings, CAST(replace(plainto_tsquery('english', $1)::text, '&', '|') AS tsquery) AS terms
    WHERE published AND ($1 IS NULL OR words @@ terms)
      AND type = coalesce($2, type) AND pay_to = coalesce($3, pay_to) AND scheme = coalesce($4, scheme)
      AND (link_id IS NULL OR (SELECT link_status(l) FROM links l WHERE id = link_id) = 'active')
      AND network = coalesce($5, network) AND coalesce($6, 'bazaar') = 'bazaar'),
  page AS (SELECT * FROM matches ORDER BY rank DESC, place LIMIT $7 OFFSET $8)
  SELECT (SELECT count(*)::integer FROM matches) AS total,
    (SELECT coalesce(json_agg(json_build_object('item', item, 'at', updated_at) ORDER BY rank DESC, page.place), '[]')
     FROM page JOIN listings USING (settlement_id)) AS rows`;

interface PageRow {
  total: number;
  rows: { item: string; at: string }[];
}

/** The functions that write are in `migrations/functions/discovery.sql`. */
export function createListings(database: Database): Listings {
  const publish = coalesce<void, void>(
    async () => {
      await database.query("SELECT publish_listings()");
      return [];
    },
    { size: Number.POSITIVE_INFINITY, concurrency: 1 },
  );

  async function readPage(selection: Selection): Promise<Page> {
    const { query, type, payTo, scheme, network, extensions, limit, offset } = selection;
    const filters = [type, payTo && recipientOf(payTo), scheme, network, extensions];
    const [page] = await database.query<PageRow>(SELECT_PAGE, [
      query && wordsOf(query),
      ...filters,
      limit,
      offset,
    ]);
    const { total, rows } = page as PageRow;
    return {
      total,
      items: rows.map(({ item, at }) => ({ ...JSON.parse(item), lastUpdated: new Date(at).toISOString() })),
    };
  }
  const read = coalesce((one: Selection[]) => Promise.all(one.map(readPage)), { size: 1, concurrency: 1 });

  return {
    publish,

    isCurrent: coalesce(
      async (digests) => {
        // A listing is not current if a different draft of the same entry is about to replace it.
        const rows = await database.query<{ digest: string }>(
          `SELECT digest FROM listings l
           WHERE digest = ANY ($1) AND published AND updated_at > now() - interval '1 day'
             AND NOT EXISTS (SELECT FROM listings WHERE entry = l.entry AND digest <> l.digest)`,
          [[...new Set(digests)]],
        );
        const current = new Set(rows.map(({ digest }) => digest));
        return digests.map((digest) => current.has(digest));
      },
      { size: 1000, concurrency: 1 },
    ),

    draft: coalesce(
      async (drafts) => {
        const rows = await database.query<{ verdict: DraftVerdict }>(
          "SELECT draft_listings($1, $2, $3) AS verdict",
          [JSON.stringify(drafts.map(draftRow)), MAX_PER_RECIPIENT, MAX_PER_SELLER],
        );
        return rows.map(({ verdict }) => verdict);
      },
      { size: 50, concurrency: 1 },
    ),

    async select(selection) {
      // Publishing first lets a seller that was told of a success find its listing, even if that replica has died.
      await publish();
      return read(selection);
    },
  };
}

/** The catalogue drops entries that are not renewed. Those of links stay for as long as a node serves links. */
export async function renewLinkListings(database: Database): Promise<void> {
  await database.query(
    "UPDATE listings SET updated_at = now() WHERE link_id IS NOT NULL AND updated_at < now() - interval '1 day'",
  );
}
