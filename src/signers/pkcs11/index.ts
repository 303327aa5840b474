// Signs with keys in HSMs. It logs in to each token, and starts afresh when a session is lost.
import { createHash } from "node:crypto";
import { createLimit } from "../../async/limit.js";
import type { Pkcs11Location } from "../../config/signer-uris.js";
import { readTextFile } from "../../config/text-file.js";
import { unquote } from "../../config/values.js";
import type { Network } from "../../protocol/network.js";
import { SignerError } from "../../protocol/signer.js";
import type { Backend } from "../backend.js";
import { misconfigured } from "./binding.js";
import { type Helper, startHelper } from "./helper.js";

interface Connection {
  use<T>(work: (helper: Helper) => Promise<T>): Promise<T>;
  close(): Promise<void>;
}

/** Twice the token's sessions, so that none waits for the next message. */
const CONCURRENCY = 8;
/** A failure to connect stands for this long, since each try starts a process. */
const RECONNECT_MS = 1000;
/** A helper lives at least this long, so that one key that keeps failing does not keep interrupting the token's others. */
const SHORTEST_LIFE_MS = 3000;

function readPin(file: string): string {
  let pin: string;
  try {
    pin = unquote(readTextFile(file, "its pin-source names a file that"));
  } catch (error) {
    throw misconfigured(`${(error as Error).message}.`);
  }
  if (pin === "" || pin.includes("\n"))
    throw misconfigured("its pin-source must hold the PIN alone, on one line.");
  return pin;
}

/** Gives the function that opens a key. Keys of one token share a connection. */
export function createPkcs11(
  env: Record<string, string>,
): (family: Network["family"], location: Pkcs11Location) => Backend {
  const connections = new Map<string, Connection>();
  /** Hashes of a token with a PIN that it refused. Tokens lock after a few wrong PINs, so none is tried twice. */
  const refused = new Set<string>();
  /** Two URIs may name one token in different ways. */
  const oneLogin = createLimit(1);

  async function logIn(helper: Helper, pinFile?: string): Promise<void> {
    const { identity, needsLogin } = await helper.call("describe");
    if (!pinFile) {
      if (needsLogin) throw misconfigured("the token needs a PIN. Name its file with pin-source in the URI.");
      return;
    }
    const pin = readPin(pinFile);
    const attempt = createHash("sha256").update(identity).update(pin).digest("hex");
    await oneLogin(async () => {
      if (!refused.has(attempt) && (await helper.call("logIn", pin))) return;
      refused.add(attempt);
      throw misconfigured(
        "the token refused the PIN in its pin-source. Correct the file: the same PIN is not tried again.",
      );
    });
  }

  function connect(location: Pkcs11Location): Connection {
    let current: { helper: Helper; ready: Promise<void>; startedAt: number; failedAt?: number } | undefined;
    let closed = false;

    function start(): NonNullable<typeof current> {
      const helper = startHelper(location, env);
      const started: NonNullable<typeof current> = {
        helper,
        ready: logIn(helper, location.pinFile),
        startedAt: performance.now(),
      };
      started.ready.catch(() => {
        started.failedAt = performance.now();
        return helper.stop();
      });
      return started;
    }

    return {
      async use(work) {
        if (closed) throw new SignerError("unreachable", "the node is shutting down.");
        if (!current || performance.now() - (current.failedAt ?? Infinity) > RECONNECT_MS) current = start();
        const used = current;
        await used.ready;
        try {
          return await work(used.helper);
        } catch (error) {
          // Libraries differ in what brings a session back. A new process works with all of them.
          const mayRestart = current === used && performance.now() - used.startedAt > SHORTEST_LIFE_MS;
          if (mayRestart && (error as SignerError).kind === "unreachable") {
            current = undefined;
            void used.helper.stop();
          }
          throw error;
        }
      },
      async close() {
        closed = true;
        await current?.helper.stop();
      },
    };
  }

  return (family, location) => {
    const id = JSON.stringify([location.modulePath, location.token, location.pinFile]);
    const connection = connections.get(id) ?? connect(location);
    connections.set(id, connection);
    const name = { family, ...location.key };
    const bytesFrom = async (work: (helper: Helper) => Promise<string>): Promise<Buffer> =>
      Buffer.from(await connection.use(work), "hex");
    return {
      concurrency: CONCURRENCY,
      publicKey: () => bytesFrom((helper) => helper.call("publicKey", name)),
      sign: (bytes) =>
        bytesFrom((helper) => helper.call("sign", { name, payload: Buffer.from(bytes).toString("hex") })),
      close: connection.close,
    };
  };
}
