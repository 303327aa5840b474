// Who may call each `/v1` route, and whose records they see.
import type { FastifyRequest } from "fastify";
import { z } from "zod";
import type { Database } from "../../database/database.js";
import { findNetwork, knownNetworks, type Mode } from "../../ledger/networks.js";
import type { View } from "../../ledger/records.js";
import { quoted, Refusal } from "../../protocol/errors.js";
import { suggestNetwork } from "../../protocol/spelling.js";
import { type Directory, type KeyAccount, refuseScope } from "../../sellers/directory.js";
import { modeSchema } from "../../sellers/fields.js";
import { findSeller, sellerNameSchema } from "../../sellers/sellers.js";
import { hasBearerToken } from "../bearer.js";
import { RefusalError } from "../body.js";
import { errorSchema } from "../errors.js";
import { keyOf } from "../seller-headers.js";
import type { Server } from "../server.js";
import type { RateLimits } from "./rate-limit.js";

/** `operator` admits no key. The others name the scopes that a key may have, and all but `manage` admit the operator too. */
type Access = "read" | "manage" | "read or manage" | "pay or read or manage" | "operator";

declare module "fastify" {
  interface FastifyInstance {
    /** Shared by all `/v1` routes. */
    rateLimits: RateLimits;
  }
  interface FastifyRequest {
    /** Under `/v1`, the key's account. Unset for the operator. */
    account?: KeyAccount;
  }
}

interface Credentials {
  directory: Directory;
  adminToken?: string;
}

/** Returns the result, or throws it if it is a refusal, which the error handler then sends as the answer. */
export function accepted<T>(result: T | Refusal): T {
  if (result instanceof Refusal) throw new RefusalError(result);
  return result;
}

/** Credentials are checked before anything is counted, so that a request is counted against its own sender. */
async function authorize(
  request: FastifyRequest,
  access: Access,
  { directory, adminToken }: Credentials,
): Promise<KeyAccount | Refusal | undefined> {
  const limits = request.server.rateLimits;
  if (adminToken && hasBearerToken(request, adminToken)) {
    if (access !== "manage") return limits.operator("");
    return new Refusal("forbidden", "This route acts for one seller. Use that seller's key.");
  }
  const key = keyOf(request);
  const wanted = `Send ${access === "operator" ? "ADMIN_TOKEN" : "an API key"} as Authorization: Bearer.`;
  const account = key?.startsWith("tk_")
    ? await directory.identify(key)
    : new Refusal("unauthorized", wanted);
  if (account instanceof Refusal) return limits.stranger(request.ip ?? "") ?? account;
  const limited = limits.seller(`${account.mode} ${account.seller}`);
  if (limited) return limited;
  if (access === "operator") return new Refusal("forbidden", `This route is the operator's. ${wanted}`);
  if (account.scopes.some((scope) => access.split(" or ").includes(scope))) return account as KeyAccount;
  return refuseScope(account, access === "manage" ? access : "read") ?? (account as KeyAccount);
}

/**
 * Every route that `register` adds requires `access`. That is checked before the body is read, and shown in OpenAPI.
 */
export async function registerGuarded(
  server: Server,
  access: Access,
  credentials: Credentials,
  register: (guarded: Server) => void,
): Promise<void> {
  const scopes = access === "operator" ? [] : access.split(" or ");
  const security: Record<string, string[]>[] = [
    ...scopes.flatMap((scope) => ["apiKey", "apiKeyHeader"].map((name) => ({ [name]: [scope] }))),
    ...(access === "manage" ? [] : [{ adminToken: [] }]),
  ];
  await server.register(async (guarded: Server) => {
    guarded.decorateRequest("account");
    guarded.addHook("onRoute", (route) => {
      const response = { ...(route.schema?.response as object), default: errorSchema };
      route.schema = { ...route.schema, security, response };
    });
    guarded.addHook("onRequest", async (request, reply) => {
      reply.header("cache-control", "no-store");
      request.account = accepted(await authorize(request, access, credentials));
    });
    // Where every field is optional, so is the body.
    guarded.addHook("preValidation", async (request) => {
      if (request.method === "POST") request.body ??= {};
    });
    register(guarded);
  });
}

/** The filters by which the operator narrows its view. A key's view is narrowed already. */
export const viewQuerySchema = z.strictObject({
  seller: sellerNameSchema.optional().describe("For the operator: one seller, or `keyless`."),
  mode: modeSchema.optional().describe("For the operator: testnets or mainnets."),
});

/** The records that a request asks for. Throws a refusal if it may not see them. */
export async function viewOf(
  database: Database,
  account: KeyAccount | undefined,
  query: z.infer<typeof viewQuerySchema> & { network?: string } = {},
): Promise<View & { mode?: Mode }> {
  const { mode = account?.mode } = query;
  const asked = query.seller === undefined ? undefined : await findSeller(database, query.seller);
  const isOwn = !asked || (!(asked instanceof Refusal) && asked.id === account?.seller);
  if (account && (!isOwn || mode !== account.mode)) {
    accepted(new Refusal("forbidden", "A key sees only its own seller and mode. Leave both out."));
  }
  const known = await knownNetworks(database);
  const named = query.network === undefined ? undefined : findNetwork(known, query.network);
  if (query.network !== undefined && !named) {
    const advice = suggestNetwork(query.network, known) || " See /v1/networks.";
    accepted(new Refusal("invalid_request", `network ${quoted(query.network)} is unknown.${advice}`));
  }
  return {
    mode,
    seller: account?.seller ?? accepted(asked)?.id,
    networks: (named ? [named] : known)
      .filter((each) => each.mode === (mode ?? each.mode))
      .map(({ id }) => id),
  };
}
