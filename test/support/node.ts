import { fileURLToPath } from "node:url";
import { createHttpClient, type Json } from "./http.js";
import type { TestProcess } from "./process.js";

export const CLI = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

export type TestNode = Awaited<ReturnType<typeof attachNode>>;

/** Waits for a `tollkeeper serve` process to listen and, unless told otherwise, to be ready. */
export async function attachNode(child: TestProcess, { ready = true } = {}) {
  /** The log lines so far, parsed. */
  function logs(): Json[] {
    const wholeLines = child.stdout().split("\n").slice(0, -1);
    return wholeLines.filter((line) => line.startsWith("{")).map((line) => JSON.parse(line));
  }

  const { port } = await child.until("the node to listen", () =>
    logs().find((log) => log.msg === "listening"),
  );
  const http = createHttpClient(`http://127.0.0.1:${port}`);
  const untilReady = () => child.until("/ready", async () => (await http.get("/ready")).status === 200);
  if (ready) await untilReady();
  return { ...child, ...http, port: port as number, logs, untilReady };
}
