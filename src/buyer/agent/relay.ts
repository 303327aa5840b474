// Offers the agent's tools over HTTP, to holders of agent keys. It has no route that changes a key or a limit.
import { type FastifyError, type FastifyReply, fastify } from "fastify";
import { bearerOf } from "../../http/bearer.js";
import { SetupError } from "../../protocol/errors.js";
import type { Buyer } from "../buyer.js";
import { type Limits, lowerCap } from "../limits.js";
import { type AgentKey, openAgentKeys } from "../store/agent-keys.js";
import { parseTokens } from "../tokens.js";
import { createTools, failure, type ToolResult } from "./tools.js";

interface RelayOptions {
  folder: string;
  /** Those of the command line, which apply to every key. */
  limits: Limits;
  host: string;
  port: number;
}

const MAX_BODY_BYTES = 8 * 1024 * 1024;
/** Each call can hold a whole body in memory. */
const MAX_CALLS_PER_KEY = 64;

/** Any other error is the seller's or the RPC's, and gets 502. */
const STATUSES: Record<string, number> = {
  invalid_request: 400,
  unauthorized: 401,
  host_not_allowed: 403,
  private_address: 403,
  price_over_cap: 403,
  budget_exhausted: 403,
  not_found: 404,
  no_payable_offer: 422,
  rate_limited: 429,
  unexpected_error: 500,
};

function limitsOf({ id, name, max, budget, hosts, allowPrivate }: AgentKey, shared: Limits): Limits {
  return {
    max: lowerCap(shared.max, parseTokens(max)),
    hostLists: [...shared.hostLists, hosts],
    allowPrivate: allowPrivate || shared.allowPrivate,
    key: { id, name, budget: parseTokens(budget) },
  };
}

const answer = (reply: FastifyReply, result: ToolResult): FastifyReply =>
  reply.code(result.error ? (STATUSES[result.error.code] ?? 502) : 200).send(result);
const refuse = (reply: FastifyReply, code: string, message: string): FastifyReply =>
  answer(reply, { error: { code, message } });

export async function startRelay(
  buyer: Buyer,
  { folder, limits, host, port }: RelayOptions,
): Promise<{ url: string; stop(): Promise<void> }> {
  const keys = openAgentKeys(folder);
  const app = fastify({ requestTimeout: 30_000, forceCloseConnections: true });
  const running = new Map<Promise<unknown>, string>();
  const keyOf = (request: Parameters<typeof bearerOf>[0]): AgentKey | undefined =>
    keys.find(bearerOf(request) ?? "");
  const unauthorized = (reply: FastifyReply): FastifyReply =>
    refuse(reply, "unauthorized", "Send an agent key that is not revoked, as Authorization: Bearer <key>.");

  // Callers such as `curl -d` send JSON under another content type.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("*", { parseAs: "string" }, app.getDefaultJsonParser("error", "error"));
  app.addHook("onRequest", async (request, reply) => (keyOf(request) ? undefined : unauthorized(reply)));
  app.setNotFoundHandler((_, reply) =>
    refuse(reply, "not_found", "The routes are POST /fetch, POST /price and GET /budget."),
  );
  app.setErrorHandler<FastifyError>((error, _, reply) =>
    (error.statusCode ?? 500) < 500
      ? refuse(reply, "invalid_request", "The body must be a JSON object of at most 1 MiB.")
      : answer(reply, failure(error)),
  );

  for (const { name, run } of createTools(buyer, MAX_BODY_BYTES)) {
    app.route({
      method: name === "budget" ? "GET" : "POST",
      url: `/${name}`,
      async handler(request, reply) {
        // The key may have been revoked while its body was arriving.
        const key = keyOf(request);
        if (!key) return unauthorized(reply);
        if ([...running.values()].filter((id) => id === key.id).length >= MAX_CALLS_PER_KEY)
          return refuse(reply, "rate_limited", `A key may have ${MAX_CALLS_PER_KEY} calls under way.`);
        const hangUp = new AbortController();
        reply.raw.once("close", () => hangUp.abort());
        const call = run(request.body, limitsOf(key, limits), hangUp.signal);
        running.set(call, key.id);
        return answer(reply, await call.finally(() => running.delete(call)));
      },
    });
  }

  const url = await app.listen({ host, port }).catch(({ code }: NodeJS.ErrnoException) => {
    throw new SetupError(
      `Cannot listen on ${host}, port ${port} (${code}). Choose another --host or --port.`,
    );
  });
  return {
    url,
    async stop() {
      await app.close();
      await Promise.all(running.keys());
    },
  };
}
