// Turns payments that are cleared to go into transactions: signs them, stores them, and only then broadcasts them.
import type { NewTransaction, PendingTransaction } from "../../protocol/book.js";
import { broadcastOrCancel } from "../confirm/stuck.js";
import type { Context, Detail } from "../context.js";
import { min, type Offer } from "../gas/fees.js";
import { reserveFor } from "../wallets.js";
import { availableWallets, capacitiesOf } from "./capacity.js";
import { draftTransactions } from "./drafts.js";
import { keepOnly } from "./keep-only.js";
import { createNonces, type Nonces } from "./nonces.js";
import type { ClearedPayment } from "./recheck.js";
import type { SyncSender } from "./sync.js";
import { signTransaction } from "./transaction.js";

/** What the wallets have under way, and their next nonces. */
interface WalletUse {
  pending: PendingTransaction<Detail>[];
  nonces: Nonces;
}

/** How many times the payments of one simulation are signed before they are left to the next pass. */
const MAX_SIGNINGS = 3;

async function sign(
  context: Context,
  groups: ClearedPayment[][],
  { pending, nonces }: WalletUse,
  offer: Offer,
): Promise<{ transactions: NewTransaction<Detail>[]; unfunded: string[] }> {
  const capacities = capacitiesOf(context, pending);
  const richest = capacities.reduce(
    (most, { retired, funds }) => (!retired && funds > most ? funds : most),
    0n,
  );
  // Half of the fee limit leaves room to double the price later.
  const budget = min(richest, context.network.limits.feePerTransaction / 2n);
  const affordableGas = Number((budget * 1000n) / (reserveFor(1000, offer.maxFee) || 1n));

  const transactions: NewTransaction<Detail>[] = [];
  const unfunded: string[] = [];
  for (const { call, payments, gas } of await draftTransactions(context, groups, affordableGas)) {
    const cost = reserveFor(gas, offer.maxFee);
    const capacity = availableWallets(capacities, payments[0]?.settlement.sender ?? null).find(
      ({ funds }) => funds >= cost,
    );
    const settlementIds = payments.map(({ settlement }) => settlement.id);
    if (!capacity) {
      unfunded.push(...settlementIds);
      continue;
    }
    capacity.slots--;
    capacity.funds -= cost;
    const nonce = await nonces.take(capacity.address);
    const signed = signTransaction(context, capacity.address, nonce.value, { call, gas }, offer);
    transactions.push({ ...signed, wallet: capacity.address, nonce, settlementIds });
  }
  return { transactions, unfunded };
}

/**
 * Broadcasts all at once. Some nodes reject a nonce that arrives early, so deferred ones are sent again in nonce
 * order.
 */
async function broadcastAll(context: Context, syncSender: SyncSender, raws: Buffer[]): Promise<void> {
  const results = await Promise.all(
    raws.map(async (raw) => ((await syncSender.send(raw)) ? "sent" : broadcastOrCancel(context, raw))),
  );
  if (raws.length === 1) return;
  for (const raw of raws.filter((_, index) => results[index] === "deferred")) {
    if ((await broadcastOrCancel(context, raw)) === "deferred") return;
  }
}

/**
 * The ledger turns down a transaction if one of its payments was withdrawn meanwhile, and with it the wallet's later
 * nonces. Under a backlog that happens in nearly every pass, so the rest are signed again without a new simulation.
 * Resolves to the settlements that no wallet can pay for.
 */
export async function submit(
  context: Context,
  syncSender: SyncSender,
  groups: ClearedPayment[][],
  use: WalletUse,
  offer: Offer,
  signings = 1,
): Promise<string[]> {
  const { book, log } = context;
  const { transactions, unfunded } = await sign(context, groups, use, offer);
  const stored = await book.submit(transactions);
  const waitsForBlock = syncSender.isInUse();
  const sending = broadcastAll(
    context,
    syncSender,
    stored.map(({ raw }) => raw),
  );
  // The next pass need not wait for that block.
  if (waitsForBlock) sending.catch((err) => log.warn({ err }, "broadcast failed"));
  else await sending;
  const left = transactions.flatMap((each) => (stored.includes(each) ? [] : each.settlementIds));
  if (left.length === 0 || signings === MAX_SIGNINGS) return unfunded;

  const [rows, pending, nonces] = await Promise.all([book.settlements(left), book.pending(), book.nonces()]);
  // One that another worker has sent since needs a new simulation, even if it is queued again.
  const lastTransactions = new Map(
    groups.flat().map(({ settlement }) => [settlement.id, settlement.transaction]),
  );
  const untouched = rows.filter(
    ({ id, status, transaction }) => status === "queued" && transaction === lastTransactions.get(id),
  );
  const ids = new Set(untouched.map(({ id }) => id));
  const rest = groups.map((group) => keepOnly(ids, group));
  const fresh = { pending, nonces: createNonces(context, nonces, pending) };
  return [...unfunded, ...(await submit(context, syncSender, rest, fresh, offer, signings + 1))];
}
