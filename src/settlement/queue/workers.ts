// Runs each network's `send`, `follow` and `finalize` as queue jobs. A job carries no data: it reads the ledger.
import { coalesce } from "../../async/coalesce.js";
import { repeat } from "../../async/repeat.js";
import type { Database } from "../../database/database.js";
import { findOpenWork, type OpenWork } from "../../ledger/open-work.js";
import type { Events } from "../../protocol/events.js";
import type { Logger } from "../../telemetry/logger.js";
import type { Monitor } from "../monitor.js";
import type { Queues } from "./queues.js";
import { createTaskLoop, type TaskLoop } from "./task-loop.js";

type Task = "send" | "follow" | "finalize";

const SWEEP_MS = 1000;
const SLOWEST_FINALITY_CHECK_MS = 60_000;
/** A check of finality costs a few RPC calls. So after a first burst, steady traffic gets one in this long. */
const STEADY_FINALITY_CHECK_MS = 6000;
const FINALITY_CHECK_BURST = 3;

interface Options {
  monitors: Monitor[];
  queues: Queues;
  database: Database;
  events: Events;
  log: Logger;
  /** False in an API-only process, which asks for work and does none. */
  working: boolean;
}

/** The longer ago a transaction was mined, the less likely a reorg, so a quiet node asks less and less. */
function finalityCheckMs(blockTimeMs: number, minedAgoMs: number): number {
  const busy = Math.min(Math.max(2 * blockTimeMs, 1000), 12_000);
  return Math.min(Math.max(busy, minedAgoMs / 2), SLOWEST_FINALITY_CHECK_MS);
}

/**
 * Wakes a task when a settlement changes status, polls the ledger for work whose job was lost, and runs the jobs.
 * Returns the function that stops it.
 */
export function startWorkers({
  monitors,
  queues,
  database,
  events,
  log,
  working,
}: Options): () => Promise<void> {
  let stopping = false;

  /** Each network has its own queue, so that a slow or failing one holds up no other. */
  function serve({ chain, verified }: Monitor): Record<"send" | "follow", () => void> & {
    sweep(work: OpenWork): void;
  } {
    const { id, blockTimeMs } = chain.network;
    const queue = queues.open(id.replace(":", "-"));

    /** At most one job of a task runs, and one waits. A request that is lost is made again by the sweep. */
    function requester(task: Task, keepLastIfActive: boolean): () => void {
      const add = coalesce<void, void>(
        async () => {
          const added = queue.add(task, {}, { deduplication: { id: task, keepLastIfActive } });
          await added.catch((err) => log.warn({ err, network: id }, "job not queued"));
          return [];
        },
        { size: Number.POSITIVE_INFINITY, concurrency: 1 },
      );
      return () => void (stopping || add());
    }
    const request = {
      send: requester("send", true),
      follow: requester("follow", true),
      finalize: requester("finalize", false),
    };

    const loopOf = (task: "send" | "follow"): TaskLoop =>
      createTaskLoop(chain[task], { queueJob: request[task], isStopping: () => stopping });
    const loops = { send: loopOf("send"), follow: loopOf("follow") };

    if (working) {
      queue.work(async (task) => {
        await verified();
        if (task === "send" || task === "follow") await loops[task].run();
        else await chain.finalize();
      }, 6);
    }

    let finalityCheckedAt = 0;
    let steadyCheckAt = 0;
    function checkFinalityIfDue(minedAgoMs: number): void {
      const now = Date.now();
      if (now < steadyCheckAt || now - finalityCheckedAt < finalityCheckMs(blockTimeMs, minedAgoMs)) return;
      finalityCheckedAt = now;
      const burstFrom = now - (FINALITY_CHECK_BURST - 1) * STEADY_FINALITY_CHECK_MS;
      steadyCheckAt = Math.max(steadyCheckAt, burstFrom) + STEADY_FINALITY_CHECK_MS;
      request.finalize();
    }

    return {
      send: loops.send.wake,
      follow: loops.follow.wake,
      // These ask for a job even while a loop runs here, in case that loop has hung.
      sweep({ queued, pending, minedAgoMs }) {
        if (queued) request.send();
        if (pending) request.follow();
        if (minedAgoMs !== null) checkFinalityIfDue(minedAgoMs);
      },
    };
  }

  const networks = new Map(monitors.map((monitor) => [monitor.chain.network.id, serve(monitor)]));

  events.on("moved", ({ network, to }) => {
    if (to === "queued") networks.get(network)?.send();
    if (to === "submitted") networks.get(network)?.follow();
  });

  async function sweep(): Promise<void> {
    for (const work of await findOpenWork(database, [...networks.keys()]))
      networks.get(work.network)?.sweep(work);
  }
  const stopSweeping = working
    ? repeat(sweep, SWEEP_MS, (err) => log.warn({ err }, "sweep failed"))
    : undefined;

  return async () => {
    stopping = true;
    await stopSweeping?.();
  };
}
