// Calls a link's upstream, within limits on size, time and concurrency.

import type { Readable } from "node:stream";
import type { AllowPrivate } from "../config/config.js";
import { Refusal } from "../protocol/errors.js";
import { createOutbound } from "../sellers/outbound.js";
import type { Buyer, Upstream } from "./link.js";
import { answerHeaders, type Headers, requestHeaders } from "./proxy-headers.js";
import { publicLocation, type Tail, upstreamUrl } from "./proxy-path.js";

/** The buyer's request. */
export interface ProxyCall {
  method: string;
  tail: Tail;
  headers: Headers;
  body?: Buffer;
  linkUrl: string;
  /** Aborted when the buyer has gone, or has been answered. */
  signal: AbortSignal;
}

export interface ProxyAnswer {
  status: number;
  headers: Headers;
  /** Read from the upstream only as fast as it is consumed. Throws `AnswerTooLarge`, or the upstream's failure. */
  body: AsyncIterable<Buffer>;
}

export interface UpstreamProxy {
  /** Counts a call as under way until its `signal` is aborted. Refuses it if too many are. */
  enter(signal: AbortSignal, seller: string, pass?: string): Refusal | undefined;
  forward(upstream: Upstream, buyer: Buyer, call: ProxyCall): Promise<ProxyAnswer | Refusal>;
  close(): Promise<void>;
}

export const MAX_REQUEST_BYTES = 4 * 1024 * 1024;
/** The longest silence within an answer. */
export const IDLE_MS = 120_000;
export const MAX_ANSWER_MS = 3_600_000;
const MAX_ANSWER_BYTES = 2 * 1024 ** 3;
const HEADERS_TIMEOUT_MS = 30_000;
/** Calls under way on one replica. */
const MAX_CALLS = { node: 1024, seller: 256, pass: 64 };

const PROBLEMS = {
  timeout: `did not answer within ${HEADERS_TIMEOUT_MS / 1000} s`,
  connection_failed: "could not be reached",
  private_address: "has a private address",
};

export class AnswerTooLarge extends Error {}

const failed = (how: string): Refusal => new Refusal("upstream_failed", `The seller's server ${how}.`, 1);

async function* limited(body: Readable): AsyncGenerator<Buffer> {
  let bytes = 0;
  for await (const chunk of body) {
    bytes += chunk.length;
    if (bytes > MAX_ANSWER_BYTES) throw new AnswerTooLarge();
    yield chunk;
  }
}

export function createProxy(allowPrivate: AllowPrivate): UpstreamProxy {
  const outbound = createOutbound({ timeoutMs: HEADERS_TIMEOUT_MS, allowPrivate });
  const underWay = new Map<string, number>();

  function count(names: string[], change: number): void {
    for (const name of names) {
      const calls = (underWay.get(name) ?? 0) + change;
      if (calls > 0) underWay.set(name, calls);
      else underWay.delete(name);
    }
  }

  return {
    enter(signal, seller, pass) {
      const limits = { node: MAX_CALLS.node, [`seller ${seller}`]: MAX_CALLS.seller };
      if (pass) limits[`pass ${pass}`] = MAX_CALLS.pass;
      if (Object.entries(limits).some(([name, limit]) => (underWay.get(name) ?? 0) >= limit)) {
        return new Refusal("rate_limited", "Too many proxied calls are under way. Retry shortly.", 1);
      }
      if (signal.aborted) return undefined;
      count(Object.keys(limits), 1);
      signal.addEventListener("abort", () => count(Object.keys(limits), -1));
      return undefined;
    },

    async forward(upstream, buyer, { method, tail, headers, body, linkUrl, signal }) {
      const url = upstreamUrl(upstream.url, tail);
      const sent = requestHeaders(headers, upstream, buyer);
      const answer = await outbound.open(url, { method, headers: sent, body, signal, bodyTimeout: IDLE_MS });
      if ("problem" in answer) return failed(PROBLEMS[answer.problem]);
      // A failure is noticed when the body is read, and until then must not count as unhandled.
      answer.body.on("error", () => {});
      const { statusCode: status } = answer;
      const isTooLarge = method !== "HEAD" && Number(answer.headers["content-length"]) > MAX_ANSWER_BYTES;
      if (status >= 500 || isTooLarge) {
        answer.body.destroy();
        return failed(status >= 500 ? `answered ${status}` : "answered with more than 2 GiB");
      }
      const { location, ...rest } = answerHeaders(answer.headers, upstream);
      const moved = location && publicLocation(String(location), url, upstream.url, linkUrl);
      return { status, headers: moved ? { ...rest, location: moved } : rest, body: limited(answer.body) };
    },

    close: outbound.close,
  };
}
