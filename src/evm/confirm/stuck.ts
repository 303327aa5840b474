// Resends, reprices or cancels transactions that are not being mined.
import { setTimeout as sleep } from "node:timers/promises";
import { LRUCache } from "lru-cache";
import type { Attempt, PendingTransaction } from "../../protocol/book.js";
import { unlessUnavailable } from "../../protocol/errors.js";
import type { EvmNetwork } from "../../protocol/network.js";
import type { Settlement } from "../../protocol/payment.js";
import { createSlowWork } from "../../signers/slow-work.js";
import type { Context, Detail } from "../context.js";
import { keccak } from "../crypto.js";
import { firstOffer, type Market, type Offer, outbids, raisedOffer } from "../gas/fees.js";
import { type Broadcast, broadcast, draftOf, selfTransfer, signTransaction } from "../send/transaction.js";
import { createGracePeriod } from "./grace-period.js";

/** `refused`: as in `Attempt`. */
type Replacement = { kind: "reprice" | "cancel"; offer: Offer; refused?: boolean };
type Remedy = { kind: "resend" } | Replacement;

interface StuckTransaction {
  last: Attempt<Detail>;
  carried: Pick<Settlement, "status" | "expiresAt">[];
  /** No other transaction of its wallet is ahead of it. */
  isFirst: boolean;
  /** It has had the wallet's lowest pending nonce, at the market price, for far longer than mining takes. */
  isStalled: boolean;
  balance: bigint;
  now: number;
}

/** A transaction that already pays the market price is repriced only up to this multiple of a new offer. */
const MAX_MARKET_MULTIPLE = 4n;
/** A refused broadcast is tried once more after this long, before the transaction is cancelled. */
const SECOND_TRY_MS = 250;

export const resendAfterMs = ({ blockTimeMs }: EvmNetwork): number =>
  Math.min(Math.max(2 * blockTimeMs, 1000), 15_000);

const offerOf = ({ detail }: Attempt<Detail>): Offer => ({
  maxFee: BigInt(detail.maxFee),
  tip: BigInt(detail.tip),
});

const paysMarket = ({ maxFee, tip }: Offer, market: Market): boolean =>
  maxFee >= market.base + market.tip && tip >= market.tip;

/** Until a remote signer is back, its transactions are sent again at their old price, unless they must be cancelled. */
const isUnreachable = ({ signing }: Context, wallet: string): boolean =>
  signing.isRemote(wallet) && !signing.canSign(wallet);

export function remedyFor(
  { last, carried, isFirst, isStalled, balance, now }: StuckTransaction,
  market: Market,
  network: EvmNetwork,
): Remedy {
  const offered = offerOf(last);
  const offer = raisedOffer(offered, market, network.fees);
  const isAtMarket = paysMarket(offered, market);
  const cost = BigInt(last.detail.gas) * offer.maxFee;
  const isWithinFeeLimit = cost <= network.limits.feePerTransaction;
  // A transaction must not be resent if one of its payments has expired, or was refused before a reorg.
  const hasDeadPayment = carried.some(
    ({ status, expiresAt }) => status === "failed" || expiresAt.getTime() <= now,
  );
  // If it stalls at the market price, nodes are refusing the transaction itself. Its payments then need a new one,
  // as do those of a batch that repricing would take over the fee limit.
  const needsNewTransaction =
    carried.length > 0 && (isAtMarket ? isStalled : !isWithinFeeLimit && carried.length > 1);
  if ((hasDeadPayment || needsNewTransaction) && !last.cancels)
    return { kind: "cancel", offer, refused: !hasDeadPayment && isAtMarket };

  const raisesAboveMarket =
    isFirst &&
    now - last.at >= Math.max(10 * network.blockTimeMs, 10_000) &&
    offer.maxFee <= MAX_MARKET_MULTIPLE * firstOffer(market, network.fees).maxFee;
  const canReprice = outbids(offer, offered) && balance >= cost && isWithinFeeLimit;
  return canReprice && (!isAtMarket || raisesAboveMarket) ? { kind: "reprice", offer } : { kind: "resend" };
}

/**
 * Signs and stores a replacement with the same nonce. Undefined if the signer fails, or if another worker has replaced
 * it first.
 */
async function replace(
  context: Context,
  transaction: PendingTransaction<Detail>,
  raw: Buffer,
  { kind, offer, refused }: Replacement,
): Promise<Buffer | undefined> {
  const { wallet, nonce, attempts } = transaction;
  const last = attempts.at(-1) as Attempt<Detail>;
  const draft = kind === "cancel" ? await selfTransfer(context, wallet) : draftOf(raw);
  const next = await signTransaction(context, wallet, nonce as number, draft, offer).catch(unlessUnavailable);
  if (!next) return undefined;
  const attempt = {
    ...next.attempt,
    cancels: kind === "cancel" || last.cancels,
    refused: refused ?? last.refused,
  };
  if (!(await context.book.replace(transaction, attempt, next.raw))) return undefined;
  context.log.warn(
    { wallet, nonce, replaced: last.hash, transaction: attempt.hash },
    `stuck transaction: ${kind}`,
  );
  return next.raw;
}

