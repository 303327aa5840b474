// Follows pending transactions until they are confirmed, and records their outcomes. outcomes.ts decides from a
// receipt which payments succeeded, and stuck.ts handles transactions that are not being mined.
import { LRUCache } from "lru-cache";
import type { Work } from "../../protocol/chain.js";
import type { Context } from "../context.js";
import { askEachUrl, confirmedHeight, isConfirmed, transactionCount } from "../heights.js";
import { closeGap, type WithNonce } from "../send/nonces.js";
import { createGracePeriod } from "./grace-period.js";
import { createPollSchedule, type Sighting } from "./poll-schedule.js";
import { type ChainReceipt, fetchReceipt } from "./receipts.js";
import { recordReceipt } from "./record.js";
import { createStuckHandler } from "./stuck.js";
import { createTakenNonceCheck } from "./taken-nonces.js";

/** The ledger is read again this soon, so that a new transaction or a shutdown does not wait for a slow chain's block. */
const LONGEST_SLEEP_MS = 500;
/** How often it looks whether a synchronous send has given up. */
const AWAITED_SLEEP_MS = 50;

async function findReceipt(context: Context, { attempts }: WithNonce): Promise<ChainReceipt | undefined> {
  for (const { hash } of attempts.toReversed()) {
    const receipt = await fetchReceipt(context, hash);
    if (receipt) return receipt;
  }
  return undefined;
}

/**
 * Polls each busy wallet's nonce, which is one call however much is in flight, and fetches receipts when it moves.
 * `isAwaited` tells whether a synchronous send is about to bring a transaction's receipt.
 */
export function createFollower(
  context: Context,
  finalize: () => Promise<void>,
  isAwaited: (hash: string) => boolean,
): Work {
  const { network, book, rpc, log } = context;
  const schedule = createPollSchedule(network.blockTimeMs);
  const graceMs = Math.max(3 * network.blockTimeMs, 3000);
  const grace = createGracePeriod(graceMs);
  /** The block of each mined transaction that lacks its confirmations. */
  const minedAt = new LRUCache<string, number>({ max: 10_000, ttl: 10 * graceMs });
  const handleStuck = createStuckHandler(context);
  const checkTakenNonces = createTakenNonceCheck(context);
  const checking = new Set<string>();

  /** "missing" if the nonce has been used for the whole grace period and no URL has a receipt. */
  async function confirmedReceipt(
    transaction: WithNonce,
    confirmed: number,
  ): Promise<ChainReceipt | "missing" | undefined> {
    const { id } = transaction;
    if ((minedAt.get(id) ?? 0) > confirmed) return undefined;
    let receipt = await findReceipt(context, transaction);
    if (!receipt && !grace.hasLasted(id)) return undefined;
    if (!receipt && rpc.urls.length > 1)
      receipt = (await askEachUrl(context, (each) => findReceipt(each, transaction))).find(Boolean);
    if (!receipt) {
      grace.forget(id);
      return "missing";
    }
    if (await isConfirmed(context, receipt, confirmed)) return receipt;
    minedAt.set(id, receipt.height);
    return undefined;
  }

  /** Runs in the background, so that reading blocks delays no other transaction. */
  function startTakenNonceCheck(wallet: string, withoutReceipt: WithNonce[]): void {
    if (checking.has(wallet)) return;
    checking.add(wallet);
    checkTakenNonces(wallet, withoutReceipt)
      .catch((err) => log.warn({ err, wallet }, "search for the use of a nonce failed"))
      .finally(() => checking.delete(wallet));
  }

  /**
   * Records receipts one by one, so that the first one's sellers are answered while the rest are written. Resolves to
   * whether all were recorded.
   */
  async function confirm(wallet: string, mined: WithNonce[], confirmed: number): Promise<boolean> {
    const lookups = mined.map((transaction) => confirmedReceipt(transaction, confirmed));
    const allLookups = Promise.allSettled(lookups);
    const unrecorded: WithNonce[] = [];
    let anyMissing = false;
    let allRecorded = true;
    for (const [index, transaction] of mined.entries()) {
      const [settlements, found] = await Promise.all([
        book.settlements(transaction.settlementIds),
        lookups[index]?.catch(() => undefined),
      ]);
      if (typeof found === "object") await recordReceipt(context, transaction, found, settlements);
      else if (!minedAt.has(transaction.id)) unrecorded.push(transaction);
      if (typeof found !== "object") allRecorded = false;
      anyMissing ||= found === "missing";
    }
    if (anyMissing) startTakenNonceCheck(wallet, unrecorded);
    for (const lookup of await allLookups) if (lookup.status === "rejected") throw lookup.reason;
    return allRecorded;
  }

  async function followWallet(wallet: string, pending: WithNonce[]): Promise<Sighting> {
    const [count, confirmed] = await Promise.all([
      transactionCount(context, wallet, "latest"),
      confirmedHeight(context),
    ]);
    const mined = pending.filter(({ nonce }) => nonce < count);
    const unmined = pending.filter(({ nonce }) => nonce >= count);
    const recording = confirm(wallet, mined, confirmed);
    const steps: Promise<unknown>[] = [recording, handleStuck(unmined)];

    const [first] = unmined;
    const gap = `${wallet}:${count}`;
    if (!first || first.nonce === count) grace.forget(gap);
    else if (grace.hasLasted(gap)) {
      grace.forget(gap);
      // A reorg that is not yet noticed looks like a gap.
      finalize().catch((err) => log.warn({ err }, "search for a reorg failed"));
      steps.push(closeGap(context, first, count));
    }
    await allDone(steps);
    if (mined.length === 0) return "unmined";
    return (await recording) ? "mined" : "unconfirmed";
  }

  const needsPolling = ({ attempts }: WithNonce): boolean => !attempts.every(({ hash }) => isAwaited(hash));
  let last = { pending: [] as WithNonce[], readAt: 0 };
  const rereadMs = Math.min(network.blockTimeMs / 2, LONGEST_SLEEP_MS);

  /** The ledger then need not be read yet: a transaction that was sent since must still wait for its block. */
  function isAllStillAwaited(): boolean {
    const { pending, readAt } = last;
    return pending.length > 0 && performance.now() - readAt < rereadMs && !pending.some(needsPolling);
  }

  return async () => {
    if (isAllStillAwaited()) return AWAITED_SLEEP_MS;
    const pending = (await book.pending()) as WithNonce[];
    last = { pending, readAt: performance.now() };
    if (pending.length === 0) return undefined;
    const polled = pending.filter(needsPolling);
    if (polled.length === 0) return AWAITED_SLEEP_MS;

    const sentAt = Math.min(...polled.map(({ attempts }) => attempts[0]?.at ?? 0));
    const now = Date.now();
    if (schedule.nextPoll(sentAt, now) <= now) {
      const wallets = [...new Set(polled.map(({ wallet }) => wallet))];
      const sightings = await allDone(
        wallets.map((wallet) =>
          followWallet(
            wallet,
            pending.filter((each) => each.wallet === wallet),
          ),
        ),
      );
      schedule.notePoll(now, sightings);
    }
    return Math.min(Math.max(schedule.nextPoll(sentAt, Date.now()) - Date.now(), 0), LONGEST_SLEEP_MS);
  };
}

/** Lets every step finish before the first failure is passed on. */
async function allDone<T>(steps: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(steps);
  return Promise.all(steps);
}
