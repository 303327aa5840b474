import { Pool } from "undici";

/** The node understood the call and said no. Its text is for matching and logs, never for an answer. */
export class RpcError extends Error {
  constructor(
    readonly code: number,
    message: string,
    readonly data?: unknown,
  ) {
    super(message);
  }
}

/** The endpoint gave no usable answer. The call may or may not have taken effect. */
export class EndpointFault extends Error {
  constructor(
    readonly kind: "timeout" | "connection" | "rate_limited" | "bad_reply",
    readonly retryAfterMs = 0,
  ) {
    super(`RPC fault: ${kind}`);
  }
}

export interface Endpoint {
  call<T>(method: string, params: unknown[]): Promise<T>;
  close(): Promise<void>;
}

const MAX_REPLY_BYTES = 64 * 1024 * 1024;
/** Providers also report a rate limit inside a 200, each in its own words. */
const RATE_LIMITED = /rate.?limit|too many requests|request (limit|rate)|compute units per second|quota/i;
/** Solana's "node is unhealthy", which comes as an ordinary error. */
const UNHEALTHY = /node is (unhealthy|behind)/i;

interface Reply {
  result?: unknown;
  error?: { code?: number; message?: string; data?: unknown } | null;
}

function parseReply(text: string): Reply | undefined {
  try {
    return JSON.parse(text) ?? undefined;
  } catch {
    return undefined;
  }
}

function resultOf(status: number, text: string, retryAfter: unknown): unknown {
  const reply = parseReply(text);
  const error = reply?.error;
  const message = String(error?.message ?? "");
  // A contract chooses its own revert text, so that text must never pass for the provider's.
  const reverted = error?.code === 3 || /revert/i.test(message);
  if (status === 429 || (!reverted && (error?.code === 429 || RATE_LIMITED.test(message)))) {
    throw new EndpointFault("rate_limited", (Number(retryAfter) || 0) * 1000);
  }
  if (status === 413) throw new RpcError(413, "request too large");
  if (!reverted && (status >= 500 || status === 401 || status === 403 || UNHEALTHY.test(message))) {
    throw new EndpointFault("bad_reply");
  }
  if (error) throw new RpcError(error.code ?? 0, message, error.data);
  if (reply?.result === undefined) throw new EndpointFault("bad_reply");
  return reply.result;
}

/** One JSON-RPC URL. No error that leaves here holds the URL. */
export function createEndpoint(address: string, timeoutMs: number): Endpoint {
  const url = new URL(address);
  const pool = new Pool(url.origin, { connections: 64, maxResponseSize: MAX_REPLY_BYTES });
  const headers: Record<string, string> = { "content-type": "application/json" };
  if (url.username || url.password) {
    const login = decodeURIComponent(`${url.username}:${url.password}`);
    headers.authorization = `Basic ${Buffer.from(login).toString("base64")}`;
  }

  async function post(body: string, signal: AbortSignal): Promise<[number, string, unknown]> {
    const path = url.pathname + url.search;
    const response = await pool.request({ method: "POST", path, headers, body, signal });
    return [response.statusCode, await response.body.text(), response.headers["retry-after"]];
  }

  return {
    async call<T>(method: string, params: unknown[]): Promise<T> {
      const abort = new AbortController();
      let timer: NodeJS.Timeout | undefined;
      // The pool only heeds a signal once it has a connection, so the timeout cannot rely on it.
      const timeout = new Promise<never>((_, reject) => {
        timer = setTimeout(() => {
          reject(new EndpointFault("timeout"));
          abort.abort();
        }, timeoutMs);
      });
      const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
      const reply = post(body, abort.signal).catch(() => {
        throw new EndpointFault("connection");
      });
      try {
        return resultOf(...(await Promise.race([reply, timeout]))) as T;
      } finally {
        clearTimeout(timer);
      }
    },
    close: () => pool.destroy(),
  };
}
