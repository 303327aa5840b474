// Moves the steps of channels on while a worker of a release without channels holds the network's jobs. Such a worker
// leaves the steps alone, and keeps its job for as long as they are open. Any number of workers may act at once.
import { repeat } from "../async/repeat.js";
import type { Database } from "../database/database.js";
import { findLateSteps } from "../ledger/channels.js";
import type { Logger } from "../telemetry/logger.js";
import type { Monitor } from "./monitor.js";

const SWEEP_MS = 2000;

/** Runs a pass outside the queue whenever a step has kept its status for too long. Returns the function that stops it. */
export function sweepLateSteps(
  { chain, verified }: Monitor,
  database: Database,
  log: Logger,
): () => Promise<void> {
  const { id, blockTimeMs } = chain.network;
  async function sweep(): Promise<void> {
    const late = await findLateSteps(database, id, {
      queuedMs: SWEEP_MS,
      submittedMs: SWEEP_MS + blockTimeMs,
    });
    if (late.length === 0) return;
    await verified();
    if (late.includes("submitted")) await chain.follow();
    if (late.includes("queued")) await chain.send();
  }
  return repeat(sweep, SWEEP_MS, (err) => log.warn({ err, network: id }, "sweep of channel steps failed"));
}
