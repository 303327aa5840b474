// Wakes the `/settle` calls that wait in this process when their settlements get an outcome, on whichever replica.
import { setTimeout as sleep } from "node:timers/promises";
import type { Claims } from "../ledger/claims.js";

interface Watch {
  /**
   * Resolves to true once the settlement may have an outcome, which is at once if there was news of it since the last
   * call. Resolves to false when the watch is stopped.
   */
  next(): Promise<boolean>;
  stop(): void;
}

export interface Watcher {
  watch(id: string): Watch;
  /** Wakes those here who wait for a settlement, because it may have an outcome. */
  look(id: string): void;
  /** Ends every wait. */
  interrupt(): void;
}

/** A Postgres notification can be lost, so every watched settlement is also polled this often. */
const POLL_MS = 1000;

/** Lets the callers that wait on one network share one poll. */
export function createWatcher(claims: Claims): Watcher {
  const waiting = new Map<string, Set<{ wake(): void; stop(): void }>>();
  let polling = false;

  function look(id: string): void {
    for (const { wake } of waiting.get(id) ?? []) wake();
  }

  async function poll(): Promise<void> {
    polling = true;
    while (waiting.size > 0) {
      await sleep(POLL_MS, undefined, { ref: false });
      // If the database is down, callers keep waiting: it may be back before their deadline.
      if (waiting.size > 0)
        for (const id of await claims.decided([...waiting.keys()]).catch(() => [])) look(id);
    }
    polling = false;
  }

  return {
    watch(id) {
      const peers = waiting.get(id) ?? new Set();
      waiting.set(id, peers);
      let hasNews = false;
      let resume = (): void => {};
      const waiter = {
        wake(): void {
          hasNews = true;
          resume();
        },
        stop(): void {
          if (peers.delete(waiter) && peers.size === 0) waiting.delete(id);
          resume();
        },
      };
      peers.add(waiter);
      if (!polling) void poll();

      async function next(): Promise<boolean> {
        if (!hasNews && peers.has(waiter))
          await new Promise<void>((resolve) => {
            resume = resolve;
          });
        hasNews = false;
        return peers.has(waiter);
      }
      return { next, stop: waiter.stop };
    },
    look,
    interrupt() {
      for (const peers of waiting.values()) for (const { stop } of peers) stop();
    },
  };
}
