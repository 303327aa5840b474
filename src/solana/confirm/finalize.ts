// Watches confirmed transactions until they are finalized, and reopens those that a reorg moves or removes.
import { LRUCache } from "lru-cache";
import type { MinedTransaction } from "../../protocol/book.js";
import type { Status } from "../cluster.js";
import { type Context, unlessUnavailable } from "../context.js";
import { createRepeatCheck } from "../slots.js";
import { createHistorySearch, type Sought } from "./history.js";

/** After this long a transaction is looked up whatever the finalized slot is said to be. */
const OVERDUE_MS = 20_000;

function isFinal({ height }: MinedTransaction, status: Status | null | undefined): boolean {
  return status?.confirmationStatus === "finalized" && status.slot === height;
}

export function createFinalizer(context: Context): () => Promise<void> {
  const { book, cluster } = context;
  const firstSeen = new LRUCache<string, number>({ max: 100_000 });
  const isRepeated = createRepeatCheck();
  const search = createHistorySearch<MinedTransaction & Sought>(context, async (url) => {
    const slot = await url.finalizedSlot();
    return () => (slot === undefined ? undefined : { slot, open: false });
  });

  function isOverdue({ id }: MinedTransaction): boolean {
    const since = firstSeen.get(id) ?? Date.now();
    firstSeen.set(id, since);
    return Date.now() - since >= OVERDUE_MS;
  }

  async function finalize(transactions: MinedTransaction[]): Promise<void> {
    await book.finalize(transactions);
    for (const { id } of transactions) firstSeen.delete(id);
  }

  /**
   * Asks every URL about transactions that the usual one does not show as finalized. Any URL can show that one is,
   * and together they can prove a reorg.
   */
  async function searchFor(transactions: MinedTransaction[]): Promise<void> {
    const sought = transactions.map((one) => ({ ...one, from: one.height, notBefore: one.height }));
    await search.ask(sought);
    const final: MinedTransaction[] = [];
    for (const one of sought) {
      const statuses = search.takeStatuses(one);
      // In another slot it ran on other state, so its outcome must be judged again.
      const moved = statuses.find(({ slot }) => slot !== one.height);
      if (statuses.some((status) => isFinal(one, status))) final.push(one);
      else if (moved ? isRepeated(one.hash, moved.slot) : search.absentAt(one) !== undefined) {
        await book.reopen(one);
      }
    }
    await finalize(final);
  }

  return async () => {
    const mined = await book.unfinalized();
    if (mined.length === 0) return;
    const finalizedSlot = (await cluster.finalizedSlot().catch(unlessUnavailable)) ?? 0;
    const due = mined.filter((one) => one.height <= finalizedSlot || isOverdue(one));
    const hashes = due.map(({ hash }) => hash);
    const answers = (await cluster.statuses(hashes).catch(unlessUnavailable)) ?? [];

    const final = new Set(due.filter((one, index) => isFinal(one, answers[index])));
    await finalize([...final]);
    await searchFor(due.filter((one) => !final.has(one)));
  };
}
