// Reads settlements as sellers and the operator see them, for `/v1/settlements`.
import { z } from "zod";
import type { Database } from "../database/database.js";
import { CHANNEL_STEPS, type ChannelStep, type SettlementStatus } from "../protocol/payment.js";

export const statusSchema = z.enum(["queued", "submitted", "settled", "finalized", "failed"]);

/** What `record_of` returns. */
export const recordSchema = z.object({
  id: z.uuid(),
  createdAt: z.iso.datetime(),
  seller: z.string().describe("`keyless` for a caller without a key."),
  status: statusSchema,
  network: z.string().describe("A CAIP-2 id."),
  scheme: z.string(),
  asset: z.string(),
  amount: z.string().describe("In the asset's smallest unit."),
  payer: z.string(),
  payTo: z.string(),
  transaction: z.string().nullable(),
  logIndex: z.int().nullable(),
  explorerUrl: z.string().nullable(),
  fee: z.string().describe("Its share of the fees paid to carry it, in the network's smallest unit."),
  reason: z.string().nullable(),
  message: z.string().nullable(),
  reorged: z.boolean(),
  deliveredAt: z.iso.datetime().nullable().describe("When a caller was told of the success."),
  reference: z.string().nullable(),
  resource: z.string().nullable(),
  paymentIdentifier: z.string().nullable(),
  refundOf: z.uuid().nullable(),
  step: z.enum(CHANNEL_STEPS).nullable().describe("Set for a step of a payment channel."),
  channels: z.array(z.string()).nullable().describe("The ids of the channels that the step names."),
  claimed: z.string().nullable().describe("What the seller earned by the step."),
  link: z.string().nullable().describe("The id of the payment link that it paid for."),
});

export const detailSchema = recordSchema.extend({
  history: z.array(
    z.object({
      status: statusSchema,
      at: z.iso.datetime(),
      transaction: z.string().optional(),
      reason: z.string().optional(),
    }),
  ),
  refunded: z.string().describe("The sum of its refunds, those under way included."),
});

export type SettlementRecord = z.infer<typeof recordSchema>;
export type SettlementDetail = z.infer<typeof detailSchema>;

/** Whose records, and on which networks. */
export interface View {
  /** A seller's id. Unset: every seller's records. */
  seller?: string;
  /** CAIP-2 ids. */
  networks: string[];
}

interface Filter {
  id?: string;
  status?: SettlementStatus;
  unfailed?: boolean;
  payer?: string;
  payTo?: string;
  transaction?: string;
  reference?: string;
  paymentIdentifier?: string;
  refundOf?: string;
  link?: string;
  step?: ChannelStep;
  channel?: string;
  /** Successes that no caller received. A refund is never one, since nothing is owed for it. */
  undelivered?: boolean;
  from?: Date;
  to?: Date;
  /** Only settlements older than the one with this id. */
  cursor?: string;
}

/** The statuses that share their indexes. Each group is searched alone, so that the planner can use them. */
const GROUPS: SettlementStatus[][] = [["queued", "submitted"], ["settled"], ["finalized", "failed"]];
const SELLER = "coalesce(seller_id, 'keyless')";
/** An id holds the time by its node's clock, and `created_at` by the database's. */
const CLOCK_SLACK_MS = 60_000;

/** The lowest settlement id that can be made at this time. Ids are UUIDv7, so they sort by time. */
export function firstIdAt(epochMs: number): string {
  return Math.max(epochMs, 0).toString(16).padStart(12, "0").padEnd(32, "0");
}

/** The statement behind `listRecords`. Only constants are written into it. */
function recordsQuery(view: View, filter: Filter, limit: number): [string, unknown[]] | undefined {
  const params: unknown[] = [];
  const bind = (value: unknown): string => `$${params.push(value)}`;
  const { from, to, status: wanted, undelivered, payer, payTo, transaction, reference, refundOf } = filter;
  // Each of these filters has its own index, but the planner prefers one that is already in id order, and may then
  // scan a million rows. So with such a filter, the seller and the network are compared in forms that keep it from
  // using `settlements_by_seller` or the primary key for the order.
  const narrow =
    undelivered ||
    payer ||
    payTo ||
    transaction ||
    reference ||
    refundOf ||
    filter.link ||
    filter.step ||
    filter.channel;
  const comparisons: [string, unknown][] = [
    [narrow ? `${SELLER} || '' =` : `${SELLER} =`, view.seller],
    ["id =", filter.id],
    ["payer =", payer],
    ["pay_to =", payTo],
    ["transaction_hash =", transaction],
    ["reference =", reference],
    ["payment_identifier =", filter.paymentIdentifier],
    ["refund_of =", refundOf],
    ["link_id =", filter.link],
    ["step =", filter.step],
    ["channels @>", filter.channel && [filter.channel]],
    ["id <", filter.cursor],
    ["created_at >=", from],
    ["id >=", from && firstIdAt(from.getTime() - CLOCK_SLACK_MS)],
    ["created_at <", to],
    ["id <", to && firstIdAt(to.getTime() + CLOCK_SLACK_MS)],
  ];
  const conditions = comparisons.flatMap(([test, value]) =>
    value === undefined ? [] : `${test} ${bind(value)}`,
  );
  if (undelivered) conditions.push("delivered_at IS NULL AND refund_of IS NULL");
  if (filter.unfailed) conditions.push("status <> 'failed'");

  const matches = (status: SettlementStatus): boolean =>
    status === (wanted ?? status) && (!undelivered || status === "settled" || status === "finalized");
  const groups = GROUPS.map((group) => group.filter(matches)).filter((group) => group.length > 0);
  const newest = `id DESC LIMIT ${bind(limit)}`;
  const searches = view.networks.flatMap((network) =>
    groups.map((group) => {
      const id = bind(network);
      const on = narrow ? `network BETWEEN ${id} AND ${id}` : `network = ${id}`;
      const where = [on, `status IN ('${group.join("', '")}')`, ...conditions].join(" AND ");
      return `(SELECT id FROM settlements WHERE ${where} ORDER BY network DESC, ${newest})`;
    }),
  );
  if (searches.length === 0) return undefined;
  const sql = `SELECT record_of(s, (SELECT explorer FROM networks WHERE id = s.network)) AS record
    FROM settlements s WHERE id = ANY (ARRAY(SELECT id FROM (${searches.join(" UNION ALL ")}) found ORDER BY ${newest}))
    ORDER BY id DESC`;
  return [sql, params];
}

/** Newest first. */
export async function listRecords(
  database: Database,
  view: View,
  filter: Filter,
  limit: number,
): Promise<SettlementRecord[]> {
  const query = recordsQuery(view, filter, limit);
  const rows = query ? await database.query<{ record: SettlementRecord }>(...query) : [];
  return rows.map((row) => row.record);
}

export async function findRecord(
  database: Database,
  view: View,
  id: string,
): Promise<SettlementDetail | undefined> {
  const [row] = await database.query<{
    record: SettlementRecord;
    history: { status: SettlementStatus; at: number }[];
    refunded: string;
  }>(
    `SELECT record_of(s, (SELECT explorer FROM networks WHERE id = s.network)) AS record, history,
       (SELECT coalesce(sum(amount), 0) FROM settlements WHERE refund_of = s.id AND status <> 'failed') AS refunded
     FROM settlements s WHERE id = $1 AND network = ANY ($2) AND ${SELLER} = coalesce($3, ${SELLER})`,
    [id, view.networks, view.seller],
  );
  if (!row) return undefined;
  const history = row.history.map((entry) => ({ ...entry, at: new Date(entry.at).toISOString() }));
  return { ...row.record, history, refunded: row.refunded };
}
