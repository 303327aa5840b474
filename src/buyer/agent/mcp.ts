// Offers the agent's tools as an MCP server on standard input and output.
import type { z } from "zod";
import { version } from "../../config/version.js";
import type { Buyer } from "../buyer.js";
import type { Limits } from "../limits.js";
import { importOptional } from "../optional.js";
import { createTools } from "./tools.js";

interface McpServer {
  registerTool(
    name: string,
    config: { description: string; inputSchema: z.ZodType; annotations: Record<string, boolean> },
    run: (input: unknown, extra: { signal: AbortSignal }) => Promise<object>,
  ): void;
  connect(transport: unknown): Promise<void>;
  close(): Promise<void>;
}

/** More than a model can take in. */
const MAX_BODY_BYTES = 1024 * 1024;

const load = <T>(path: string): Promise<T> =>
  importOptional<T>("The MCP server", "@modelcontextprotocol/sdk", path);

/** Gives the function that stops it, which cancels the calls under way and waits for their records. */
export async function serveMcp(buyer: Buyer, limits: Limits): Promise<() => Promise<void>> {
  const mcp = await load<{ McpServer: new (info: object) => McpServer }>("/server/mcp.js");
  const stdio = await load<{ StdioServerTransport: new () => unknown }>("/server/stdio.js");
  const server = new mcp.McpServer({ name: "tollkeeper", version });
  const running = new Set<Promise<unknown>>();

  for (const { name, description, input, run } of createTools(buyer, MAX_BODY_BYTES)) {
    // `price` sends the request too, and a seller that asks for no payment acts on it.
    const annotations = { readOnlyHint: name === "budget", openWorldHint: name !== "budget" };
    server.registerTool(name, { description, inputSchema: input, annotations }, async (given, { signal }) => {
      const call = run(given, limits, signal);
      running.add(call);
      const result = await call.finally(() => running.delete(call));
      return {
        content: [{ type: "text", text: JSON.stringify(result) }],
        isError: result.error !== undefined,
      };
    });
  }
  await server.connect(new stdio.StdioServerTransport());
  return async () => {
    await server.close();
    await Promise.all(running);
  };
}
