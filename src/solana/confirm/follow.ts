// Follows pending transactions until they are confirmed or provably expired, and records their outcomes.
// receipts.ts decides whether a confirmed one paid, and history.ts searches for those that do not show up.
import { LRUCache } from "lru-cache";
import { chunks } from "../../async/chunks.js";
import type { Work } from "../../protocol/chain.js";
import type { Status } from "../cluster.js";
import { type Context, unlessUnavailable } from "../context.js";
import { createRepeatCheck, LAG_SLOTS } from "../slots.js";
import type { SolanaUrl } from "../urls.js";
import { expired } from "../verify/simulation.js";
import { createHistorySearch, type Finality, isConfirmed } from "./history.js";
import { createReceipts } from "./receipts.js";
import { createResender, RESEND_MS } from "./resend.js";
import { type Sent, sentOf } from "./sent.js";

// The public RPC allows four calls a second of each method. Finalizing takes one of `getSignatureStatuses`.
const POLL_MS = 350;
/** The interval once every pending transaction is older than `RESEND_MS`. */
const SLOW_POLL_MS = 1000;
const BLOCKHASHES_PER_ROUND = 3;
/**
 * If a poll finds this many transactions in blocks that the last one did not, the RPC must allow more calls than a
 * public one. It is then polled twice a slot for `BUSY_MS`.
 */
const BUSY_TRANSACTIONS = 20;
const BUSY_MS = 1000;
/** The first receipts' sellers are answered while the rest are written. */
const RECEIPTS_PER_WRITE = 100;
/** A confirmed transaction that has no receipt after this long is looked for on the other URLs too. */
const STALLED_MS = 20_000;
/** A blockhash lives for 150 blocks, and some slots have none. */
const PLAUSIBLE_SLOTS = 300;

/** Asks a URL about a few blockhashes a round, those that have waited longest first. */
function createExpiryCheck(): (
  url: SolanaUrl,
  allSent: Sent[],
) => Promise<(one: Sent) => Finality | undefined> {
  const askedAtByUrl = new Map<SolanaUrl, LRUCache<string, number>>();

  return async (url, allSent) => {
    const askedAt = askedAtByUrl.get(url) ?? new LRUCache<string, number>({ max: 5000 });
    askedAtByUrl.set(url, askedAt);
    const waitingSince = ({ detail, at }: Sent): number => askedAt.get(detail.blockhash) ?? at;
    const inTurn = [...allSent].sort((a, b) => waitingSince(a) - waitingSince(b));
    const blockhashes = [...new Set(inTurn.map(({ detail }) => detail.blockhash))];
    const answers = new Map<string, Finality>();
    await Promise.all(
      blockhashes.slice(0, BLOCKHASHES_PER_ROUND).map(async (blockhash) => {
        askedAt.set(blockhash, Date.now());
        const answer = await url.blockhashAtFinality(blockhash);
        if (answer) answers.set(blockhash, { slot: answer.slot, open: answer.valid });
      }),
    );
    return ({ detail }) => answers.get(detail.blockhash);
  };
}

export function createFollower(context: Context): Work {
  const { book, cluster, network } = context;
  const receiptOf = createReceipts(context);
  const resender = createResender(context);
  const search = createHistorySearch(context, createExpiryCheck());
  const isRepeated = createRepeatCheck();
  let polledAt = 0;
  let busyUntil = 0;
  let lastSeen = new Set<string>();

  const pollMs = (): number =>
    performance.now() < busyUntil ? Math.min(network.blockTimeMs / 2, POLL_MS) : POLL_MS;

  function noteSeen(hashes: string[]): void {
    const isBusy = hashes.filter((hash) => !lastSeen.has(hash)).length >= BUSY_TRANSACTIONS;
    if (isBusy) busyUntil = performance.now() + BUSY_MS;
    lastSeen = new Set(hashes);
  }

  function nextPollAt(allSent: Sent[]): number {
    const fresh = allSent.some(({ at }) => Date.now() - at < RESEND_MS);
    const oldest = allSent.reduce((least, { at }) => Math.min(least, at), Date.now());
    // Nothing is confirmed in less than a slot. A time from another replica's clock may lie ahead.
    const confirmable = oldest < Date.now() ? oldest + Math.min(network.blockTimeMs, POLL_MS) : 0;
    return Math.max(polledAt + (fresh ? pollMs() : SLOW_POLL_MS), confirmable);
  }

  /** An implausible slot must be seen twice, since a wrong slot in the ledger would later look like a reorg. */
  function isCredible({ hash, from }: Sent, { slot }: Status): boolean {
    return (slot >= from - LAG_SLOTS && slot <= from + PLAUSIBLE_SLOTS) || isRepeated(hash, slot);
  }

  /** Records the outcomes that are known, and returns the transactions that are still pending. */
  async function confirm(allSent: Sent[], statuses: (Status | undefined)[]): Promise<Sent[]> {
    const results = await Promise.all(
      allSent.map((sent, index) => {
        const status = statuses[index];
        return status && isCredible(sent, status) ? receiptOf(sent, status) : undefined;
      }),
    );
    const receipts = results.filter((receipt) => receipt !== undefined);
    for (const some of chunks(receipts, RECEIPTS_PER_WRITE)) {
      await book.confirm(some);
      for (const { hash } of some) resender.noteLanded(hash);
    }
    return allSent.filter((_, index) => !results[index]);
  }

  return async () => {
    // Under load the pending transactions are many, so they are not read only to find that no poll is due.
    polledAt = Math.min(polledAt, Date.now());
    const early = polledAt + pollMs() - Date.now();
    if (early > 0) return early;
    const allSent = (await book.pending()).flatMap(sentOf);
    if (allSent.length === 0) return undefined;
    const wait = nextPollAt(allSent) - Date.now();
    if (wait > 0) return Math.min(wait, POLL_MS);

    polledAt = Date.now();
    // Ages are taken before asking, so that a slow answer does not make a transaction look lost.
    const isOlder = ({ at }: Sent, ms: number): boolean => polledAt - at >= ms;
    const hashes = allSent.map(({ hash }) => hash);
    const answers = await cluster.statuses(hashes).catch(unlessUnavailable);
    const statuses = allSent.map((sent, index) => {
      const found = isOlder(sent, RESEND_MS) ? search.takeStatuses(sent) : [];
      const confirmed = [answers?.[index], ...found].filter(isConfirmed);
      return confirmed.find((status) => status.confirmationStatus === "finalized") ?? confirmed[0];
    });
    const seen = new Set(allSent.filter((_, index) => statuses[index] ?? answers?.[index]));
    if (answers) noteSeen(hashes.filter((_, index) => answers[index]));

    const missing: Sent[] = [];
    for (const sent of await confirm(allSent, statuses)) {
      if (!isOlder(sent, seen.has(sent) ? STALLED_MS : RESEND_MS)) continue;
      const slot = seen.has(sent) ? undefined : search.absentAt(sent);
      if (slot === undefined) missing.push(sent);
      else await book.drop(sent.transaction, slot, expired);
    }
    // Not awaited, so that a URL which hangs delays no other payment. The next poll reads what they found.
    void search.ask(missing);
    void resender.resend(missing.filter((sent) => !seen.has(sent)));
    return Math.max(polledAt + pollMs() - Date.now(), 0);
  };
}
