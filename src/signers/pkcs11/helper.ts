// Starts the helper process of one token, and passes calls to it.
import { fork } from "node:child_process";
import { within } from "../../async/within.js";
import type { Pkcs11Location } from "../../config/signer-uris.js";
import { SignerError, type SignerFault } from "../../protocol/signer.js";
import type { Token } from "./token.js";

export interface Request {
  id: number;
  method: keyof Token;
  input: unknown;
}

export interface Reply {
  id: number;
  result?: unknown;
  fault?: [SignerFault, string];
}

export interface Helper {
  call<M extends keyof Token>(
    method: M,
    ...input: Parameters<Token[M]>
  ): Promise<Awaited<ReturnType<Token[M]>>>;
  /** Fails the calls that are under way. */
  stop(): Promise<void>;
}

/** Far above a caller's deadline, so that a slow login is answered rather than tried again. */
const HUNG_MS = 15_000;
const EXIT_MS = 1000;

export function startHelper(location: Pkcs11Location, env: Record<string, string>): Helper {
  // A library may print what it is given, the PIN included.
  const child = fork(new URL("./helper-process.js", import.meta.url), [JSON.stringify(location)], {
    env,
    execArgv: [],
    stdio: ["ignore", "ignore", "ignore", "ipc"],
  });
  const waiting = new Map<number, (reply: Reply) => void>();
  let lastId = 0;
  let gone = false;
  const lost = (): SignerError =>
    new SignerError("unreachable", "the HSM's library crashed, hung or lost its session.");

  function abandon(): void {
    gone = true;
    for (const [id, settle] of waiting) settle({ id, fault: ["unreachable", lost().message] });
  }

  const ended = new Promise<void>((resolve) =>
    child.on("error", () => resolve()).on("exit", () => resolve()),
  ).then(abandon);
  child.on("message", (reply: Reply) => waiting.get(reply.id)?.(reply));
  // Only a call that is under way keeps a command from ending, through its timer.
  child.unref();
  child.channel?.unref();

  return {
    call: (method, ...[input]) =>
      new Promise((resolve, reject) => {
        if (gone) return reject(lost());
        const id = ++lastId;
        const watchdog = setTimeout(() => child.kill("SIGKILL") && abandon(), HUNG_MS);
        waiting.set(id, ({ result, fault }) => {
          waiting.delete(id);
          clearTimeout(watchdog);
          if (fault) reject(new SignerError(...fault));
          else resolve(result as never);
        });
        child.send({ id, method, input } satisfies Request, (error) => error && abandon());
      }),
    async stop() {
      abandon();
      if (child.connected) child.disconnect();
      await within(EXIT_MS, ended);
      child.kill("SIGKILL");
    },
  };
}
