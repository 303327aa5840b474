import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import type { Json } from "./http.js";
import type { TestNode } from "./node.js";
import type { Stack } from "./stack.js";
import { waitFor } from "./wait.js";

export const ADMIN_TOKEN = "the-operator-token-of-these-tests";

type Headers = Record<string, string>;

/** A node as the holder of a key or token sees it. */
export function as(node: TestNode, token: string) {
  const send = (method: string, path: string, body?: unknown, headers?: Headers) =>
    node.request(method, path, body, { headers: { authorization: `Bearer ${token}`, ...headers } });
  return {
    send,
    get: (path: string, headers?: Headers) => send("GET", path, undefined, headers),
    post: (path: string, body?: unknown, headers?: Headers) => send("POST", path, body, headers),
  };
}

export type TestSeller = Awaited<ReturnType<typeof newSeller>>;

/** A key, by default a test key of a new seller, and that seller's calls to `node`. */
export async function newSeller(node: TestNode, fields: Record<string, unknown> = {}) {
  const operator = as(node, ADMIN_TOKEN);
  const { status, body, text } = await operator.post("/v1/keys", { seller: randomUUID(), ...fields });
  assert.equal(status, 201, text);
  return {
    id: body.id as string,
    name: body.seller as string,
    key: body.key as string,
    ...as(node, body.key),
  };
}

/** Resolves once each node has read every change to keys, policies and the deny list. */
export async function caughtUp(...nodes: TestNode[]) {
  // A node reads them again before it calls a key unknown.
  await Promise.all(nodes.map((node) => as(node, `tk_test_${"0".repeat(48)}`).get("/v1/networks")));
}

export async function setPolicy(nodes: TestNode[], seller: string, policy: Json) {
  const path = `/v1/sellers/${encodeURIComponent(seller)}/policy`;
  const { status, text } = await as(nodes[0] as TestNode, ADMIN_TOKEN).send("PUT", path, policy);
  assert.equal(status, 200, text);
  await caughtUp(...nodes);
}

/** Settles a new buyer's payment on the EVM chain, and gives the answer with the settlement's id. */
export async function sell(stack: Stack, seller: Pick<TestSeller, "post">, options = {}, headers = {}) {
  const buyer = await stack.evm.buyer();
  const { body: request, authorization } = stack.evm.pay(buyer, options);
  const { body } = await seller.post("/settle", request, headers);
  assert.equal(body.success, true, body.errorMessage);
  return { ...body, id: body.extra.settlementId, payTo: authorization.to };
}

interface Received {
  path: string;
  headers: IncomingHttpHeaders;
  text: string;
  body: Json;
}

/** A server on loopback that records what is posted to it. `respond` may leave a request unanswered. */
export async function startReceiver(
  respond = (_: Received, response: ServerResponse): unknown => response.end(),
) {
  const received: Received[] = [];
  let connections = 0;
  const server = createServer(async (request, response) => {
    const text = Buffer.concat(await request.toArray().catch(() => [])).toString();
    if (!request.complete) return;
    const call = { path: request.url ?? "", headers: request.headers, text, body: JSON.parse(text) };
    received.push(call);
    respond(call, response);
  });
  server.on("connection", () => connections++);
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as AddressInfo;
  return {
    port,
    url: `http://127.0.0.1:${port}`,
    received,
    connections: () => connections,
    until: (count: number) => waitFor(`${count} calls`, () => received.length >= count && received),
    close: () => server.close().closeAllConnections(),
  };
}
