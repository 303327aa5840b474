// Each seller's daily totals of requests, volume and gas, for `/v1/usage`.
import { z } from "zod";
import type { Database } from "../database/database.js";
import { CHANNEL_STEPS } from "../protocol/payment.js";
import type { Mode } from "./networks.js";
import type { View } from "./records.js";

const requestsSchema = z.object({
  requests: z.int(),
  refusals: z.int().describe("Answered 200, with a no."),
  errors: z.int().describe("Answered 400 or above."),
  meanMs: z.number(),
  maxMs: z.number(),
});

export const usageSchema = z.object({
  day: z.iso.date().describe("In UTC."),
  seller: z.string(),
  verify: requestsSchema,
  settle: requestsSchema,
  volume: z.array(
    z.object({
      network: z.string(),
      asset: z.string(),
      payments: z.int(),
      amount: z.string().describe("In the asset's smallest unit."),
      refunds: z.int(),
      refunded: z.string(),
    }),
  ),
  channels: z
    .array(
      z.object({
        network: z.string(),
        asset: z.string(),
        step: z.enum(CHANNEL_STEPS),
        count: z.int(),
        amount: z.string(),
      }),
    )
    .describe("What the steps of payment channels moved. `volume` counts only what they claimed."),
  gas: z.array(
    z.object({ network: z.string(), fee: z.string().describe("In the network's smallest unit.") }),
  ),
});

type Usage = z.infer<typeof usageSchema>;

export interface RequestCount {
  seller: string;
  /** Since 1970, in UTC. */
  day: number;
  mode: Mode;
  phase: "verify" | "settle";
  requests: number;
  refusals: number;
  errors: number;
  totalMs: number;
  maxMs: number;
}

const NO_REQUESTS = JSON.stringify({ requests: 0, refusals: 0, errors: 0, meanMs: 0, maxMs: 0 });

export async function addRequestCounts(database: Database, counts: RequestCount[]): Promise<void> {
  await database.query(
    `INSERT INTO request_counts AS c
     SELECT seller, date '1970-01-01' + day, mode, phase, requests, refusals, errors, "totalMs", "maxMs"
     FROM json_to_recordset($1) AS t(seller text, day integer, mode text, phase text, requests bigint,
       refusals bigint, errors bigint, "totalMs" float8, "maxMs" float8)
     ORDER BY 1, 2, 3, 4
     ON CONFLICT (seller_id, day, mode, phase) DO UPDATE SET requests = c.requests + excluded.requests,
       refusals = c.refusals + excluded.refusals, errors = c.errors + excluded.errors,
       total_ms = c.total_ms + excluded.total_ms, max_ms = greatest(c.max_ms, excluded.max_ms)`,
    [JSON.stringify(counts)],
  );
}

/** Sums at most `limit` rows of `volume_changes` into the daily volume, and resolves to how many it took. */
export async function foldVolume(database: Database, limit: number): Promise<number> {
  const [row] = await database.query<{ count: number }>(
    `WITH taken AS (
       DELETE FROM volume_changes
       WHERE ctid = ANY (ARRAY(SELECT ctid FROM volume_changes LIMIT $1 FOR UPDATE SKIP LOCKED)) RETURNING *),
     added AS (
       INSERT INTO volume AS v
       SELECT seller_id, day, network, asset, refund, sum(count), sum(amount) FROM taken
       GROUP BY 1, 2, 3, 4, 5 ORDER BY 1, 2, 3, 4, 5
       ON CONFLICT (seller_id, day, network, asset, refund)
       DO UPDATE SET count = v.count + excluded.count, amount = v.amount + excluded.amount)
     SELECT count(*)::integer FROM taken`,
    [limit],
  );
  return row?.count ?? 0;
}

/** One row for each seller and day with any activity, newest first. Both ends of the range are included. */
export function readUsage(
  database: Database,
  { seller, networks }: View,
  { mode, from, to }: { mode?: Mode; from: string; to: string },
): Promise<Usage[]> {
  const asked = "day BETWEEN $1 AND $2 AND ($3::text IS NULL OR seller_id = $3)";
  return database.query<Usage>(
    `WITH parts AS (
       SELECT day, seller_id, phase AS kind, '' AS place, json_build_object('requests', sum(requests),
         'refusals', sum(refusals), 'errors', sum(errors),
         'meanMs', round(sum(total_ms) / sum(requests)), 'maxMs', round(max(max_ms))) AS part
       FROM request_counts WHERE ${asked} AND mode = coalesce($5, mode) GROUP BY day, seller_id, phase
       UNION ALL
       SELECT day, seller_id, 'volume', network || asset, json_build_object('network', network, 'asset', asset,
         'payments', coalesce(sum(count) FILTER (WHERE NOT refund), 0),
         'amount', coalesce(sum(amount) FILTER (WHERE NOT refund), 0)::text,
         'refunds', coalesce(sum(count) FILTER (WHERE refund), 0),
         'refunded', coalesce(sum(amount) FILTER (WHERE refund), 0)::text)
       FROM (TABLE volume UNION ALL TABLE volume_changes) v
       WHERE ${asked} AND network = ANY ($4) GROUP BY day, seller_id, network, asset
       UNION ALL
       SELECT day, seller_id, 'channels', network || asset || step, json_build_object('network', network,
         'asset', asset, 'step', step, 'count', count, 'amount', amount::text)
       FROM channel_volume WHERE ${asked} AND network = ANY ($4)
       UNION ALL
       SELECT day, seller_id, 'gas', network COLLATE "C", json_build_object('network', network, 'fee', fee::text)
       FROM (SELECT day, coalesce(nullif(seller_id, ''), 'keyless') AS seller_id, network, fee FROM gas_spend) g
       WHERE ${asked} AND network = ANY ($4))
     SELECT to_char(day, 'YYYY-MM-DD') AS day, seller_name(seller_id) AS seller,
       coalesce(json_agg(part) FILTER (WHERE kind = 'verify') -> 0, $6) AS verify,
       coalesce(json_agg(part) FILTER (WHERE kind = 'settle') -> 0, $6) AS settle,
       coalesce(json_agg(part ORDER BY place) FILTER (WHERE kind = 'volume'), '[]') AS volume,
       coalesce(json_agg(part ORDER BY place) FILTER (WHERE kind = 'channels'), '[]') AS channels,
       coalesce(json_agg(part ORDER BY place) FILTER (WHERE kind = 'gas'), '[]') AS gas
     FROM parts GROUP BY parts.day, seller_id ORDER BY parts.day DESC, seller`,
    [from, to, seller, networks, mode, NO_REQUESTS],
  );
}
