import { once } from "node:events";
import { createServer } from "node:net";
import type { Config } from "../../config/config.js";
import { localUrl } from "../../config/values.js";
import { type Finding, fail, ok, warn } from "./finding.js";

const ANSWER_TIMEOUT_MS = 5000;

/** Every release and every role serves its API description. */
async function isTollkeeper(url: string): Promise<boolean> {
  try {
    const signal = AbortSignal.timeout(ANSWER_TIMEOUT_MS);
    const response = await fetch(`${url}/openapi.json`, { signal, redirect: "error" });
    return ((await response.json()) as { info: { title: string } }).info.title === "tollkeeper";
  } catch {
    return false;
  }
}

/** The code of the error that listening there gives, if any. */
async function tryListening(host: string, port: number): Promise<string | undefined> {
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(port, host), "listening");
  } catch (error) {
    return (error as NodeJS.ErrnoException).code;
  }
  await once(server.close(), "close");
  return undefined;
}

export async function checkPort({ host, port }: Config): Promise<Finding[]> {
  const code = await tryListening(host, port);
  if (!code) return port === 0 ? [] : [ok(`Port ${port} is free.`)];
  // A service manager may grant the node what this user lacks.
  if (code === "EACCES") return [warn(`This user may not listen on port ${port}. Set a PORT above 1023.`)];
  if (code !== "EADDRINUSE")
    return [
      fail(
        `The node cannot listen on HOST (${code}). Set it to an address of this machine, such as 0.0.0.0.`,
      ),
    ];
  if (await isTollkeeper(localUrl(host, port)))
    return [
      warn(`Port ${port} is in use by a running tollkeeper. To start another, stop it or set another PORT.`),
    ];
  return [fail(`Port ${port} is in use by another program. Stop it, or set another PORT.`)];
}
