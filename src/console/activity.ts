// The figures behind the console's charts, read from the ledger.
import type { Database } from "../database/database.js";
import { firstIdAt } from "../ledger/records.js";
import type { Activity } from "./page/wire.js";

/** At a high rate the period shrinks to hold no more than this, so the figures stay exact and the work bounded. */
const MAX_ROWS = 20_000;
const MAX_STEPS = 60;
const STEPS_MS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800].map((seconds) => seconds * 1000);
/** An id starts with the millisecond of its admission, so the primary key serves as an index of time. */
const ADMITTED_MS = "('x' || encode(substr(uuid_send(id), 1, 6), 'hex'))::bit(48)::bigint";

type Period = Pick<Activity, "from" | "to" | "stepMs" | "shortened">;

async function choosePeriod(database: Database, spanMs: number): Promise<Period> {
  const to = Date.now();
  // With a lower bound too, a planner without statistics would read and sort the whole range.
  const [excess] = await database.query<{ at: string }>(
    `SELECT ${ADMITTED_MS} AS at FROM (SELECT id FROM settlements WHERE id < $1 ORDER BY id DESC OFFSET $2 LIMIT 1) s`,
    [firstIdAt(to), MAX_ROWS],
  );
  const earliest = Math.max(to - spanMs, excess ? Number(excess.at) + 1 : 0);
  const stepMs = STEPS_MS.find((ms) => ms * MAX_STEPS >= to - earliest) ?? Math.max(...STEPS_MS);
  // Steps start on round times, so that a finished one reads the same at every look.
  const round = Math.ceil(earliest / stepMs) * stepMs;
  return { from: round < to ? round : earliest, to, stepMs, shortened: earliest > to - spanMs };
}

/** What became of the settlements admitted in the last `spanMs`, and what is open now. */
export async function readActivity(
  database: Database,
  networks: string[],
  spanMs: number,
): Promise<Activity> {
  const period = await choosePeriod(database, spanMs);
  const outcomes = `count(*) FILTER (WHERE paid) AS settled, count(*) FILTER (WHERE failed) AS failed,
    percentile_disc(0.5) WITHIN GROUP (ORDER BY ms) AS "medianMs",
    percentile_disc(0.95) WITHIN GROUP (ORDER BY ms) AS "p95Ms"`;
  const [figures] = await database.query<Omit<Activity, keyof Period>>(
    `WITH ranged AS MATERIALIZED (
       SELECT (${ADMITTED_MS} - $3) / $4 AS step, network, asset, amount, fee, transaction_id,
         step AS channel_step, coalesce(claimed, amount) AS revenue,
         refund_of IS NOT NULL AS refund, status IN ('settled', 'finalized') AS paid, status = 'failed' AS failed,
         CASE WHEN status IN ('settled', 'finalized') THEN
           jsonb_path_query_first(history, '$[*] ? (@.status == "settled").at')::bigint - (history -> 0 -> 'at')::bigint
         END AS ms
       FROM settlements WHERE id >= $1 AND id < $2),
     recent AS NOT MATERIALIZED (SELECT * FROM ranged WHERE network = ANY ($5)),
     costs AS (
       SELECT network, step, count(*) FILTER (WHERE paid) AS settled, sum(fee) AS fees FROM recent GROUP BY 1, 2),
     carried AS (
       SELECT network, count(DISTINCT transaction_id) AS transactions FROM recent WHERE paid GROUP BY 1),
     volumes AS (SELECT network, asset, sum(revenue) AS amount FROM recent WHERE paid AND NOT refund GROUP BY 1, 2),
     channel_steps AS (
       SELECT network, asset, channel_step, count(*), sum(amount) AS amount, sum(revenue) AS claimed
       FROM recent WHERE paid AND channel_step IS NOT NULL GROUP BY 1, 2, 3)
     SELECT (SELECT to_json(t) FROM (SELECT ${outcomes} FROM recent) t) AS total,
       (SELECT coalesce(json_object_agg(step, to_jsonb(t) - 'step'), '{}')
        FROM (SELECT step, ${outcomes} FROM recent GROUP BY step) t) AS steps,
       (SELECT json_object_agg(n, json_build_object(
          'settled', c.settled, 'fees', c.fees, 'steps', c.steps,
          'transactions', coalesce((SELECT transactions FROM carried WHERE network = n), 0),
          'volume', (SELECT coalesce(json_object_agg(asset, amount::text), '{}') FROM volumes WHERE network = n),
          'channels', (SELECT coalesce(json_agg(json_build_object('asset', asset, 'step', channel_step, 'count', count,
              'amount', amount::text, 'claimed', claimed::text)), '[]') FROM channel_steps WHERE network = n),
          'queued', q.queued, 'submitted', q.submitted, 'oldestMs', q.oldest))
        FROM unnest($5::text[]) AS n,
          LATERAL (SELECT coalesce(sum(settled), 0) AS settled, coalesce(sum(fees), 0)::text AS fees,
              coalesce(json_object_agg(step, json_build_object('settled', settled, 'fees', fees::text)), '{}') AS steps
            FROM costs WHERE network = n) c,
          LATERAL (SELECT count(*) FILTER (WHERE status = 'queued') AS queued,
              count(*) FILTER (WHERE status = 'submitted') AS submitted,
              round(extract(epoch FROM now() - min(created_at)) * 1000) AS oldest
            FROM settlements WHERE network = n AND status IN ('queued', 'submitted')) q) AS networks`,
    [firstIdAt(period.from), firstIdAt(period.to), period.from, period.stepMs, networks],
  );
  return { ...period, ...(figures as Omit<Activity, keyof Period>) };
}
