import type { MinedTransaction } from "../protocol/book.js";
import type { Status } from "./cluster.js";
import type { Context } from "./context.js";
import { isConfirmed, searchHistory } from "./history.js";

export async function finalize({ book, cluster }: Context): Promise<void> {
  const mined = await book.unfinalized();
  if (mined.length === 0) return;
  const finalizedSlot = await cluster.finalizedSlot();
  const due = mined.filter(({ height }) => height <= finalizedSlot);
  const found = await searchHistory(
    cluster,
    due.map(({ hash, height }) => ({ hash, from: height, to: finalizedSlot })),
  );

  const final: MinedTransaction[] = [];
  for (const [index, transaction] of due.entries()) {
    const status = found[index];
    if (status === "absent" || hasMoved(transaction, status)) await book.reopen(transaction);
    else if (status?.confirmationStatus === "finalized") final.push(transaction);
  }
  if (final.length > 0) await book.finalize(final);
}

/** In another slot it ran on other state, so its outcome must be judged again. */
function hasMoved({ height }: MinedTransaction, status: Status | undefined): boolean {
  return isConfirmed(status) && status.slot !== height;
}
