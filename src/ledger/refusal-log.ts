// The SQL of the log of refused requests: a count of them all by minute, and the newest few of each kind in full.
import { z } from "zod";
import type { Database } from "../database/database.js";
import { type Reason, reasons } from "../protocol/reasons/index.js";

/** A kind is a seller, a mode and a reason. Links' refusals are kinds of their own, since anybody can cause them. */
export const KEPT_OF_A_KIND = 100;
const KEPT_DAYS = 3;

/** As in the tables, where an unknown seller or mode is an empty string. */
interface Row {
  seller_id: string;
  mode: string;
  phase: string;
  reason: string;
}

export interface CountRow extends Row {
  minute: Date;
  process: string;
  count: number;
}

export interface EntryRow extends Row {
  id: string;
  at: Date;
  message: string;
  network?: string;
  payer?: string;
  pay_to?: string;
  asset?: string;
  amount?: string;
  link_id?: string;
  settlement_id?: string;
}

const claimed = z.string().nullable().describe("As the request claimed it.");

export const loggedRefusalSchema = z.object({
  id: z.string(),
  at: z.string(),
  seller: z.string().nullable().describe("Null if the caller's key was not accepted."),
  mode: z.string().nullable(),
  phase: z.string(),
  status: z.number().describe("The reason's HTTP status on `/verify` and `/settle`."),
  reason: z.string(),
  message: z.string().describe("It may quote the caller's text."),
  network: z.string().nullable(),
  payer: claimed,
  payTo: claimed,
  asset: z.string().nullable(),
  amount: claimed,
  link: z.string().nullable(),
  settlementId: z.string().nullable(),
});

type LoggedRefusal = z.infer<typeof loggedRefusalSchema>;

export interface RefusalFilter {
  seller?: string;
  mode?: string;
  phase?: string;
  reason?: string;
  /** Both are whole minutes. */
  from: Date;
  before?: Date;
}

export const daysOfRefusals = (retentionDays = KEPT_DAYS): number => Math.min(retentionDays, KEPT_DAYS);

/** For housekeeping: the condition under which each table's rows are deleted. */
export function expiredRefusals(retentionDays?: number): Record<string, string> {
  const cutoff = `now() - ${daysOfRefusals(retentionDays)} * interval '24 hours'`;
  return { refusal_log: `at < ${cutoff}`, refusal_counts: `minute < ${cutoff}` };
}

/** Safe to repeat, since a count is a process's whole count of its minute. */
export async function storeRefusals(
  database: Database,
  counts: CountRow[],
  entries: EntryRow[],
): Promise<void> {
  const kinds = await database.query(
    `WITH counted AS (
       INSERT INTO refusal_counts AS c SELECT * FROM json_populate_recordset(NULL::refusal_counts, $1)
       ON CONFLICT ON CONSTRAINT refusal_counts_pkey DO UPDATE SET count = greatest(c.count, excluded.count)),
     given AS (SELECT * FROM json_populate_recordset(NULL::refusal_log, $2)),
     logged AS (INSERT INTO refusal_log TABLE given ON CONFLICT DO NOTHING)
     SELECT DISTINCT seller_id, mode, reason, link_id IS NULL AS direct FROM given`,
    [JSON.stringify(counts), JSON.stringify(entries)],
  );
  await database.query(
    `DELETE FROM refusal_log WHERE id = ANY (ARRAY(SELECT id FROM refusal_log WHERE id = ANY (ARRAY(
       SELECT old.id FROM json_to_recordset($1) AS k(seller_id text, mode text, reason text, direct boolean), LATERAL (
         SELECT id FROM refusal_log r
         WHERE (r.seller_id, r.mode, r.reason, r.link_id IS NULL) = (k.seller_id, k.mode, k.reason, k.direct)
         ORDER BY id DESC OFFSET ${KEPT_OF_A_KIND}) old)) FOR UPDATE SKIP LOCKED))`,
    [JSON.stringify(kinds)],
  );
}

const matching = (time: string): string =>
  `($1::text IS NULL OR seller_id = $1) AND ($2::text IS NULL OR mode = $2) AND ($3::text IS NULL OR phase = $3)
   AND ($4::text IS NULL OR reason = $4) AND ${time} >= $5 AND ($6::timestamptz IS NULL OR ${time} < $6)`;

interface ReasonCount {
  reason: string;
  count: number;
}

/**
 * The counts, most frequent reason first, and the refusals, newest first from the one after `cursor`. One statement
 * reads both, so that they agree.
 */
export async function readRefusals(
  database: Database,
  { seller, mode, phase, reason, from, before }: RefusalFilter,
  limit: number,
  cursor?: string,
): Promise<{ counts: ReasonCount[]; refusals: LoggedRefusal[] }> {
  const [found] = await database.query<{
    counts: ReasonCount[] | null;
    rows: Omit<LoggedRefusal, "status">[] | null;
  }>(
    `SELECT
       (SELECT json_agg(c ORDER BY c.count DESC, c.reason) FROM (
         SELECT reason, sum(count) AS count FROM refusal_counts WHERE ${matching("minute")} GROUP BY reason) c
       ) AS counts,
       (SELECT json_agg(r ORDER BY r.id DESC) FROM (
         SELECT id, iso(at) AS at, CASE WHEN seller_id <> '' THEN seller_name(seller_id) END AS seller,
           nullif(mode, '') AS mode, phase, reason, message, network, payer, pay_to AS "payTo", asset, amount,
           link_id AS link, settlement_id AS "settlementId"
         FROM refusal_log WHERE ${matching("at")} AND ($7::uuid IS NULL OR id < $7) ORDER BY id DESC LIMIT $8) r
       ) AS rows`,
    [seller, mode, phase, reason, from, before, cursor, limit],
  );
  // A newer replica may have logged a reason that this one does not know.
  const refusals = (found?.rows ?? []).map((row) => ({
    ...row,
    status: reasons[row.reason as Reason] ?? 200,
  }));
  return { counts: found?.counts ?? [], refusals };
}
