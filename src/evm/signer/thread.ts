// Recovers public keys on a worker thread under load, when that would take a fifth of the main thread's time.
import { Worker } from "node:worker_threads";
import { coalesce } from "../../async/coalesce.js";
import { within } from "../../async/within.js";
import { recoverKey, type SignedDigest } from "./recover.js";

type Keys = (string | undefined)[];

/** Resolves to nothing if the thread has ended or does not answer in time. */
type Thread = (batch: SignedDigest[]) => Promise<Keys | undefined>;

/** A smaller batch is not worth the messages. So a node with little traffic never starts the thread. */
const SMALLEST_BATCH = 4;
const ANSWER_MS = 2000;

function startThread(): Thread {
  // It gets none of the environment, which holds the wallets' keys.
  const worker = new Worker(new URL("worker.js", import.meta.url), {
    env: {},
    execArgv: [],
    resourceLimits: { maxYoungGenerationSizeMb: 2 },
  });
  const waiting: ((keys?: Keys) => void)[] = [];
  let ended = false;

  worker.on("message", (keys: Keys) => waiting.shift()?.(keys));
  worker.on("error", warn);
  worker.on("exit", () => {
    ended = true;
    for (const resolve of waiting.splice(0)) resolve();
  });
  worker.unref();

  return async (batch) => {
    if (ended) return undefined;
    worker.postMessage(batch);
    return within(ANSWER_MS, new Promise<Keys | undefined>((resolve) => waiting.push(resolve)));
  };
}

function warn(error: unknown): void {
  process.emitWarning(`Signatures are now checked on the main thread, as their own has failed: ${error}`);
}

function tryToStart(): Thread {
  try {
    return startThread();
  } catch (error) {
    warn(error);
    return async () => undefined;
  }
}

/** All networks share one. */
let thread: Thread | undefined;

async function recoverKeys(batch: SignedDigest[]): Promise<Keys> {
  if (batch.length < SMALLEST_BATCH) return batch.map(recoverKey);
  thread ??= tryToStart();
  return (await thread(batch)) ?? batch.map(recoverKey);
}

/** The same as `recoverKey`. Whatever the thread fails to answer is recovered on the main thread. */
export const recoverKeySoon = coalesce(recoverKeys, { size: 100, concurrency: 4 });
