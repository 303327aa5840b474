// `/v1/links`, where sellers keep their links.
import { z } from "zod";
import type { Database } from "../../database/database.js";
import type { LinkManager } from "../../links/manage.js";
import { linkChangeSchema, linkSchema, MAX_CONTENT_BYTES, newLinkSchema } from "../../links/schema.js";
import type { KeyAccount } from "../../sellers/directory.js";
import { plainText } from "../../sellers/fields.js";
import type { Server } from "../server.js";
import { accepted, viewOf, viewQuerySchema } from "../v1/access.js";
import { DEFAULT_LIMIT, limitSchema, nextCursorSchema, pageOf } from "../v1/paging.js";

const tags = ["links"];
const params = z.object({ id: z.string() });
/** Content grows by base64, or by JSON's escapes. */
const bodyLimit = 3 * MAX_CONTENT_BYTES;

export function registerLinkReading(server: Server, links: LinkManager, database: Database): void {
  server.get(
    "/v1/links",
    {
      schema: {
        tags,
        summary: "List links, newest first",
        querystring: viewQuerySchema.extend({ cursor: plainText(100).optional(), limit: limitSchema }),
        response: { 200: z.object({ links: z.array(linkSchema), nextCursor: nextCursorSchema }) },
      },
    },
    async ({ account, query }) => {
      const view = await viewOf(database, account, query);
      const { items, nextCursor } = await pageOf(query.limit ?? DEFAULT_LIMIT, (count) =>
        links.list(view, query.cursor, count),
      );
      return { links: items, nextCursor };
    },
  );

  server.get(
    "/v1/links/:id",
    {
      schema: {
        tags,
        summary: "One link, with its counts and earnings",
        params,
        response: { 200: linkSchema },
      },
    },
    async ({ account, params }) => accepted(await links.read(account ?? {}, params.id)),
  );
}

export function registerLinkWriting(server: Server, links: LinkManager): void {
  server.post(
    "/v1/links",
    {
      bodyLimit,
      schema: { tags, summary: "Create a link", body: newLinkSchema, response: { 201: linkSchema } },
    },
    async ({ account, body }, reply) =>
      reply.code(201).send(accepted(await links.create(account as KeyAccount, body))),
  );

  server.patch(
    "/v1/links/:id",
    {
      bodyLimit,
      schema: {
        tags,
        summary: "Change or disable a link",
        params,
        body: linkChangeSchema,
        response: { 200: linkSchema },
      },
    },
    async ({ account, params, body }) => accepted(await links.change(account as KeyAccount, params.id, body)),
  );

  server.delete(
    "/v1/links/:id",
    { schema: { tags, summary: "Delete a link", params, response: { 204: z.null() } } },
    async ({ account, params }, reply) => {
      accepted(await links.delete(account as KeyAccount, params.id));
      return reply.code(204).send(null);
    },
  );
}
