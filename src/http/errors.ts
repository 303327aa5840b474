import type { Socket } from "node:net";
import type { FastifyError, FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import { Refusal, Unavailable } from "../protocol/errors.js";
import { type Reason, reasons } from "../protocol/reasons/index.js";
import { settleAnswer, verifyAnswer } from "../protocol/wire/verdict.js";
import { discardBody, RefusalError } from "./body.js";

export const REQUEST_TIMEOUT_MS = 5000;
const RETRY_AFTER_SECONDS = 2;

/** The body of a refusal on every route but `/verify` and `/settle`. */
export const errorSchema = z.object({ error: z.object({ reason: z.string(), message: z.string() }) });

/** The one place where a fault becomes an answer. No library's or RPC's text gets through it. */
export function refusalFor(error: unknown, request: FastifyRequest, unexpected: Reason): Refusal {
  if (error instanceof RefusalError) return error.refusal;
  if (error instanceof Unavailable) return new Refusal(error.reason, error.message, RETRY_AFTER_SECONDS);
  const { statusCode = 500, validation, validationContext } = error as FastifyError;
  const [issue] = validation ?? [];
  if (issue) {
    const field = `${validationContext}${issue.instancePath.replaceAll("/", ".").replace(/\.$/, "")}`;
    return new Refusal("invalid_request", `${field}: ${issue.message}`.slice(0, 500));
  }
  if (statusCode === 413)
    return new Refusal("payload_too_large", `The body is over ${request.routeOptions.bodyLimit / 1024} KiB.`);
  if (statusCode < 500)
    return new Refusal("invalid_request", "The request's URL, headers or length are malformed.");
  request.log.error({ err: error }, "request failed");
  return new Refusal(unexpected, `The node failed. Its log has the cause, under request ${request.id}.`);
}

export function setStatus(reply: FastifyReply, refusal: Refusal | undefined): FastifyReply {
  if (refusal?.retryAfterSeconds) reply.header("retry-after", refusal.retryAfterSeconds);
  if (refusal?.reason === "unauthorized") reply.header("www-authenticate", "Bearer");
  if (refusal?.reason === "payload_too_large") discardBody(reply);
  return reply.code(refusal ? reasons[refusal.reason] : 200);
}

export function refuse(reply: FastifyReply, refusal: Refusal): FastifyReply {
  return setStatus(reply, refusal).send({ error: { reason: refusal.reason, message: refusal.message } });
}

/** For a request that never reached a route. Which route it meant is unknown, so the answer suits them all. */
export function refuseConnection(error: NodeJS.ErrnoException, socket: Socket): void {
  if (!socket.writable || error.code === "ECONNRESET") return void socket.destroy();
  const refusal =
    error.code === "ERR_HTTP_REQUEST_TIMEOUT"
      ? new Refusal("request_timeout", `The request did not arrive within ${REQUEST_TIMEOUT_MS / 1000} s.`)
      : new Refusal("invalid_request", "The request is not valid HTTP, or its headers are over 16 KiB.");
  const { reason, message } = refusal;
  const body = JSON.stringify({
    ...verifyAnswer({ refusal }),
    ...settleAnswer({ refusal }, ""),
    error: { reason, message },
  });
  const headers = `Content-Type: application/json\r\nContent-Length: ${body.length}\r\nConnection: close`;
  socket.write(`HTTP/1.1 ${reasons[reason]} Error\r\n${headers}\r\n\r\n${body}`);
  socket.destroySoon();
}
