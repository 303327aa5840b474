import { once } from "node:events";
import { createServer } from "node:http";
import { Pool } from "undici";

/** A lone call can be large, so it is not parsed. */
function methodsIn(body: Buffer): string[] {
  if (body[0] === 0x5b) return JSON.parse(body.toString()).map(({ method }) => method);
  const start = body.indexOf('"method":"') + '"method":"'.length;
  return [body.toString("latin1", start, body.indexOf('"', start))];
}

/** Stands for the distance to an RPC provider, and counts the calls. It passes the bytes on as they are. */
export async function startCountingProxy(target: string, delayMs: number) {
  const upstream = new Pool(target, { connections: 256 });
  const headers = { "content-type": "application/json" };
  const calls: Record<string, number> = {};

  const server = createServer({ keepAliveTimeout: 120_000 }, (request, response) => {
    const parts: Buffer[] = [];
    request.on("data", (part) => parts.push(part));
    request.on("end", () =>
      setTimeout(async () => {
        const body = Buffer.concat(parts);
        for (const method of methodsIn(body)) calls[method] = (calls[method] ?? 0) + 1;
        try {
          const reply = await upstream.request({ method: "POST", path: "/", headers, body });
          const bytes = await reply.body.bytes();
          response.writeHead(reply.statusCode, headers).end(bytes);
        } catch {
          response.destroy();
        }
      }, delayMs),
    );
  });
  await once(server.listen({ host: "127.0.0.1", port: 0, backlog: 4096 }), "listening");

  return {
    url: `http://127.0.0.1:${server.address().port}`,
    /** Starts a count. The function that it gives returns the calls since, in all and by method. */
    countCalls() {
      const before = { ...calls };
      return () => {
        const counts = Object.entries(calls).map(
          ([method, count]) => [method, count - (before[method] ?? 0)] as const,
        );
        return {
          total: counts.reduce((sum, [, count]) => sum + count, 0),
          byMethod: Object.fromEntries(counts),
        };
      };
    },
    async close() {
      server.close().closeAllConnections();
      await upstream.destroy();
    },
  };
}
