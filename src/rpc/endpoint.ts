import { EventEmitter } from "node:events";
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
  /** In one request, or in one each if the provider takes no batches. A no is given in its call's place. */
  callEach<T>(method: string, calls: unknown[][]): Promise<(T | RpcError)[]>;
  close(): Promise<void>;
}

const MAX_REPLY_BYTES = 64 * 1024 * 1024;
/** Providers also report a rate limit inside a 200, each in its own words. */
const RATE_LIMITED = /rate.?limit|too many requests|request (limit|rate)|compute units per second|quota/i;
/** A node's own trouble, which also comes as an ordinary error. */
const UNHEALTHY = /node is (unhealthy|behind)|^internal (server )?error$/i;
/** After a provider has refused a batch, none is tried for this long. */
const NO_BATCHES_MS = 600_000;

interface Reply {
  id?: unknown;
  result?: unknown;
  error?: { code?: number; message?: string; data?: unknown } | null;
}

function parseReply(text: string): Reply | Reply[] | undefined {
  try {
    return JSON.parse(text) ?? undefined;
  } catch {
    return undefined;
  }
}

interface Response {
  status: number;
  retryAfter: unknown;
  reply: Reply | Reply[] | undefined;
}

function resultOf({ status, retryAfter }: Response, reply: Reply | undefined): unknown {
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

  let noBatchesUntil = 0;

  async function post(body: string, signal: EventEmitter): Promise<Response> {
    const path = url.pathname + url.search;
    const response = await pool.request({ method: "POST", path, headers, body, signal });
    const reply = parseReply(await response.body.text());
    return { status: response.statusCode, retryAfter: response.headers["retry-after"], reply };
  }

  function request(body: object): Promise<Response> {
    return new Promise((resolve, reject) => {
      const signal = new EventEmitter();
      // The pool only heeds a signal once it has a connection, so the timeout cannot rely on it.
      const timer = setTimeout(() => {
        reject(new EndpointFault("timeout"));
        signal.emit("abort");
      }, timeoutMs);
      post(JSON.stringify(body), signal)
        .then(resolve, () => reject(new EndpointFault("connection")))
        .finally(() => clearTimeout(timer));
    });
  }

  async function call<T>(method: string, params: unknown[]): Promise<T> {
    const response = await request({ jsonrpc: "2.0", id: 1, method, params });
    return resultOf(response, response.reply as Reply | undefined) as T;
  }

  async function callEach<T>(method: string, calls: unknown[][]): Promise<(T | RpcError)[]> {
    const orNo = (error: unknown): RpcError | Promise<never> =>
      error instanceof RpcError ? error : Promise.reject(error);
    if (calls.length > 1 && Date.now() >= noBatchesUntil) {
      const response = await request(calls.map((params, id) => ({ jsonrpc: "2.0", id, method, params })));
      const { status, reply } = response;
      if (Array.isArray(reply) && reply.length === calls.length) {
        const byId = new Map(reply.map((each) => [each?.id, each]));
        const read = async (id: number): Promise<T> => resultOf(response, byId.get(id)) as T;
        return Promise.all(calls.map((_, id) => read(id).catch(orNo)));
      }
      if (status === 429 || status >= 500) resultOf(response, undefined);
      noBatchesUntil = Date.now() + NO_BATCHES_MS;
    }
    return Promise.all(calls.map((params) => call<T>(method, params).catch(orNo)));
  }

  return { call, callEach, close: () => pool.destroy() };
}
