// Choosing a wallet's next nonce, and closing the gap when the stored one is ahead of the chain's.
import type { PendingTransaction } from "../../protocol/book.js";
import { createSlowWork } from "../../signers/slow-work.js";
import type { Context, Detail } from "../context.js";
import { firstOffer } from "../gas/fees.js";
import { askEachUrl, chainHeight, transactionCount } from "../heights.js";
import { rpcFault } from "../rpc-errors.js";
import { broadcast, selfTransfer, signInOrder } from "./transaction.js";

export type WithNonce = PendingTransaction<Detail> & { nonce: number };

export interface Nonces {
  prefetch(wallet: string): void;
  take(wallet: string): Promise<{ value: number; after: number }>;
}

/** The widest gap that is filled with self-transfers, and so the most unmined nonces that are ever skipped. */
const MAX_GAP = 32;

/** A wallet's nonce at one block, by each URL that has that block. */
export const noncesAt = (context: Context, wallet: string, block: number | "latest"): Promise<number[]> =>
  askEachUrl(context, (each) => transactionCount(each, wallet, block));

/**
 * Asking at a height excludes URLs that are behind. Some chains serve no state by height, and are asked for
 * "latest".
 */
async function minedNonces(context: Context, wallet: string): Promise<{ height: number; counts: number[] }> {
  const height = await chainHeight(context);
  const counts = await noncesAt(context, wallet, height);
  return { height, counts: counts.length > 0 ? counts : await noncesAt(context, wallet, "latest") };
}

/**
 * Never below the stored nonce, since a lagging RPC gives an old one. A higher one is used only as far as a second
 * reading confirms it, and at most `MAX_GAP` above any URL's mined nonce.
 */
async function nextNonce(context: Context, wallet: string, stored: number): Promise<number> {
  const claimed = await transactionCount(context, wallet, "pending");
  if (claimed <= stored) return stored;
  const [again, { counts }] = await Promise.all([
    transactionCount(context, wallet, "pending"),
    minedNonces(context, wallet),
  ]);
  if (counts.length === 0) throw rpcFault(context.network, new Error("No URL gave the wallet's nonce."));
  return Math.max(stored, Math.min(claimed, again, ...counts.map((count) => count + MAX_GAP)));
}

/** For one pass of the sender, which reads each wallet's nonce at most once. */
export function createNonces(
  context: Context,
  stored: Map<string, number>,
  pending: PendingTransaction<Detail>[],
): Nonces {
  const { nonceChecks } = context;
  const first = new Map<string, Promise<number>>();
  async function read(wallet: string): Promise<number> {
    const own = stored.get(wallet) ?? 0;
    if (
      nonceChecks.holds(
        wallet,
        pending.some((each) => each.wallet === wallet),
      )
    )
      return own;
    const nonce = await nextNonce(context, wallet, own);
    if (nonce === own) nonceChecks.notePassed(wallet);
    return nonce;
  }
  function fetch(wallet: string): Promise<number> {
    const nonce = first.get(wallet) ?? read(wallet);
    first.set(wallet, nonce);
    return nonce;
  }
  return {
    prefetch: (wallet) => void fetch(wallet).catch(() => {}),
    async take(wallet) {
      const after = stored.get(wallet) ?? 0;
      const value = Math.max(after, await fetch(wallet));
      stored.set(wallet, value + 1);
      return { value, after };
    },
  };
}

/**
 * Nothing can be mined past a nonce that was never used. A narrow gap below `first` is filled with self-transfers,
 * because abandoned transactions above it would still be mined once the wallet reached their nonces. A wide gap
 * means that the stored nonce is wrong, and it is set back.
 */
export async function closeGap(context: Context, first: WithNonce, seen: number): Promise<void> {
  const { book, signing, log } = context;
  const { wallet } = first;
  const { height, counts } = await minedNonces(context, wallet);
  if (Math.max(...counts) !== seen) return;

  if (first.nonce - seen > MAX_GAP) {
    if (await book.rewind(first, seen, height))
      log.warn(
        { wallet, stored: first.nonce, nonce: seen },
        "the stored nonce was far ahead, and is set back",
      );
    return;
  }
  if (signing.canSign(wallet)) await createSlowWork(context).waitFor(wallet, fillGap(context, first, seen));
}

async function fillGap(context: Context, { wallet, nonce: end }: WithNonce, start: number): Promise<void> {
  const { network, book, fees, log } = context;
  const [market, draft] = await Promise.all([fees.market(), selfTransfer(context, wallet)]);
  const unsigned = Array.from({ length: Math.min(end - start, network.limits.inFlight) }, (_, index) => ({
    ...draft,
    wallet,
    nonce: { value: start + index },
    settlementIds: [],
  }));
  const fillers = await signInOrder(context, unsigned, firstOffer(market, network.fees));
  // The ledger rejects a filler whose nonce it has recorded as mined.
  for (const { raw, nonce } of await book.submit(fillers)) {
    log.warn({ wallet, nonce: nonce?.value }, "filling a nonce gap");
    await broadcast(context, raw);
  }
}
