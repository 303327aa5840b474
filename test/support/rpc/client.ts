// The RPC client by itself, on URLs that a test scripts.

import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import type { TestContext } from "node:test";
import { createEvents } from "../../../src/protocol/events.js";
import type { Network } from "../../../src/protocol/network.js";
import { createRpc } from "../../../src/rpc/client.js";
import { createLogger } from "../../../src/telemetry/logger.js";
import type { Json } from "../http.js";

/** Gives `[status, body]`, or nothing for the result "0x1". */
type Script = (request: Json) => [number, Json] | "hang" | undefined;

export async function startUrl(t: TestContext, script: Script = () => undefined) {
  const requests: Json[] = [];
  const server = createServer(async (request, response) => {
    const body: Json = await json(request);
    requests.push(body);
    const usual = ({ id }: Json) => ({ id, result: "0x1" });
    const scripted = script(body) ?? [200, Array.isArray(body) ? body.map(usual) : usual(body)];
    if (scripted === "hang") return;
    const [status, reply] = scripted;
    response.writeHead(status).end(typeof reply === "string" ? reply : JSON.stringify(reply));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    requests,
    /** Requests that were one call of the method. */
    count: (method: string) => requests.filter((request) => request.method === method).length,
  };
}

export function openRpc(t: TestContext, urls: { url: string }[], rpcTimeoutMs = 30_000, rpcRate?: number) {
  const network = {
    id: "eip155:1",
    name: "test",
    blockTimeMs: 1000,
    rpcRate,
    rpcUrls: urls.map(({ url }) => url),
  } as Network;
  const options = { network, rpcTimeoutMs, events: createEvents(), log: createLogger("silent") };
  const rpc = createRpc(options, async () => {}, ["eth_blockNumber", []]);
  t.after(() => rpc.close());
  return { rpc, events: options.events };
}
