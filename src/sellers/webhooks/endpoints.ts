import { randomBytes } from "node:crypto";
import { z } from "zod";
import type { Database } from "../../database/database.js";
import { Refusal } from "../../protocol/errors.js";
import type { KeyAccount } from "../directory.js";
import { plainText } from "../fields.js";

/** For each seller and mode. */
const MAX_WEBHOOKS = 5;

const eventSchema = z.enum([
  "settlement.submitted",
  "settlement.settled",
  "settlement.finalized",
  "settlement.failed",
  "settlement.reorged",
  "settlement.refunded",
]);

export const newWebhookSchema = z.strictObject({
  url: plainText(2048).refine(
    (url) => /^https?:\/\//i.test(url) && URL.canParse(url),
    "must be a URL that starts with https:// or http://",
  ),
  events: z.array(eventSchema).min(1, "must name at least one event").default(eventSchema.options),
});

export const webhookSchema = z.object({
  id: z.string(),
  url: z.string(),
  events: z.array(eventSchema),
  createdAt: z.iso.datetime(),
});

export type Webhook = z.infer<typeof webhookSchema>;

const COLUMNS = 'id, url, events, iso(created_at) AS "createdAt"';

export async function createWebhook(
  database: Database,
  { seller, mode }: KeyAccount,
  { url, events }: z.infer<typeof newWebhookSchema>,
): Promise<(Webhook & { secret: string }) | Refusal> {
  const id = `wh_${randomBytes(8).toString("hex")}`;
  const secret = `whsec_${randomBytes(32).toString("base64")}`;
  for (let slot = 0; slot < MAX_WEBHOOKS; slot++) {
    const [webhook] = await database.query<Webhook>(
      `INSERT INTO webhooks (id, seller_id, mode, slot, url, secret, events) VALUES ($1, $2, $3, $4, $5, $6, $7)
       ON CONFLICT DO NOTHING RETURNING ${COLUMNS}`,
      [id, seller, mode, slot, url, secret, [...new Set(events)]],
    );
    if (webhook) return { ...webhook, secret };
  }
  return new Refusal("forbidden", `A seller has at most ${MAX_WEBHOOKS} ${mode} webhooks. Delete one first.`);
}

export function listWebhooks(database: Database, { seller, mode }: KeyAccount): Promise<Webhook[]> {
  return database.query<Webhook>(
    `SELECT ${COLUMNS} FROM webhooks WHERE seller_id = $1 AND mode = $2 ORDER BY created_at`,
    [seller, mode],
  );
}

/** Where to post for one of this seller's webhooks, and what to sign with. */
export async function findEndpoint(
  database: Database,
  { seller, mode }: KeyAccount,
  id: string,
): Promise<{ url: string; secret: string } | undefined> {
  const endpoints = await database.query<{ id: string; url: string; secret: string }>(
    "SELECT id, url, secret FROM webhooks WHERE seller_id = $1 AND mode = $2",
    [seller, mode],
  );
  return endpoints.find((endpoint) => endpoint.id === id);
}

/** Nothing more is sent for it. Its deliveries age out with all others. */
export async function deleteWebhook(database: Database, { id }: Webhook): Promise<void> {
  await database.query("DELETE FROM webhooks WHERE id = $1", [id]);
}
