import { setTimeout as sleep } from "node:timers/promises";
import { coalesce } from "../async/coalesce.js";
import type { Claims, Standing } from "../ledger/claims.js";

export interface Watcher {
  /** Resolves when the settlement has an outcome, or with nothing when `stop` is called first. */
  watch(id: string): { outcome: Promise<Standing | undefined>; stop(): void };
  /** Looks at a settlement now, because it may have an outcome. Does nothing if nobody here waits for it. */
  look(id: string): void;
  /** Ends every wait. */
  interrupt(): void;
}

/** An announcement can be lost, so the ledger is also asked about every waiter this often. */
const POLL_MS = 1000;

/** Lets the callers that wait on one network share their queries. */
export function createWatcher(claims: Claims): Watcher {
  const waiting = new Map<string, Set<(standing?: Standing) => void>>();
  let polling = false;

  async function read(ids: string[]): Promise<never[]> {
    // While the database is away, callers wait on: it may be back before their deadline.
    const decided = await claims.decided(ids).catch(() => []);
    for (const standing of decided) for (const finish of waiting.get(standing.id) ?? []) finish(standing);
    return [];
  }
  const readSoon = coalesce(read, { size: 500, concurrency: 2 });

  async function poll(): Promise<void> {
    polling = true;
    while (waiting.size > 0) {
      await sleep(POLL_MS, undefined, { ref: false });
      if (waiting.size > 0) await read([...waiting.keys()]);
    }
    polling = false;
  }

  return {
    watch(id) {
      const peers = waiting.get(id) ?? new Set();
      waiting.set(id, peers);
      if (!polling) void poll();
      let finish: (standing?: Standing) => void;
      const outcome = new Promise<Standing | undefined>((resolve) => {
        finish = (standing) => {
          if (peers.delete(finish) && peers.size === 0) waiting.delete(id);
          resolve(standing);
        };
        peers.add(finish);
      });
      return { outcome, stop: () => finish() };
    },
    look(id) {
      if (waiting.has(id)) void readSoon(id);
    },
    interrupt() {
      for (const peers of waiting.values()) for (const finish of peers) finish();
    },
  };
}
