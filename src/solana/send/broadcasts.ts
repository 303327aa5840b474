// Broadcasts stored transactions in the background, so that the sender can check its next payments meanwhile.
import type { NewTransaction } from "../../protocol/book.js";
import type { Context, Detail } from "../context.js";

interface Broadcasts {
  start(stored: NewTransaction<Detail>[]): void;
  /** Resolves once the RPC has answered or failed every broadcast that was started before this call. */
  ended(): Promise<true>;
}

export function createBroadcasts({ cluster, justSent }: Context): Broadcasts {
  const underWay = new Set<Promise<unknown>>();

  async function broadcast({ raw, attempt }: NewTransaction<Detail>): Promise<void> {
    await cluster.broadcast(raw, false);
    justSent.set(attempt.hash, true);
  }

  return {
    start(stored) {
      const all: Promise<unknown> = Promise.allSettled(stored.map(broadcast)).then(() =>
        underWay.delete(all),
      );
      underWay.add(all);
    },
    ended: () => Promise.all(underWay).then(() => true),
  };
}
