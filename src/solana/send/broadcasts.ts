// Broadcasts stored transactions in the background, so that the sender can check its next payments meanwhile.
import type { NewTransaction } from "../../protocol/book.js";
import type { Context, Detail } from "../context.js";

export interface Broadcasts {
  start(stored: NewTransaction<Detail>[]): void;
  /** Resolves once the RPC has answered or failed every broadcast that was started before this call. */
  ended(): Promise<true>;
  /** Whether the last group to end took `SLOW_BROADCAST_MS` or more, as it does under a rate limit. */
  wereSlow(): boolean;
}

export const SLOW_BROADCAST_MS = 1000;

export function createBroadcasts({ cluster, justSent, log }: Context): Broadcasts {
  const underWay = new Set<Promise<void>>();
  let tookMs = 0;

  async function broadcast({ raw, attempt }: NewTransaction<Detail>): Promise<void> {
    await cluster.broadcast(raw, false).catch((err) => log.warn({ err }, "broadcast failed"));
    justSent.set(attempt.hash, true);
  }

  return {
    start(stored) {
      if (stored.length === 0) return;
      const startedAt = performance.now();
      const group: Promise<void> = Promise.all(stored.map(broadcast)).then(() => {
        tookMs = performance.now() - startedAt;
        underWay.delete(group);
      });
      underWay.add(group);
    },
    ended: () => Promise.all(underWay).then(() => true),
    wereSlow: () => tookMs >= SLOW_BROADCAST_MS,
  };
}
