// Sends requests to sellers, within the owner's limits on hosts and addresses.
import { Readable } from "node:stream";
import { Agent, request as undiciRequest } from "undici";
import { isLoopback } from "../config/values.js";
import { byDns, bySystem, lookupBy, namesForbiddenAddress, PrivateAddress } from "../sellers/outbound.js";
import { BuyerError } from "./errors.js";
import { isListed, type Limits } from "./limits.js";
import { type Answered, isRedirect, isSameHost, type Request, redirected } from "./request.js";

export interface Reply extends Answered {
  body: Readable;
  /** A redirect on the way to it led to another host, even if a later one led back. */
  leftHost?: boolean;
}

/** One caller's way to the network. */
export interface Http {
  signal: AbortSignal;
  /** Follows no redirect. */
  send(request: Request, extraHeaders?: Record<string, string>): Promise<Reply>;
  /** Follows redirects to their end, with no payment. */
  follow(reply: Reply): Promise<Reply>;
}

interface HttpClient {
  within(limits: Limits, signal: AbortSignal): Http;
  close(): Promise<void>;
}

export const MAX_REDIRECTS = 10;
const CONNECT_TIMEOUT_MS = 10_000;
/** A paid answer waits for the seller's work and for the settlement. */
const SILENCE_TIMEOUT_MS = 120_000;
const MAX_HEADER_BYTES = 128 * 1024;

/** Reads up to `maxBytes`, for up to `timeoutMs`. A body that is longer, slower or cut off is not `complete`. */
export async function readBody(
  body: Readable,
  maxBytes: number,
  timeoutMs: number,
): Promise<{ bytes: Buffer; complete: boolean }> {
  const timer = setTimeout(() => body.destroy(), timeoutMs);
  const chunks: Buffer[] = [];
  let length = 0;
  let complete = false;
  try {
    for await (const chunk of body) {
      chunks.push(chunk);
      length += chunk.length;
      if (length > maxBytes) break;
    }
    complete = length <= maxBytes;
  } catch {
    // What arrived before the break may have been paid for.
  }
  clearTimeout(timer);
  return { bytes: Buffer.concat(chunks, Math.min(length, maxBytes)), complete };
}

/** Reads a 402 or an error, which is small, and leaves the same bytes in the reply for the caller. */
export async function peekText(reply: Reply): Promise<string> {
  const { bytes } = await readBody(reply.body, 1024 * 1024, 10_000);
  reply.body = Readable.from([bytes]);
  return new TextDecoder().decode(bytes);
}

function privateAddress({ host }: URL): BuyerError {
  return new BuyerError(
    "private_address",
    `${host} is a private address. Only the owner can allow those, with --allow-private.`,
  );
}

/** `resolve` stands in for DNS. */
export function createHttpClient(resolve?: typeof byDns): HttpClient {
  function dispatcherFor(allowPrivate: boolean): Agent {
    const lookup = lookupBy(resolve ?? (allowPrivate ? bySystem : byDns), allowPrivate);
    const connect = { timeout: CONNECT_TIMEOUT_MS, autoSelectFamily: true, lookup };
    return new Agent({ connect, maxHeaderSize: MAX_HEADER_BYTES });
  }
  const [guarded, open] = [dispatcherFor(false), dispatcherFor(true)];

  function within({ hostLists, allowPrivate }: Limits, signal: AbortSignal): Http {
    async function send(request: Request, extraHeaders?: Record<string, string>): Promise<Reply> {
      const { url, method, body } = request;
      if (!hostLists.every((hosts) => isListed(url, hosts)))
        throw new BuyerError("host_not_allowed", `${url.host} is not on the owner's list of hosts.`);
      if (!allowPrivate && (namesForbiddenAddress(url, false) || isLoopback(url.hostname)))
        throw privateAddress(url);
      try {
        const answer = await undiciRequest(url, {
          dispatcher: allowPrivate ? open : guarded,
          signal,
          method,
          body,
          headers: { accept: "*/*", "user-agent": "tollkeeper", ...request.headers, ...extraHeaders },
          headersTimeout: SILENCE_TIMEOUT_MS,
          bodyTimeout: SILENCE_TIMEOUT_MS,
        });
        // A body that is dropped unread emits an error.
        answer.body.on("error", () => undefined);
        const headers = Object.entries(answer.headers).map(([name, value]) => [
          name,
          [value].flat().join(", "),
        ]);
        return {
          request,
          status: answer.statusCode,
          headers: Object.fromEntries(headers),
          body: answer.body,
        };
      } catch (error) {
        if (error instanceof PrivateAddress) throw privateAddress(url);
        const cause = signal.aborted
          ? "cancelled"
          : ((error as NodeJS.ErrnoException).code ?? "no connection");
        throw new BuyerError("seller_unreachable", `${url.host} did not answer (${cause}).`);
      }
    }

    async function follow(first: Reply): Promise<Reply> {
      let reply = first;
      for (let redirects = 0; isRedirect(reply); redirects++) {
        reply.body.destroy();
        reply.body = Readable.from([]);
        if (redirects === MAX_REDIRECTS)
          throw new BuyerError("redirected", `The URL redirects more than ${MAX_REDIRECTS} times.`);
        const next = redirected(reply);
        const leftHost = reply.leftHost || !isSameHost(reply.request.url, next.url);
        reply = { ...(await send(next)), leftHost };
      }
      return reply;
    }

    return { signal, send, follow };
  }

  return { within, close: async () => void (await Promise.all([guarded.destroy(), open.destroy()])) };
}
