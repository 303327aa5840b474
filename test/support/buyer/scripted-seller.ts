// A seller that answers as a test says, and the parts of its answers.
import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type RequestListener, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { base64Json } from "../../../src/protocol/wire/json.js";
import type { Json } from "../http.js";

export interface Seen {
  method: string;
  path: string;
  headers: IncomingHttpHeaders;
  body: string;
  /** Decoded, if the request has one. */
  payment?: Json;
}

export const PAY_TO = "0x209693Bc6afc0C5328bA36FaF03C514EF312287C";

/** One cent of USDC on Base Sepolia. */
export const offer = (changes: Json = {}) => ({
  scheme: "exact",
  network: "eip155:84532",
  asset: "0x036CbD53842c5426634e7929541eC2318f3dCF7e",
  amount: "10000",
  payTo: PAY_TO,
  maxTimeoutSeconds: 60,
  extra: { name: "USDC", version: "2" },
  ...changes,
});

export function askFor(response: ServerResponse, accepts: Json[] = [offer()], rest: Json = {}) {
  response.writeHead(402, { "payment-required": base64Json({ x402Version: 2, accepts, ...rest }) }).end("{}");
}

export const receipt = (fields: Json) => ({ "payment-response": base64Json(fields) });

export async function listen(listener: RequestListener) {
  const server = createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: () => server.close().closeAllConnections(),
  };
}

export async function startScriptedSeller(answer: (seen: Seen, response: ServerResponse) => unknown) {
  const requests: Seen[] = [];
  const server = await listen(async (request, response) => {
    const { method, url: path, headers } = request;
    const header = (headers["payment-signature"] ?? headers["x-payment"]) as string | undefined;
    const payment = header && JSON.parse(Buffer.from(header, "base64").toString());
    const seen = { method, path, headers, payment, body: await text(request) };
    requests.push(seen);
    await answer(seen, response);
  });
  return { ...server, requests, payments: () => requests.flatMap(({ payment }) => payment ?? []) };
}
