// Detects that a transaction sent from elsewhere with our key has used the nonce of one of ours.
import type { Context } from "../context.js";
import { chainHeight, confirmedHeight } from "../heights.js";
import { noncesAt, type WithNonce } from "../send/nonces.js";
import { createBlockSearch } from "./block-search.js";

/**
 * For one wallet's transactions whose nonces are used and which have no receipt. Either the receipts are late, or
 * the key was used elsewhere, and only the blocks can tell. Those that are proven not to be mined are dropped.
 */
export function createTakenNonceCheck(
  context: Context,
): (wallet: string, withoutReceipt: WithNonce[]) => Promise<void> {
  const { book, log } = context;
  const searchBlocks = createBlockSearch(context);

  return async (wallet, withoutReceipt) => {
    const top = Math.min(await chainHeight(context), await confirmedHeight(context));
    const counts = await noncesAt(context, wallet, top);
    const used = withoutReceipt.filter(
      ({ nonce }) => counts.length > 0 && counts.every((count) => nonce < count),
    );
    if (used.length === 0) return;

    const heights = (await book.settlements(used.flatMap(({ settlementIds }) => settlementIds))).map(
      ({ height }) => height,
    );
    const nonces = new Set(used.map(({ nonce }) => nonce));
    const found = await searchBlocks({
      name: used.map(({ id }) => id).join(),
      top,
      after: {
        height: used.every(({ settlementIds }) => settlementIds.length > 0)
          ? Math.min(...heights)
          : undefined,
        time: Math.min(...used.map(({ attempts }) => attempts[0]?.at ?? 0)),
      },
      matches: ({ from, nonce }) => from.toLowerCase() === wallet && nonces.has(Number(nonce)),
      most: nonces.size,
    });
    if (!found) return;

    const mined = new Set<string>(found.map(({ hash }) => hash));
    for (const transaction of used) {
      if (transaction.attempts.some(({ hash }) => mined.has(hash))) continue;
      log.warn({ wallet, nonce: transaction.nonce }, "nonce taken by a transaction that is not ours");
      await book.drop(transaction, top);
    }
  };
}
