import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { Redis } from "ioredis";
import { startProcess } from "./process.js";

/** Redis takes port 0 to mean no TCP at all. */
async function freePort() {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

/** The `redis-server` on PATH, on loopback. It saves nothing, so it comes back empty, under the same URL. */
export async function startRedis() {
  const port = await freePort();
  const url = `redis://127.0.0.1:${port}`;
  const args = ["--bind", "127.0.0.1", "--port", String(port), "--save", "", "--dbfilename", `${port}.none`];

  async function launch() {
    const child = startProcess("redis-server", args, { cwd: tmpdir() });
    await child.until("Redis to listen", () => child.stdout().includes("Ready to accept connections"));
    return child;
  }
  let server = await launch();

  async function stop() {
    await server.kill();
  }

  async function start() {
    server = await launch();
  }

  /** Deletes every key, and keeps the connections. */
  async function flush() {
    const client = new Redis(url);
    await client.flushall().finally(() => client.disconnect());
  }

  return { url, flush, start, stop, restart: () => stop().then(start) };
}
