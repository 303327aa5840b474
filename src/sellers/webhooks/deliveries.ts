// The stored deliveries of webhook events: which are due, and when a failed one is tried again.
import { z } from "zod";
import type { Database } from "../../database/database.js";
import { recordSchema } from "../../ledger/records.js";
import type { Reply } from "../outbound.js";

export const deliverySchema = z.object({
  id: z.string().describe("Sent as `webhook-id`, the same on every attempt."),
  status: z.enum(["pending", "delivered", "failed"]),
  attempts: z.int(),
  nextAttemptAt: z.iso.datetime().nullable(),
  lastStatus: z.int().nullable().describe("The HTTP status that the last attempt got."),
  lastProblem: z.enum(["timeout", "connection_failed", "private_address"]).nullable(),
  event: z.object({
    type: z.string(),
    timestamp: z.iso.datetime(),
    data: recordSchema.extend({ refund: recordSchema.optional() }),
  }),
});

type Delivery = z.infer<typeof deliverySchema>;

/** A delivery that this process is to attempt now. */
export interface Attempt {
  id: string;
  /** This one included. */
  attempts: number;
  url: string;
  secret: string;
  body: string;
}

/** The wait after each failed attempt. With the last attempt that is ten, over about 28 hours. */
const BACKOFF_SECONDS = [1, 5, 30, 300, 1800, 7200, 18_000, 36_000, 36_000];
/** An attempt whose process died is made again after this. */
const LEASE_SECONDS = 20;
const AT_ONCE = 16;
const LONGEST_PAUSE_SECONDS = 60;

const DUE = "status = 'pending' AND next_attempt_at <= now()";
const COLUMNS = `id, status, attempts, CASE WHEN status = 'pending' THEN iso(next_attempt_at) END AS "nextAttemptAt",
  last_status AS "lastStatus", last_problem AS "lastProblem", event`;

export const isDelivered = (reply: Reply): boolean =>
  "status" in reply && reply.status >= 200 && reply.status < 300;

/** Newest first. */
export function listDeliveries(
  database: Database,
  webhookId: string,
  { status, cursor }: { status?: Delivery["status"]; cursor?: string },
  limit: number,
): Promise<Delivery[]> {
  return database.query<Delivery>(
    `SELECT ${COLUMNS} FROM webhook_deliveries
     WHERE webhook_id = $1 AND ($2::text IS NULL OR status = $2) AND ($3::text IS NULL OR id < $3)
     ORDER BY id DESC LIMIT $4`,
    [webhookId, status, cursor, limit],
  );
}

/** Starts a delivery's attempts anew, and at once. */
export async function redeliver(
  database: Database,
  webhookId: string,
  id: string,
): Promise<Delivery | undefined> {
  const [delivery] = await database.query<Delivery>(
    `WITH resumed AS (UPDATE webhooks SET paused_until = now() WHERE id = $1)
     UPDATE webhook_deliveries SET status = 'pending', attempts = 0, next_attempt_at = now()
     WHERE webhook_id = $1 AND id = $2 RETURNING ${COLUMNS}`,
    [webhookId, id],
  );
  return delivery;
}

export async function webhooksWithWork(database: Database): Promise<string[]> {
  const rows = await database.query<{ id: string }>(
    `SELECT w.id FROM webhooks w, LATERAL (
       SELECT FROM webhook_deliveries WHERE webhook_id = w.id AND ${DUE} ORDER BY next_attempt_at LIMIT 1) due
     WHERE paused_until <= now()`,
  );
  return rows.map((row) => row.id);
}

/**
 * Leases the deliveries that are due. A receiver that has stopped answering gets one at a time, so that the others do
 * not use up their attempts.
 */
export function takeAttempts(database: Database, webhookId: string): Promise<Attempt[]> {
  return database.query<Attempt>(
    `WITH hook AS (SELECT url, secret, silences FROM webhooks WHERE id = $1 AND paused_until <= now())
     UPDATE webhook_deliveries SET attempts = attempts + 1, next_attempt_at = now() + interval '${LEASE_SECONDS} s'
     FROM hook WHERE webhook_id = $1 AND id = ANY (ARRAY(
       SELECT id FROM webhook_deliveries WHERE webhook_id = $1 AND ${DUE} ORDER BY next_attempt_at
       LIMIT coalesce((SELECT CASE silences WHEN 0 THEN ${AT_ONCE} ELSE 1 END FROM hook), 0) FOR UPDATE SKIP LOCKED))
     RETURNING id, attempts, url, secret, event::text AS body`,
    [webhookId],
  );
}

/** A round in which the receiver answered nothing also pauses the webhook, for longer each time. */
export async function recordAttempts(
  database: Database,
  webhookId: string,
  results: [Attempt, Reply][],
): Promise<void> {
  const rows = results.map(([{ id, attempts }, reply]) => {
    const code = "status" in reply ? reply.status : undefined;
    const wait = BACKOFF_SECONDS[attempts - 1];
    const status = isDelivered(reply) ? "delivered" : wait ? "pending" : "failed";
    return { id, attempts, status, wait, code, problem: "problem" in reply ? reply.problem : undefined };
  });
  await database.query(
    `WITH hook AS (
       UPDATE webhooks SET silences = CASE WHEN $3 THEN least(silences + 1, 10) ELSE 0 END,
         paused_until = now() + CASE WHEN $3 THEN least(2 ^ silences, ${LONGEST_PAUSE_SECONDS}) ELSE 0 END * interval '1 s'
       WHERE id = $1 AND ($3 OR silences > 0))
     UPDATE webhook_deliveries d SET status = t.status, last_status = t.code, last_problem = t.problem,
       next_attempt_at = now() + coalesce(t.wait, 0) * interval '1 s'
     FROM json_to_recordset($2) AS t(id text, attempts integer, status text, wait integer, code integer, problem text)
     WHERE d.webhook_id = $1 AND d.id = t.id AND d.attempts = t.attempts`,
    [webhookId, JSON.stringify(rows), rows.every((row) => row.problem)],
  );
}
