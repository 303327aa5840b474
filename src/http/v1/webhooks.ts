import type { FastifyRequest } from "fastify";
import { z } from "zod";
import type { AllowPrivate } from "../../config/config.js";
import type { Database } from "../../database/database.js";
import { Refusal } from "../../protocol/errors.js";
import type { Directory, KeyAccount } from "../../sellers/directory.js";
import { plainText } from "../../sellers/fields.js";
import { namesForbiddenAddress } from "../../sellers/outbound.js";
import { deliverySchema, listDeliveries, redeliver } from "../../sellers/webhooks/deliveries.js";
import {
  createWebhook,
  deleteWebhook,
  findEndpoint,
  listWebhooks,
  newWebhookSchema,
  type Webhook,
  webhookSchema,
} from "../../sellers/webhooks/endpoints.js";
import { createWebhookClient, postTestEvent, testResultSchema } from "../../sellers/webhooks/post.js";
import { refuse } from "../errors.js";
import type { Server } from "../server.js";
import { accepted } from "./access.js";
import { DEFAULT_LIMIT, limitSchema, nextCursorSchema, pageOf } from "./paging.js";
import { createRateLimit } from "./rate-limit.js";

const tags = ["webhooks"];
const params = z.object({ id: z.string() });
const NO_WEBHOOK = new Refusal("not_found", "No webhook has this id.");

export function registerWebhookTests(
  server: Server,
  database: Database,
  directory: Directory,
  allowPrivate: AllowPrivate,
): void {
  const client = createWebhookClient(allowPrivate);
  // Before the server waits for its open requests, one of which may be waiting for an endpoint.
  server.addHook("preClose", () => client.close());
  const limit = createRateLimit(30, "test events a minute for a seller");

  server.post(
    "/v1/webhooks/:id/test",
    {
      schema: {
        tags,
        summary: "Send a signed `webhook.test` event, and report the endpoint's answer",
        params,
        response: { 200: testResultSchema },
      },
    },
    async (request) => {
      const account = request.account as KeyAccount;
      const { id } = request.params;
      const endpoint = accepted((await findEndpoint(database, account, id)) ?? NO_WEBHOOK);
      accepted(limit(account.seller));
      const data = { webhook: id, seller: directory.nameOf(account.seller), mode: account.mode };
      return postTestEvent(client, endpoint, data);
    },
  );
}

export function registerWebhooks(server: Server, database: Database, allowPrivate: AllowPrivate): void {
  async function own(request: FastifyRequest<{ Params: { id: string } }>): Promise<Webhook> {
    const webhooks = await listWebhooks(database, request.account as KeyAccount);
    const found = webhooks.find(({ id }) => id === request.params.id);
    return accepted(found ?? NO_WEBHOOK);
  }

  server.get(
    "/v1/webhooks",
    {
      schema: {
        tags,
        summary: "List webhooks",
        response: { 200: z.object({ webhooks: z.array(webhookSchema) }) },
      },
    },
    async ({ account }) => ({ webhooks: await listWebhooks(database, account as KeyAccount) }),
  );

  server.post(
    "/v1/webhooks",
    {
      schema: {
        tags,
        summary: "Add a webhook",
        body: newWebhookSchema,
        response: { 201: webhookSchema.extend({ secret: z.string().describe("Shown only this once.") }) },
      },
    },
    async ({ account, body }, reply) => {
      if (namesForbiddenAddress(new URL(body.url), allowPrivate)) {
        const message =
          "url is a private address. Use a public one, or have the operator set ALLOW_PRIVATE_WEBHOOKS.";
        return refuse(reply, new Refusal("invalid_request", message));
      }
      return reply.code(201).send(accepted(await createWebhook(database, account as KeyAccount, body)));
    },
  );

  server.delete(
    "/v1/webhooks/:id",
    { schema: { tags, summary: "Delete a webhook", params, response: { 204: z.null() } } },
    async (request, reply) => {
      await deleteWebhook(database, await own(request));
      return reply.code(204).send(null);
    },
  );

  server.get(
    "/v1/webhooks/:id/deliveries",
    {
      schema: {
        tags,
        summary: "List a webhook's deliveries, newest first",
        params,
        querystring: z.strictObject({
          status: deliverySchema.shape.status.optional(),
          cursor: plainText(100).optional(),
          limit: limitSchema,
        }),
        response: { 200: z.object({ deliveries: z.array(deliverySchema), nextCursor: nextCursorSchema }) },
      },
    },
    async (request) => {
      const { id } = await own(request);
      const { query } = request;
      const { items, nextCursor } = await pageOf(query.limit ?? DEFAULT_LIMIT, (count) =>
        listDeliveries(database, id, query, count),
      );
      return { deliveries: items, nextCursor };
    },
  );

  server.post(
    "/v1/webhooks/:id/deliveries/:deliveryId/redeliver",
    {
      schema: {
        tags,
        summary: "Send a delivery again",
        params: params.extend({ deliveryId: plainText(100) }),
        response: { 202: deliverySchema },
      },
    },
    async (request, reply) => {
      const delivery = await redeliver(database, (await own(request)).id, request.params.deliveryId);
      return reply.code(202).send(accepted(delivery ?? new Refusal("not_found", "No delivery has this id.")));
    },
  );
}
