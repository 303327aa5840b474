import { once } from "node:events";
import { createServer } from "node:http";
import { Pool } from "undici";

const DELAY_MS = 20;

/** Stands for the distance to an RPC provider, and counts the calls. It passes bytes on without parsing them. */
export async function startCountingProxy(target: string) {
  const upstream = new Pool(target, { connections: 256 });
  const headers = { "content-type": "application/json" };
  let calls = 0;

  const server = createServer({ keepAliveTimeout: 120_000 }, (request, response) => {
    const parts: Buffer[] = [];
    request.on("data", (part) => parts.push(part));
    request.on("end", () =>
      setTimeout(async () => {
        const body = Buffer.concat(parts);
        calls += body[0] === 0x5b ? JSON.parse(body.toString()).length : 1;
        try {
          const reply = await upstream.request({ method: "POST", path: "/", headers, body });
          const bytes = await reply.body.bytes();
          response.writeHead(reply.statusCode, headers).end(bytes);
        } catch {
          response.destroy();
        }
      }, DELAY_MS),
    );
  });
  await once(server.listen({ host: "127.0.0.1", port: 0, backlog: 4096 }), "listening");

  return {
    url: `http://127.0.0.1:${server.address().port}`,
    calls: () => calls,
    async close() {
      server.close().closeAllConnections();
      await upstream.destroy();
    },
  };
}
