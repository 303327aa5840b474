import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { Pool } from "undici";
import type { Json } from "../http.js";
import type { Interceptor, Outcome, RpcCall, RpcReply } from "./interceptor.js";
import { createProvider, type Profile } from "./providers/profile.js";

const SYNC_SEND = "eth_sendRawTransactionSync";
const SYNC_TIMEOUT_MS = 2000;
const SYNC_POLL_MS = 40;

/** Decides when a call that no fault has stopped is sent to the chain. */
type Scheduler = (call: RpcCall, send: () => Promise<RpcReply>) => Promise<RpcReply>;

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
  let provider: ReturnType<typeof createProvider> | undefined;
  let turnedAway = 0;
  let servesSync = false;
  let schedule: Scheduler = (_, send) => send();

  const askChain = (call: RpcCall) => schedule(call, () => post(call));

  async function post({ method, params }: RpcCall): Promise<RpcReply> {
    if (method === SYNC_SEND)
      return { error: { code: -32601, message: `the method ${method} does not exist/is not available` } };
    const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
    const headers = { "content-type": "application/json" };
    const response = await upstream.request({ method: "POST", path: "/", headers, body });
    return response.body.json() as Promise<RpcReply>;
  }

  /**
   * EIP-7966, as geth serves it: a plain send, and then a wait for the receipt. Both parts pass the interceptors, so
   * that a fault of either strikes here too.
   */
  async function sendSync({ params }: RpcCall): Promise<Outcome> {
    const sent = await intercepted({ method: "eth_sendRawTransaction", params });
    if (typeof sent === "string" || !("result" in sent)) return sent;
    for (const ends = Date.now() + SYNC_TIMEOUT_MS; Date.now() < ends; await sleep(SYNC_POLL_MS)) {
      const found = await intercepted({ method: "eth_getTransactionReceipt", params: [sent.result] });
      if (typeof found === "string" || !("result" in found) || found.result) return found;
    }
    const message = "The transaction was added to the transaction pool but wasn't processed in 2s";
    return { error: { code: 4, message, data: sent.result } };
  }

  function decide(call: RpcCall): Promise<Outcome> {
    counts.set(call.method, (counts.get(call.method) ?? 0) + 1);
    return servesSync && call.method === SYNC_SEND ? sendSync(call) : intercepted(call);
  }

  async function intercepted(call: RpcCall): Promise<Outcome> {
    let forwarded: Promise<RpcReply> | undefined;
    const forward = (changed = call) => {
      forwarded = (provider?.forward ?? askChain)(changed);
      return forwarded;
    };
    for (const interceptor of [...interceptors]) {
      const outcome = await interceptor(call, forward);
      if (outcome) return outcome;
    }
    return forwarded ?? forward();
  }

  async function serve(request: IncomingMessage, response: ServerResponse) {
    const raw = await text(request);
    const body = JSON.parse(raw);
    const refusal = await provider?.refusal(body, raw.length);
    if (refusal) {
      turnedAway++;
      return response.writeHead(refusal.status, refusal.headers).end(refusal.body);
    }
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
    /**
     * Applies a provider's limits and errors, in place of any before. A request that it turns away reaches no
     * interceptor and no count but `turnedAway`. Gives the function that ends this.
     */
    behaveAs(profile: Profile) {
      const own = createProvider(profile, askChain);
      provider = own;
      return () => {
        if (provider === own) provider = undefined;
      };
    },
    /** Like most providers, the proxy lacks `eth_sendRawTransactionSync`, unless this is called. */
    serveSyncSends() {
      servesSync = true;
    },
    scheduleBy(scheduler: Scheduler) {
      schedule = scheduler;
    },
    /** Requests that the profile has refused since the last reset. */
    turnedAway: () => turnedAway,
    /** Calls received since the last reset, of one method or of all. */
    count: (method?: string) =>
      method ? (counts.get(method) ?? 0) : [...counts.values()].reduce((sum, count) => sum + count, 0),
    counts: () => Object.fromEntries(counts),
    /** Drops the profile, the interceptors and the counts. */
    reset() {
      [provider, turnedAway, servesSync] = [undefined, 0, false];
      interceptors.clear();
      counts.clear();
    },
    async close() {
      server.close().closeAllConnections();
      await Promise.all([once(server, "close"), upstream.destroy()]);
    },
  };
}
