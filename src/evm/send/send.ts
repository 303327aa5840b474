// One pass of the sender: takes queued payments, groups them into batches (batches.ts), simulates them again
// (recheck.ts), then signs, stores and broadcasts the transactions (submit.ts).
import { LRUCache } from "lru-cache";
import type { PendingTransaction } from "../../protocol/book.js";
import type { Work } from "../../protocol/chain.js";
import { createSlowWork } from "../../signers/slow-work.js";
import { createSpenderSearch } from "../confirm/spender.js";
import type { Context, Detail } from "../context.js";
import { firstOffer, isOverCap } from "../gas/fees.js";
import { MULTICALL3 } from "../multicall.js";
import { planGroups, type Queued } from "./batches.js";
import { withinBudgets } from "./budgets.js";
import { allot, availableWallets, type Capacity, capacitiesOf, preferSigning } from "./capacity.js";
import { type Decision, ofKind } from "./decision.js";
import { keepOnly } from "./keep-only.js";
import { createNonces } from "./nonces.js";
import { recheckBatch } from "./recheck.js";
import { submit } from "./submit.js";
import type { SyncSender } from "./sync.js";
import { dueIfBefore } from "./window.js";

/** Payments taken from the queue in one pass. */
const PASS_SIZE = 400;
/**
 * A payment that cannot be sent yet is skipped this long, so that it does not block the rest or cause a busy loop.
 */
const POSTPONE_MS = 500;
const BUSY_DELAY_MS = 40;
const SIGNING_DELAY_MS = 10;
const DUE_SOON_MS = 1000;
const MAX_SEARCHES = 16;
const MAX_SEARCH_BACKOFF_MS = 30_000;

export function createSender(context: Context, syncSender: SyncSender): Work {
  const { network, wallets, book, fees, deployed, log } = context;
  const postponed = new LRUCache<string, true>({ max: 20_000, ttl: POSTPONE_MS });
  const searching = new Set<string>();
  const searchCounts = new LRUCache<string, number>({ max: 20_000 });
  const findSpender = createSpenderSearch(context);
  const slow = createSlowWork(context);

  function postpone(ids: string[]): void {
    for (const id of ids) postponed.set(id, true);
  }

  /**
   * Runs in the background, so that a slow log search delays no other payment. An inconclusive one is repeated with
   * backoff.
   */
  function startSpenderSearch({ settlement, height }: Extract<Decision, { kind: "spent" }>): void {
    if (searching.size >= MAX_SEARCHES || searching.has(settlement.id)) return;
    searching.add(settlement.id);
    findSpender(settlement, height)
      .catch((err) => log.warn({ err, settlementId: settlement.id }, "search for the spender failed"))
      .finally(() => {
        const count = searchCounts.get(settlement.id) ?? 0;
        searchCounts.set(settlement.id, count + 1);
        postponed.set(settlement.id, true, {
          ttl: Math.min(POSTPONE_MS * 2 ** count, MAX_SEARCH_BACKOFF_MS),
        });
        searching.delete(settlement.id);
      });
  }

  function formBatches(
    queued: Queued[],
    pending: PendingTransaction<Detail>[],
    capacities: Capacity[],
  ): Queued[][] {
    const batchSize = deployed.has(MULTICALL3) ? network.limits.batchSize : 1;
    const rules = { batchSize, dueIfBefore: dueIfBefore(network, queued, pending.length > 0) };
    const { placed, blocked } = allot(planGroups(queued, rules), capacities);
    postpone(blocked.flat().map(({ id }) => id));
    return placed;
  }

  /** Payments that are due later are left to the workers' sweep, so that they cause no polling meanwhile. */
  const isAnyDueSoon = (): boolean =>
    searching.size > 0 || [...postponed.keys()].some((id) => postponed.getRemainingTTL(id) <= DUE_SOON_MS);

  return async () => {
    // A wallet that is still signing has taken nonces which the ledger does not show yet.
    const stillSigning = slow.wallets();
    const mayUse = (wallet: string): boolean => !stillSigning.has(wallet);
    if (stillSigning.size === wallets.length) return SIGNING_DELAY_MS;
    postponed.purgeStale();
    const skipped = [...postponed.keys(), ...searching, ...slow.settlementIds()];
    const [queued, pending, stored] = await Promise.all([
      book.queued(PASS_SIZE, skipped),
      book.pending(),
      book.nonces(),
    ]);
    if (queued.length === 0) return isAnyDueSoon() || stillSigning.size > 0 ? BUSY_DELAY_MS : undefined;
    const usable = preferSigning(capacitiesOf(context, pending), context.signing.canSign);
    const capacities = usable.filter(({ address }) => mayUse(address));
    const groups = formBatches(queued, pending, capacities);
    if (groups.length === 0) return BUSY_DELAY_MS;

    const nonces = createNonces(context, stored, pending);
    for (const { address } of availableWallets(capacities, null).slice(0, groups.length))
      nonces.prefetch(address);
    const [market, ...simulated] = await Promise.all([
      fees.marketForSending(),
      ...groups.map((group) => recheckBatch(context, group)),
    ]);
    // Refusals are stored before budgets are checked. They move the fee of a failed batch to the payment that
    // caused it, off the budgets of the others.
    await Promise.all([
      book.refuse(ofKind(simulated.flat(), "refuse")),
      book.markSpent(ofKind(simulated.flat(), "spent")),
    ]);
    const decisions = await withinBudgets(context, simulated);
    const all = decisions.flat();
    for (const decision of ofKind(all, "spent")) startSpenderSearch(decision);
    const isOverFeeCap = isOverCap(market, network.fees);
    for (const decision of all) {
      const ttl = Math.max(POSTPONE_MS, Math.ceil((decision.kind === "wait" && decision.forMs) || 0));
      if (decision.kind !== "send" || isOverFeeCap) postponed.set(decision.settlement.id, true, { ttl });
    }

    if (isOverFeeCap) return 0;

    const withinBudget = new Set(ofKind(all, "send").map(({ settlement }) => settlement.id));
    const cleared = simulated.map((group) => keepOnly(withinBudget, ofKind(group, "send")));
    const offer = firstOffer(market, network.fees);
    await submit(context, cleared, { syncSender, slow, offer, pending, nonces, mayUse, postpone });
    return 0;
  };
}
