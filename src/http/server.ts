import { randomUUID } from "node:crypto";
import swagger from "@fastify/swagger";
import Fastify, {
  type FastifyBaseLogger,
  type FastifyInstance,
  type FastifyRequest,
  LogController,
  type RawReplyDefaultExpression,
  type RawRequestDefaultExpression,
  type RawServerDefault,
} from "fastify";
import { jsonSchemaTransform, validatorCompiler, type ZodTypeProvider } from "fastify-type-provider-zod";
import { coalesce } from "../async/coalesce.js";
import { version } from "../config/version.js";
import { Refusal } from "../protocol/errors.js";
import type { Logger } from "../telemetry/logger.js";
import { MAX_BODY_BYTES, parseBody } from "./body.js";
import { registerCors } from "./cors.js";
import { REQUEST_TIMEOUT_MS, refusalFor, refuse, refuseConnection } from "./errors.js";

/** A Fastify instance whose routes take zod schemas, which check requests and make the API document. */
export type Server = FastifyInstance<
  RawServerDefault,
  RawRequestDefaultExpression,
  RawReplyDefaultExpression,
  FastifyBaseLogger,
  ZodTypeProvider
>;

/**
 * Does nothing but let requests that arrive together go on together, in the groups that `coalesce` forms. Each step of
 * a route then runs for a whole group in a row, while its code is in the CPU's caches.
 */
const gatherRequests = coalesce<void, void>(async () => [], {
  size: Number.POSITIVE_INFINITY,
  concurrency: 1,
});

/** A server with its limits, its error answers and `/openapi.json`, ready for routes. */
export async function createServer(log: Logger): Promise<Server> {
  const server: Server = Fastify({
    loggerInstance: log as FastifyBaseLogger,
    // A URL may hold an API key, so Fastify's own request log stays off.
    logController: new LogController({ disableRequestLogging: true, requestIdLogLabel: "requestId" }),
    genReqId: () => randomUUID(),
    bodyLimit: MAX_BODY_BYTES,
    requestTimeout: REQUEST_TIMEOUT_MS,
    http: { headersTimeout: REQUEST_TIMEOUT_MS, connectionsCheckingInterval: 1000 },
    return503OnClosing: false,
    routerOptions: { ignoreTrailingSlash: true, ignoreDuplicateSlashes: true },
    clientErrorHandler: refuseConnection,
    frameworkErrors: (error, request, reply) =>
      refuse(reply as never, refusalFor(error, request as never, "unexpected_error")),
  }).withTypeProvider<ZodTypeProvider>();

  server.setValidatorCompiler(validatorCompiler);
  server.setSerializerCompiler(() => (answer) => JSON.stringify(answer));
  server.removeAllContentTypeParsers();
  // Fastify remembers the parser of a type that is named, and searches anew for any other.
  for (const type of ["application/json", "*"]) {
    server.addContentTypeParser(
      type,
      { parseAs: "buffer" },
      async ({ headers }: FastifyRequest, bytes: Buffer) => {
        await gatherRequests();
        return parseBody(bytes, headers["content-encoding"]);
      },
    );
  }
  server.addHook("onRequest", (request, reply, done) => {
    reply.header("x-request-id", request.id);
    done();
  });
  server.setErrorHandler((error, request, reply) =>
    refuse(reply, refusalFor(error, request, "unexpected_error")),
  );
  server.setNotFoundHandler((_, reply) =>
    refuse(reply, new Refusal("not_found", "No such route for this method. GET /openapi.json lists them.")),
  );

  await registerCors(server);
  await server.register(swagger, {
    openapi: {
      openapi: "3.1.0",
      info: { title: "tollkeeper", description: "A self-hosted x402 facilitator.", version },
      components: {
        securitySchemes: {
          apiKey: { type: "http", scheme: "bearer", description: "A seller's key." },
          apiKeyHeader: { type: "apiKey", in: "header", name: "X-API-Key", description: "The same key." },
          adminToken: { type: "http", scheme: "bearer", description: "The operator's ADMIN_TOKEN." },
        },
      },
    },
    transform: jsonSchemaTransform,
  });
  server.get("/openapi.json", { schema: { summary: "This document" } }, () => server.swagger());
  return server;
}
