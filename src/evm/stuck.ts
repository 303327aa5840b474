import { LRUCache } from "lru-cache";
import type { EvmNetwork } from "../config/network.js";
import type { Attempt, PendingTransaction } from "../protocol/book.js";
import type { Settlement } from "../protocol/payment.js";
import type { Context, Detail } from "./context.js";
import { firstOffer, type Market, type Offer, outbids, raisedOffer } from "./fees.js";
import { createPatience } from "./patience.js";
import { broadcast, draftOf, selfTransfer, signTransaction } from "./transaction.js";

type Remedy = { kind: "resend" } | { kind: "reprice" | "cancel"; offer: Offer };

interface Case {
  last: Attempt<Detail>;
  carried: Pick<Settlement, "status" | "expiresAt">[];
  /** No other transaction of its wallet is ahead of it. */
  isFirst: boolean;
  /** It has been first in line for far longer than mining takes. */
  isStalled: boolean;
  balance: bigint;
  now: number;
}

/** Raising the price of a transaction that already pays the market's is a guess, and stops at this multiple. */
const MAX_GUESS = 4n;

export function remedyFor(
  { last, carried, isFirst, isStalled, balance, now }: Case,
  market: Market,
  network: EvmNetwork,
): Remedy {
  const offered = { maxFee: BigInt(last.detail.maxFee), tip: BigInt(last.detail.tip) };
  const offer = raisedOffer(offered, market, network.fees);
  const priced = offered.maxFee >= market.base + market.tip && offered.tip >= market.tip;
  const cost = BigInt(last.detail.gas) * offer.maxFee;
  const acceptable = cost <= network.limits.feePerTransaction;
  // Bytes that carry an expired payment, or one refused before a reorg, must not go out again.
  const spoiled = carried.some(({ status, expiresAt }) => status === "failed" || expiresAt.getTime() <= now);
  // Where a price cannot help, nodes refuse the bytes themselves, and the payments need a new transaction.
  const hopeless = carried.length > 0 && (priced ? isStalled : !acceptable && carried.length > 1);
  if ((spoiled || hopeless) && !last.cancels) return { kind: "cancel", offer };

  const guess =
    isFirst &&
    now - last.at >= Math.max(10 * network.blockTimeMs, 10_000) &&
    offer.maxFee <= MAX_GUESS * firstOffer(market, network.fees).maxFee;
  const possible = outbids(offer, offered) && balance >= cost && acceptable;
  return possible && (!priced || guess) ? { kind: "reprice", offer } : { kind: "resend" };
}

/** Looks after one wallet's unmined transactions, given in order of nonce. */
export function createReviver(context: Context): (unmined: PendingTransaction<Detail>[]) => Promise<void> {
  const { network, book, fees, lens, log } = context;
  const resendMs = Math.min(Math.max(2 * network.blockTimeMs, 1000), 15_000);
  const resent = new LRUCache<string, true>({ max: 10_000, ttl: resendMs });
  const stall = createPatience(Math.max(30 * network.blockTimeMs, 30_000));

  async function revive(
    transaction: PendingTransaction<Detail>,
    raw: Buffer,
    market: Market,
    isFirst: boolean,
  ): Promise<void> {
    const { wallet, nonce, attempts, settlementIds } = transaction;
    const last = attempts.at(-1) as Attempt<Detail>;
    const carried = await book.settlements(settlementIds);
    const sent = draftOf(raw);
    const balance = (lens.balances.get(wallet) ?? 0n) - (sent.value ?? 0n);
    const isStalled = isFirst && stall.hasLasted(transaction.id);
    const remedy = remedyFor(
      { last, carried, isFirst, isStalled, balance, now: Date.now() },
      market,
      network,
    );
    resent.set(last.hash, true);
    // The wait counts only time at the market's price.
    if (remedy.kind === "reprice" && BigInt(last.detail.maxFee) < market.base) stall.forget(transaction.id);
    if (remedy.kind === "resend") return broadcast(context, raw);

    const draft = remedy.kind === "cancel" ? await selfTransfer(context, wallet) : sent;
    const next = signTransaction(context, wallet, nonce as number, draft, remedy.offer);
    const attempt = { ...next.attempt, cancels: remedy.kind === "cancel" || last.cancels };
    if (!(await book.replace(transaction, attempt, next.raw))) return;
    log.warn(
      { wallet, nonce, replaced: last.hash, transaction: attempt.hash },
      `stuck transaction: ${remedy.kind}`,
    );
    await broadcast(context, next.raw);
  }

  return async (unmined) => {
    const due = unmined.filter(({ attempts }) =>
      attempts.slice(-1).every(({ at, hash }) => Date.now() - at >= resendMs && !resent.has(hash)),
    );
    if (due.length === 0) return;
    const [market, raws] = await Promise.all([fees.market(), book.raw(due.map(({ id }) => id))]);
    // In order of nonce, since some sequencers refuse one that comes early.
    for (const transaction of due) {
      const raw = raws.get(transaction.id);
      if (raw) await revive(transaction, raw, market, transaction === unmined[0]);
    }
  };
}
