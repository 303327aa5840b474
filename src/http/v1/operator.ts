// The routes that need ADMIN_TOKEN: sellers' names and policies, API keys and the deny list.
import { z } from "zod";
import type { Database } from "../../database/database.js";
import type { Network } from "../../protocol/network.js";
import { MAX_FILE_BYTES, readDenyFile } from "../../sellers/deny-file.js";
import { deny, listDenied, undeny } from "../../sellers/deny-list.js";
import { addressSchema, plainText } from "../../sellers/fields.js";
import {
  createKey,
  issuedKeySchema,
  keySchema,
  listKeys,
  newKeySchema,
  revokeKey,
  rotateKey,
  rotationSchema,
} from "../../sellers/keys.js";
import { policySchema } from "../../sellers/policy.js";
import {
  listSellers,
  newNameSchema,
  readDefaultPolicy,
  renameSeller,
  sellerNameSchema,
  sellerSchema,
  setDefaultPolicy,
  setPolicy,
} from "../../sellers/sellers.js";
import type { Server } from "../server.js";
import { accepted } from "./access.js";

const tags = ["operator"];

function registerSellers(server: Server, database: Database, defined: Network[]): void {
  const params = z.object({ name: sellerNameSchema });
  const defaultPolicy = { 200: sellerSchema.pick({ policy: true }) };

  server.get(
    "/v1/sellers",
    {
      schema: {
        tags,
        summary: "List sellers with their policies, `keyless` among them",
        response: { 200: z.object({ sellers: z.array(sellerSchema) }) },
      },
    },
    async () => ({ sellers: await listSellers(database) }),
  );

  server.put(
    "/v1/sellers/:name/policy",
    {
      schema: {
        tags,
        summary: "Replace a seller's policy",
        params,
        body: policySchema,
        response: { 200: sellerSchema },
      },
    },
    async ({ params, body }) => accepted(await setPolicy(database, params.name, body, defined)),
  );

  server.patch(
    "/v1/sellers/:name",
    {
      schema: {
        tags,
        summary: "Rename a seller",
        params,
        body: z.strictObject({ name: newNameSchema }),
        response: { 200: sellerSchema },
      },
    },
    async ({ params, body }) => accepted(await renameSeller(database, params.name, body.name)),
  );

  server.get(
    "/v1/default-policy",
    { schema: { tags, summary: "The policy that new sellers start with", response: defaultPolicy } },
    () => readDefaultPolicy(database),
  );

  server.put(
    "/v1/default-policy",
    {
      schema: {
        tags,
        summary: "Replace the policy that new sellers start with",
        body: policySchema,
        response: defaultPolicy,
      },
    },
    async ({ body }) => accepted(await setDefaultPolicy(database, body, defined)),
  );
}

function registerKeys(server: Server, database: Database): void {
  const params = z.object({ id: plainText(100) });

  server.get(
    "/v1/keys",
    {
      schema: {
        tags,
        summary: "List API keys",
        querystring: z.strictObject({ seller: sellerNameSchema.optional() }),
        response: { 200: z.object({ keys: z.array(keySchema) }) },
      },
    },
    async ({ query }) => ({ keys: await listKeys(database, query.seller) }),
  );

  server.post(
    "/v1/keys",
    {
      schema: { tags, summary: "Create an API key", body: newKeySchema, response: { 201: issuedKeySchema } },
    },
    async ({ body }, reply) => reply.code(201).send(await createKey(database, body)),
  );

  server.post(
    "/v1/keys/:id/rotate",
    {
      schema: {
        tags,
        summary: "Replace a key, with an overlap",
        params,
        body: rotationSchema,
        response: { 201: issuedKeySchema },
      },
    },
    async ({ params, body }, reply) =>
      reply.code(201).send(accepted(await rotateKey(database, params.id, body))),
  );

  server.delete(
    "/v1/keys/:id",
    { schema: { tags, summary: "Revoke a key", params, response: { 200: keySchema } } },
    async ({ params }) => accepted(await revokeKey(database, params.id)),
  );
}

function registerDenyList(server: Server, database: Database): void {
  server.get(
    "/v1/denylist",
    {
      schema: {
        tags,
        summary: "List the addresses that may neither pay nor be paid",
        response: { 200: z.object({ addresses: z.array(z.string()) }) },
      },
    },
    async () => ({ addresses: await listDenied(database) }),
  );

  for (const [method, summary, change] of [
    ["PUT", "Deny an address", deny],
    ["DELETE", "Serve an address again", undeny],
  ] as const) {
    server.route({
      method,
      url: "/v1/denylist/:address",
      schema: { tags, summary, params: z.object({ address: addressSchema }), response: { 204: z.null() } },
      async handler({ params }, reply) {
        await change(database, [params.address]);
        return reply.code(204).send(null);
      },
    });
  }
}

/** Its body is a file's bytes, whatever their type, so it needs a scope with a parser of its own. */
function registerDenyImport(scope: Server, database: Database): void {
  scope.removeAllContentTypeParsers();
  scope.addContentTypeParser("*", { parseAs: "buffer" }, (_, bytes, done) => done(null, bytes));
  scope.post(
    "/v1/denylist/import",
    {
      bodyLimit: MAX_FILE_BYTES,
      schema: {
        tags,
        summary: "Deny every address in a file, or none if a line is bad",
        consumes: ["text/plain", "text/csv", "application/json"],
        body: z
          .unknown()
          .describe("The file as it is: a list of addresses, a CSV with a header, or a JSON list."),
        response: { 200: z.object({ added: z.int(), alreadyListed: z.int() }) },
      },
    },
    ({ body }) => deny(database, accepted(readDenyFile(Buffer.isBuffer(body) ? body : Buffer.alloc(0)))),
  );
}

export function registerOperator(server: Server, database: Database, defined: Network[]): void {
  registerSellers(server, database, defined);
  registerKeys(server, database);
  registerDenyList(server, database);
  server.register(async (scope: Server) => registerDenyImport(scope, database));
}
