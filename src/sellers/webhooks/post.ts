// Signs an event and posts it to a seller's endpoint.

import { randomBytes } from "node:crypto";
import { Webhook } from "standardwebhooks";
import { z } from "zod";
import type { AllowPrivate } from "../../config/config.js";
import { createOutbound, type Reply } from "../outbound.js";
import { type Attempt, deliverySchema, isDelivered } from "./deliveries.js";

export interface WebhookClient {
  post(attempt: Omit<Attempt, "attempts">): Promise<Reply>;
  close(): Promise<void>;
}

export const testResultSchema = z.object({
  id: z.string().describe("Sent as `webhook-id`."),
  delivered: z.boolean().describe("The endpoint answered with a 2xx status."),
  status: z.int().nullable().describe("The endpoint's HTTP status, if it answered."),
  problem: deliverySchema.shape.lastProblem,
  ms: z.int(),
});

const TIMEOUT_MS = 10_000;

export function createWebhookClient(allowPrivate: AllowPrivate): WebhookClient {
  const outbound = createOutbound({ timeoutMs: TIMEOUT_MS, allowPrivate });
  return {
    post({ id, url, secret, body }) {
      const now = new Date();
      return outbound.post(url, body, {
        "webhook-id": id,
        "webhook-timestamp": String(Math.floor(now.getTime() / 1000)),
        "webhook-signature": new Webhook(secret).sign(id, now, body),
      });
    },
    close: outbound.close,
  };
}

/**
 * Posts one `webhook.test` event, which is neither stored nor retried. As with real events, the body of the answer is
 * not passed on: where private addresses are allowed, it could be a page of the operator's own network.
 */
export async function postTestEvent(
  client: WebhookClient,
  endpoint: Pick<Attempt, "url" | "secret">,
  data: { webhook: string; seller: string; mode: string },
): Promise<z.infer<typeof testResultSchema>> {
  const id = `msg_test_${randomBytes(12).toString("hex")}`;
  const body = JSON.stringify({ type: "webhook.test", timestamp: new Date().toISOString(), data });
  const startedAt = performance.now();
  const reply = await client.post({ ...endpoint, id, body });
  return {
    id,
    delivered: isDelivered(reply),
    status: "status" in reply ? reply.status : null,
    problem: "problem" in reply ? reply.problem : null,
    ms: Math.round(performance.now() - startedAt),
  };
}
