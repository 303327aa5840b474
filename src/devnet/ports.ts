import { once } from "node:events";
import { createServer } from "node:net";
import type { Secrets } from "./secrets.js";

/** Below the range from which systems give ports to other programs and to outgoing connections. */
const FIRST_PORT = { EVM: 20_000, Solana: 25_000 };
const PORTS_PER_CHAIN = 5000;
const ATTEMPTS = 10;

async function isFree(port: number): Promise<boolean> {
  const server = createServer();
  const listens = await once(server.listen(port, "127.0.0.1"), "listening").then(Boolean, () => false);
  if (listens) await once(server.close(), "close");
  return listens;
}

/**
 * The data folder's seed fixes an order of ports for each chain, and the chain takes the first that is free. So it has
 * the same one on every run, and two folders rarely want the same. Zero leaves the choice to the system.
 */
export async function choosePort(
  chain: keyof typeof FIRST_PORT,
  secrets: Secrets,
  nodePort: number,
): Promise<number> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const port = FIRST_PORT[chain] + (secrets(`${chain} port ${attempt}`).readUInt32BE() % PORTS_PER_CHAIN);
    if (port !== nodePort && (await isFree(port))) return port;
    if (attempt === 0)
      console.error(`Port ${port} is in use, so the ${chain} chain has another for this run.`);
  }
  return 0;
}
