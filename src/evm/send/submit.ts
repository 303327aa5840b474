// Turns payments that are cleared to go into transactions: signs them, stores them, and only then broadcasts them.
import type { PendingTransaction } from "../../protocol/book.js";
import type { SlowWork } from "../../signers/slow-work.js";
import { broadcastOrCancel } from "../confirm/stuck.js";
import type { Context, Detail } from "../context.js";
import { min, type Offer } from "../gas/fees.js";
import { reserveFor } from "../wallets.js";
import { availableWallets, capacitiesOf } from "./capacity.js";
import type { ClearedPayment } from "./decision.js";
import { draftTransactions } from "./drafts.js";
import { keepOnly } from "./keep-only.js";
import { createNonces, type Nonces } from "./nonces.js";
import type { StoredTransaction, SyncSender } from "./sync.js";
import { signInOrder, type Unsigned } from "./transaction.js";

/** What one pass of the sender sends with. */
interface Pass {
  syncSender: SyncSender;
  slow: SlowWork;
  offer: Offer;
  /** What the wallets have under way, and their next nonces. */
  pending: PendingTransaction<Detail>[];
  nonces: Nonces;
  mayUse(wallet: string): boolean;
  /** Is told of the settlements that no wallet can pay or sign for. */
  postpone(ids: string[]): void;
}

type Assigned = Unsigned & { payments: ClearedPayment[] };

/** How many times the payments of one simulation are signed before they are left to the next pass. */
const MAX_SIGNINGS = 3;
/** Nor are they signed again after this long. With a signer's timeout, that bounds the age of simulation and price. */
const SIGN_AGAIN_MS = 2000;

/** Drafts the transactions, and gives each a wallet and a nonce. */
async function assign(
  context: Context,
  groups: ClearedPayment[][],
  { pending, nonces, offer, mayUse, postpone }: Pass,
): Promise<Assigned[]> {
  const capacities = capacitiesOf(context, pending).filter(
    ({ address }) => mayUse(address) && context.signing.canSign(address),
  );
  const richest = capacities.reduce(
    (most, { retired, funds }) => (!retired && funds > most ? funds : most),
    0n,
  );
  // Half of the fee limit leaves room to double the price later.
  const budget = min(richest, context.network.limits.feePerTransaction / 2n);
  const affordableGas = Number((budget * 1000n) / (reserveFor(1000, offer.maxFee) || 1n));

  const assigned: Assigned[] = [];
  for (const { call, payments, gas } of await draftTransactions(context, groups, affordableGas)) {
    const cost = reserveFor(gas, offer.maxFee);
    const capacity = availableWallets(capacities, payments[0]?.settlement.sender ?? null).find(
      ({ funds }) => funds >= cost,
    );
    const settlementIds = payments.map(({ settlement }) => settlement.id);
    if (!capacity) {
      postpone(settlementIds);
      continue;
    }
    capacity.slots--;
    capacity.funds -= cost;
    const nonce = await nonces.take(capacity.address);
    const lastHashes = payments.map(({ settlement }) => settlement.transaction);
    assigned.push({ call, gas, payments, wallet: capacity.address, nonce, settlementIds, lastHashes });
  }
  return assigned;
}

/**
 * Broadcasts all at once. Some nodes reject a nonce that arrives early, so deferred ones are sent again in nonce
 * order.
 */
async function broadcastAll(
  context: Context,
  syncSender: SyncSender,
  stored: StoredTransaction[],
): Promise<void> {
  const results = await Promise.all(
    stored.map(async (each) =>
      (await syncSender.send(each)) ? "sent" : broadcastOrCancel(context, each.raw),
    ),
  );
  if (stored.length === 1) return;
  for (const { raw } of stored.filter((_, index) => results[index] === "deferred")) {
    if ((await broadcastOrCancel(context, raw)) === "deferred") return;
  }
}

/** A slow signer can use up the time that the simulation left a payment. The next pass then refuses it. */
function isTooLate({ network }: Context, { payments }: Assigned): boolean {
  const soon = Date.now() + (network.expiryMarginSeconds * 1000) / 4;
  return payments.some(({ settlement }) => settlement.expiresAt.getTime() <= soon);
}

