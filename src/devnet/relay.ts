// Forwards a known port to a local chain's own.
import { once } from "node:events";
import { type AddressInfo, connect, createServer } from "node:net";
import { pipeline } from "node:stream";
import { localUrl } from "../config/values.js";
import { SetupError } from "../protocol/errors.js";

interface Relay {
  url: string;
  close(): void;
}

/** A local chain listens on a free loopback port. This makes it reachable at `host` and `port` too. */
export async function startRelay(rpcUrl: string, host: string, port: number): Promise<Relay> {
  const target = new URL(rpcUrl);
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const chain = connect({ host: target.hostname, port: Number(target.port), noDelay: true });
    pipeline(client, chain, client, () => {});
  });
  try {
    await once(server.listen(port, host), "listening");
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new SetupError(`Cannot offer a chain on ${host}:${port} (${code}). Set another PORT or --host.`);
  }
  return { url: localUrl(host, (server.address() as AddressInfo).port), close: () => void server.close() };
}
