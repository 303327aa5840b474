import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { Pool } from "undici";
import type { Json } from "./http.js";

interface RpcCall {
  method: string;
  params: Json[];
}

export type RpcReply = { result: Json } | { error: { code: number; message: string; data?: unknown } };

/** These befall the whole HTTP request, and so every call of a batch. */
type HttpFault = { status: number; headers?: Record<string, string>; body?: string } | "cut" | "hang";

type Outcome = RpcReply | HttpFault;

/** Decides one call. `forward` sends it to the chain. Returning nothing lets the call through. */
export type Interceptor = (
  call: RpcCall,
  forward: (changed?: RpcCall) => Promise<RpcReply>,
) => Outcome | undefined | Promise<Outcome | undefined>;

export const faults = {
  /** The connection drops, and the chain never hears of the call. */
  down: (): Interceptor => () => "cut",
  /** The chain gets the call, and the connection drops before the reply. */
  cutReply: (): Interceptor => (_, forward) => forward().then(() => "cut" as const),
  /** No reply, and the chain never hears of the call. */
  hang: (): Interceptor => () => "hang",
  /** The caller gets `result`, and the chain never hears of the call. */
  swallow:
    (result: (call: RpcCall) => unknown): Interceptor =>
    (call) => ({ result: result(call) }),
  delay:
    (ms: number): Interceptor =>
    (_, forward) =>
      sleep(ms).then(() => forward()),
  rateLimit: (): Interceptor => () => ({ status: 429, body: "Too Many Requests" }),
  error:
    (message: string, code = -32000): Interceptor =>
    () => ({ error: { code, message } }),
  rewrite:
    (change: (result: Json, call: RpcCall) => unknown): Interceptor =>
    async (call, forward) => {
      const reply = await forward();
      return "result" in reply ? { result: await change(reply.result, call) } : reply;
    },
};

/** Applies `interceptor` to calls of one method, or to the first `times` of them. */
export function onMethod(method: string, interceptor: Interceptor, times = Infinity): Interceptor {
  let left = times;
  return (call, forward) => (call.method === method && left-- > 0 ? interceptor(call, forward) : undefined);
}

/** A JSON-RPC proxy on loopback, for either chain. */
export async function startRpcProxy(target: string) {
  // `fetch` costs several times the CPU, and opens a connection for each call under way.
  const upstream = new Pool(target, { connections: 16 });
  const interceptors = new Set<Interceptor>();
  const counts = new Map<string, number>();

  async function decide(call: RpcCall): Promise<Outcome> {
    counts.set(call.method, (counts.get(call.method) ?? 0) + 1);
    let forwarded: Promise<RpcReply> | undefined;
    const forward = ({ method, params } = call) => {
      const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
      forwarded = upstream
        .request({ method: "POST", path: "/", headers: { "content-type": "application/json" }, body })
        .then((response) => response.body.json() as Promise<RpcReply>);
      return forwarded;
    };
    for (const interceptor of [...interceptors]) {
      const outcome = await interceptor(call, forward);
      if (outcome) return outcome;
    }
    return forwarded ?? forward();
  }

  async function serve(request: IncomingMessage, response: ServerResponse) {
    const body = JSON.parse(await text(request));
    const calls: Json[] = [body].flat();
    const outcomes = await Promise.all(calls.map(({ method, params = [] }) => decide({ method, params })));
    const fault = outcomes.find((outcome) => typeof outcome === "string" || "status" in outcome);
    if (fault === "hang") return;
    if (fault === "cut") return response.destroy();
    if (fault) return response.writeHead(fault.status, fault.headers).end(fault.body);
    const replies = outcomes.map((reply, i) => ({ ...(reply as RpcReply), jsonrpc: "2.0", id: calls[i].id }));
    response.setHeader("content-type", "application/json");
    response.end(JSON.stringify(Array.isArray(body) ? replies : replies[0]));
  }

  const server = createServer({ keepAliveTimeout: 120_000 }, (request, response) => {
    serve(request, response).catch((error) => response.writeHead(502).end(String(error)));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    /** The earliest interceptor that returns something decides. Gives the function that removes this one. */
    intercept(interceptor: Interceptor) {
      interceptors.add(interceptor);
      return () => void interceptors.delete(interceptor);
    },
    /** Calls received since the last reset, of one method or of all. */
    count: (method?: string) =>
      method ? (counts.get(method) ?? 0) : [...counts.values()].reduce((sum, count) => sum + count, 0),
    counts: () => Object.fromEntries(counts),
    /** Drops the interceptors and the counts. */
    reset() {
      interceptors.clear();
      counts.clear();
    },
    async close() {
      server.close().closeAllConnections();
      await Promise.all([once(server, "close"), upstream.destroy()]);
    },
  };
}