/**
 * The ids of the payments that are still as they were simulated. One that another worker has sent since needs a new
 * simulation, even if it is queued again.
 */
async function findUntouched({ book }: Context, assigned: Assigned[]): Promise<Set<string>> {
  const lastTransactions = new Map(
    assigned
      .flatMap(({ payments }) => payments)
      .map(({ settlement }) => [settlement.id, settlement.transaction]),
  );
  const rows = await book.settlements([...lastTransactions.keys()]);
  const untouched = rows.filter(
    ({ id, status, transaction }) => status === "queued" && transaction === lastTransactions.get(id),
  );
  return new Set(untouched.map(({ id }) => id));
}

/**
 * Signs, stores and broadcasts one wallet's transactions. Resolves to those worth signing again. Payments that
 * were not signed in time stay queued, for a new simulation and perhaps another wallet.
 */
async function sendOnce(
  context: Context,
  assigned: Assigned[],
  { syncSender, offer }: Pass,
): Promise<Assigned[]> {
  const signed = await signInOrder(context, assigned, offer);
  const end = assigned.findIndex((each) => isTooLate(context, each));
  const stored = await context.book.submit(end < 0 ? signed : signed.slice(0, end));
  const waitsForBlock = syncSender.isInUse();
  const sending = broadcastAll(
    context,
    syncSender,
    stored.map((transaction) => ({
      raw: transaction.raw,
      hash: transaction.attempt.hash,
      settlements: (assigned[signed.indexOf(transaction)] as Assigned).payments.map(
        ({ settlement }) => settlement,
      ),
    })),
  );
  // The next pass need not wait for that block.
  if (waitsForBlock) sending.catch((err) => context.log.warn({ err }, "broadcast failed"));
  else await sending;
  return assigned.filter(
    (each, index) => signed[index] && !stored.includes(signed[index]) && !isTooLate(context, each),
  );
}

/** Gives new nonces of the same wallet to the payments that are untouched. */
async function assignAgain(
  context: Context,
  wallet: string,
  turnedDown: Assigned[],
  pass: Pass,
): Promise<Assigned[]> {
  const { book } = context;
  const [ids, pending, stored] = await Promise.all([
    findUntouched(context, turnedDown),
    book.pending(),
    book.nonces(),
  ]);
  const rest = turnedDown.map(({ payments }) => keepOnly(ids, payments));
  const nonces = createNonces(context, stored, pending);
  // Those that this wallet has no room for are left to the next pass, which may find another.
  return assign(context, rest, {
    ...pass,
    pending,
    nonces,
    mayUse: (each) => each === wallet,
    postpone() {},
  });
}

/**
 * The ledger turns down a transaction if one of its payments was withdrawn meanwhile, and with it the wallet's later
 * nonces. Under a backlog that happens in nearly every pass, so the rest are signed again without a new simulation.
 */
async function sendFrom(context: Context, wallet: string, assigned: Assigned[], pass: Pass): Promise<void> {
  const until = Date.now() + SIGN_AGAIN_MS;
  let left = await sendOnce(context, assigned, pass);
  for (let signings = 1; left.length > 0 && signings < MAX_SIGNINGS && Date.now() < until; signings++)
    left = await sendOnce(context, await assignAgain(context, wallet, left, pass), pass);
}

/** Each wallet signs, stores and broadcasts by itself, so that none waits for another's signer. */
export async function submit(context: Context, groups: ClearedPayment[][], pass: Pass): Promise<void> {
  const assigned = await assign(context, groups, pass);
  await Promise.all(
    [...new Set(assigned.map(({ wallet }) => wallet))].map((wallet) => {
      const own = assigned.filter((each) => each.wallet === wallet);
      const ids = own.flatMap(({ settlementIds }) => settlementIds);
      return pass.slow.waitFor(wallet, sendFrom(context, wallet, own, pass), ids);
    }),
  );
}
