import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { type Methods, RpcFailure } from "./method.js";

/** A validator's default. */
const MAX_BODY_BYTES = 50 * 1024;

function failure(id: unknown, { code, message, data }: RpcFailure): object {
  return { jsonrpc: "2.0", error: { code, message, data }, id };
}

function answerCall(methods: Methods, call: unknown): object {
  const { jsonrpc, id = null, method, params } = (call ?? {}) as Record<string, unknown>;
  try {
    if (jsonrpc !== "2.0" || typeof method !== "string") throw new RpcFailure(-32600, "Invalid request");
    if (!Object.hasOwn(methods, method)) throw new RpcFailure(-32601, "Method not found");
    return { jsonrpc, result: methods[method]?.(params), id };
  } catch (error) {
    return failure(
      id,
      error instanceof RpcFailure ? error : new RpcFailure(-32603, `Internal error: ${error}`),
    );
  }
}

function answerBody(methods: Methods, body: string): object {
  let calls: unknown;
  try {
    calls = JSON.parse(body);
  } catch {
    return failure(null, new RpcFailure(-32700, "Parse error"));
  }
  return Array.isArray(calls) && calls.length > 0
    ? calls.map((call) => answerCall(methods, call))
    : answerCall(methods, calls);
}

/** `rentEpoch` is the largest u64, which a double rounds up to a number that is no u64. */
function stringify(answer: object): string {
  return JSON.stringify(answer).replaceAll(
    '"rentEpoch":18446744073709552000',
    '"rentEpoch":18446744073709551615',
  );
}

export async function serve(
  methods: Methods,
  port: number,
): Promise<{ url: string; close(): Promise<void> }> {
  const server = createServer({ keepAliveTimeout: 120_000 }, (request, response) => {
    const parts: Buffer[] = [];
    let size = 0;
    request.on("data", (part: Buffer) => {
      size += part.length;
      if (size <= MAX_BODY_BYTES) parts.push(part);
    });
    request.on("end", () => {
      if (request.method !== "POST") {
        response.writeHead(405, { allow: "POST" }).end("Send JSON-RPC with POST.\n");
      } else if (size > MAX_BODY_BYTES) {
        response.writeHead(413).end(`The request body is over ${MAX_BODY_BYTES} bytes.\n`);
      } else {
        response.setHeader("content-type", "application/json; charset=utf-8");
        response.end(stringify(answerBody(methods, Buffer.concat(parts).toString())));
      }
    });
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}
