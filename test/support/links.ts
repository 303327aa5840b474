import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import type { TestContext } from "node:test";
import type { EvmAccount } from "./evm/payment.js";
import type { Answer, Json } from "./http.js";
import type { TestNode } from "./node.js";
import { ADMIN_TOKEN, type TestSeller } from "./sellers.js";
import type { Stack } from "./stack.js";

export const CENT = 10_000n;
export const LINKS_ENV = { ADMIN_TOKEN, LINKS: "true", ALLOW_PRIVATE_WEBHOOKS: "true" };
export const CONTENT = { type: "content", body: "Sunny", contentType: "text/plain" };

type HeaderFields = Record<string, string>;
export type TestLink = Awaited<ReturnType<typeof newLink>>;

const decode = (header: string | null): Json => JSON.parse(Buffer.from(header ?? "", "base64").toString());
export const encode = (value: unknown) => Buffer.from(JSON.stringify(value)).toString("base64");
export const quoteOf = ({ headers }: Pick<Answer, "headers">) => decode(headers.get("payment-required"));
export const receiptOf = ({ headers }: Pick<Answer, "headers">) => decode(headers.get("payment-response"));
/** An answer's status, with the reason of its receipt if it is a refusal. */
export const outcomeOf = (answer: Answer) => [answer.status, receiptOf(answer).errorReason].join(" ").trim();

/** By default it sells `CONTENT` for a cent, to a new address on the EVM chain. */
export async function newLink(stack: Stack, seller: TestSeller, fields: Json = {}) {
  const payTo = stack.evm.newAddress();
  const accepts = [{ network: "base-sepolia", payTo }];
  const asked = { title: "Weather report", price: "0.01", accepts, deliver: CONTENT, ...fields };
  const { status, body, text } = await seller.post("/v1/links", asked);
  assert.equal(status, 201, text);
  const route = `/v1/links/${body.id}`;
  return {
    id: body.id as string,
    url: body.url as string,
    path: `/pay/${body.slug}`,
    route,
    payTo,
    read: async () => (await seller.get(route)).body,
    async change(change: Json) {
      const answer = await seller.send("PATCH", route, change);
      assert.equal(answer.status, 200, answer.text);
      return answer.body;
    },
  };
}

/** Signs the EVM terms of a link's 402, and wraps them as an official client of that version does. */
export async function signFor(
  stack: Stack,
  node: TestNode,
  link: TestLink,
  buyer: EvmAccount,
  version: 1 | 2 = 2,
) {
  const { accepts, extensions } = quoteOf(await node.get(link.path));
  const { body } = stack.evm.pay(buyer, {
    version,
    payTo: accepts[0].payTo,
    amount: BigInt(accepts[0].amount),
  });
  const headers: HeaderFields =
    version === 1
      ? { "x-payment": encode(body.paymentPayload) }
      : { "payment-signature": encode({ ...body.paymentPayload, extensions }) };
  /** All that somebody who reads the chain could send. */
  const rebuilt: HeaderFields = { "payment-signature": encode(body.paymentPayload) };
  return { headers, rebuilt, body };
}

interface UpstreamCall {
  method: string;
  url: string;
  headers: IncomingHttpHeaders;
  body: Buffer;
}

/** A seller's server on loopback, which records its calls and ends with the test. */
export async function startUpstream(
  t: TestContext,
  respond = (response: ServerResponse, _count: number, _call: UpstreamCall): unknown =>
    response.end("Upstream"),
) {
  const calls: UpstreamCall[] = [];
  const server = createServer(async (request, response) => {
    const { method = "", url = "", headers } = request;
    const call = { method, url, headers, body: Buffer.concat(await request.toArray()) };
    respond(response, calls.push(call), call);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, calls };
}