/**
 * Broadcasts a stored transaction. One that the RPC refuses twice would block all later nonces, so it is cancelled
 * at once. Its payments are then sent separately, which shows the one that caused the refusal.
 */
export async function broadcastOrCancel(context: Context, raw: Buffer): Promise<Broadcast> {
  const first = await broadcast(context, raw);
  if (first !== "refused") return first;
  await sleep(SECOND_TRY_MS);
  const second = await broadcast(context, raw);
  if (second === "refused") await cancelRefused(context, raw);
  return second;
}

async function cancelRefused(context: Context, raw: Buffer): Promise<void> {
  const { network, book, rpc, fees } = context;
  // An error that we do not know may only mean that the node has it already.
  const hash = keccak(raw);
  if (await rpc.call("eth_getTransactionByHash", [hash])) return;

  const transaction = (await book.pending()).find(({ attempts }) => attempts.at(-1)?.hash === hash);
  const last = transaction?.attempts.at(-1);
  if (!transaction || !last || last.cancels) return;
  const isWithdrawal = draftOf(raw).value && transaction.wallet !== context.treasury?.address;
  if (transaction.settlementIds.length === 0 && !isWithdrawal) return;
  const offer = raisedOffer(offerOf(last), await fees.market(), network.fees);
  const cancellation = await replace(context, transaction, raw, { kind: "cancel", offer, refused: true });
  if (cancellation) await broadcast(context, cancellation);
}

/** Handles one wallet's unmined transactions, given in order of nonce. */
export function createStuckHandler(
  context: Context,
): (unmined: PendingTransaction<Detail>[]) => Promise<void> {
  const { network, book, fees, simulator } = context;
  const slow = createSlowWork(context);
  const resendMs = resendAfterMs(network);
  const resent = new LRUCache<string, true>({ max: 10_000, ttl: resendMs });
  const stall = createGracePeriod(Math.max(30 * network.blockTimeMs, 30_000));

  async function handleStuck(
    transaction: PendingTransaction<Detail>,
    raw: Buffer,
    market: Market,
    isFirst: boolean,
  ): Promise<void> {
    const { id, wallet, attempts, settlementIds } = transaction;
    const last = attempts.at(-1) as Attempt<Detail>;
    const carried = await book.settlements(settlementIds);
    // Only a transaction without payments can be a top-up or a withdrawal, which has a value.
    const value = carried.length > 0 ? 0n : (draftOf(raw).value ?? 0n);
    const balance = (simulator.balances.get(wallet) ?? 0n) - value;
    // Time counts towards a stall only while nothing else blocks the transaction, such as the fee cap or an empty
    // wallet.
    const couldBeMined =
      isFirst &&
      paysMarket(offerOf(last), market) &&
      balance >= BigInt(last.detail.gas) * offerOf(last).maxFee;
    if (!couldBeMined) stall.forget(id);
    const isStalled = couldBeMined && stall.hasLasted(id);
    const remedy = remedyFor(
      { last, carried, isFirst, isStalled, balance, now: Date.now() },
      market,
      network,
    );
    resent.set(last.hash, true);
    if (remedy.kind !== "resend" && !isUnreachable(context, wallet)) {
      const replacement = await replace(context, transaction, raw, remedy);
      if (replacement) await broadcastOrCancel(context, replacement);
    } else if (remedy.kind !== "cancel") await broadcastOrCancel(context, raw);
  }

  async function handleAll(unmined: PendingTransaction<Detail>[]): Promise<void> {
    const due = unmined.filter(({ attempts }) =>
      attempts.slice(-1).every(({ at, hash }) => Date.now() - at >= resendMs && !resent.has(hash)),
    );
    if (due.length === 0) return;
    const [market, raws] = await Promise.all([fees.market(), book.raw(due.map(({ id }) => id))]);
    // In order of nonce, since some sequencers refuse one that comes early.
    for (const transaction of due) {
      const raw = raws.get(transaction.id);
      if (raw) await handleStuck(transaction, raw, market, transaction === unmined[0]);
    }
  }

  return async (unmined) => {
    const wallet = unmined[0]?.wallet;
    if (wallet && !slow.wallets().has(wallet)) await slow.waitFor(wallet, handleAll(unmined));
  };
}
