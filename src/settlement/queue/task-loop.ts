// Runs one network's `send` or `follow` again and again, inside a queue job, until it has no work left.
import { setTimeout as sleep } from "node:timers/promises";
import type { Work } from "../../protocol/chain.js";

export interface TaskLoop {
  /** Tells of new work. A loop that runs in this process takes it up, which saves a job and its queries. */
  wake(): void;
  /** The body of a job. */
  run(): Promise<void>;
}

interface Options {
  queueJob(): void;
  isStopping(): boolean;
  /** After this long a job queues its successor and ends, so that if two ever run at once, they do not for long. */
  jobMs?: number;
}

export function createTaskLoop(work: Work, { queueJob, isStopping, jobMs = 5000 }: Options): TaskLoop {
  let running = 0;
  /** There may be work that no pass has looked for yet. */
  let isWanted = false;

  async function repeatUntilIdle(): Promise<void> {
    const ends = Date.now() + jobMs;
    do {
      isWanted = false;
      const delay = await work();
      isWanted ||= delay !== undefined;
      if (!isWanted || isStopping()) return;
      await sleep(delay);
    } while (Date.now() < ends);
  }

  return {
    wake() {
      if (running > 0) isWanted = true;
      else queueJob();
    },
    async run() {
      running++;
      try {
        await repeatUntilIdle();
      } finally {
        running--;
        if (isWanted) queueJob();
      }
    },
  };
}
