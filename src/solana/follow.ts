import type { Attempt, Outcome, PendingTransaction, Receipt } from "../protocol/book.js";
import type { Work } from "../protocol/chain.js";
import { Refusal } from "../protocol/errors.js";
import type { Status } from "./cluster.js";
import { type Context, type Detail, unlessUnavailable } from "./context.js";
import { judgeLanded } from "./exact/inner.js";
import { isConfirmed, searchHistory } from "./history.js";
import { describeError, expired } from "./simulation.js";

/** A Solana transaction is never signed anew, so it has one attempt. It carries one settlement, or is a top-up. */
interface Flight extends Attempt<Detail> {
  transaction: PendingTransaction<Detail>;
}

export const RESEND_MS = 2000;

function flightOf(transaction: PendingTransaction<Detail>): Flight[] {
  const [attempt] = transaction.attempts;
  return attempt ? [{ ...attempt, transaction }] : [];
}

export function createFollow({ book, cluster, justSent, network }: Context): Work {
  async function inspect(flight: Flight): Promise<{ fee: bigint; refusal?: Refusal } | undefined> {
    if (flight.detail.fee) return { fee: BigInt(flight.detail.fee) };
    const [landed, [settlement]] = await Promise.all([
      cluster.landed(flight.hash),
      book.settlements(flight.transaction.settlementIds),
    ]);
    if (!landed?.meta || !settlement?.signed) return undefined;
    const fee = BigInt(landed.meta.fee);
    if (landed.meta.err || !settlement.signed.inner) return { fee };
    const verdict = judgeLanded(landed, { ...settlement, destination: settlement.signed.destination });
    return verdict && { fee, refusal: verdict === "paid" ? undefined : verdict };
  }

  async function receiptOf(flight: Flight, status: Status): Promise<Receipt | undefined> {
    // A no must be final, and the same bytes could still succeed on another fork.
    const final = status.confirmationStatus === "finalized";
    if (status.err && !final) return undefined;
    const found = await inspect(flight).catch(unlessUnavailable);
    if (!found || (found.refusal && !final)) return undefined;
    const refusal = status.err
      ? new Refusal(
          "invalid_exact_svm_transaction_failed",
          `The transaction failed on chain, with ${describeError(status.err)}, and moved nothing. Sign a new payment.`,
        )
      : found.refusal;
    const outcomes = flight.transaction.settlementIds.map(
      (id): Outcome => (refusal ? { id, status: "failed", refusal } : { id, status: "settled" }),
    );
    // A status does not give the block's hash. Only one block of a slot is ever confirmed, so the slot names it.
    const inclusion = { hash: flight.hash, height: status.slot, blockHash: `${status.slot}` };
    return { id: flight.transaction.id, ...inclusion, fee: found.fee, outcomes };
  }

  async function confirm(flights: Flight[], statuses: (Status | null | undefined)[]): Promise<void> {
    const results = await Promise.all(
      flights.map((flight, index) => {
        const status = statuses[index];
        return isConfirmed(status) ? receiptOf(flight, status) : undefined;
      }),
    );
    const receipts = results.filter((receipt) => receipt !== undefined);
    if (receipts.length > 0) await book.confirm(receipts);
  }

  /** With preflight, since by now the payment may have become one that would only burn the fee. */
  async function resend(flights: Flight[]): Promise<void> {
    if (flights.length === 0) return;
    const raws = await book.raw(flights.map(({ transaction }) => transaction.id));
    await Promise.all([...raws.values()].map((raw) => cluster.broadcast(raw, true)));
  }

  /** Flights that share a blockhash. */
  async function chase(blockhash: string, flights: Flight[]): Promise<void> {
    const finality = await cluster.blockhashAtFinality(blockhash).catch(unlessUnavailable);
    // Before the finalized chain reaches a slot that knew the blockhash, "not valid" means "not yet".
    const since = Math.min(...flights.map(({ detail }) => detail.slot));
    if (!finality || finality.valid || finality.slot < since) return resend(flights);

    const missing = flights.map(({ hash, detail }) => ({ hash, from: detail.slot, to: finality.slot }));
    const found = await searchHistory(cluster, missing);
    await confirm(
      flights,
      found.map((status) => (status === "absent" ? undefined : status)),
    );
    for (const [index, { transaction }] of flights.entries()) {
      if (found[index] === "absent") await book.drop(transaction, finality.slot, expired);
    }
  }

  return async () => {
    const flights = (await book.pending()).flatMap(flightOf);
    if (flights.length === 0) return undefined;
    const hashes = flights.map(({ hash }) => hash);
    // Judged before asking, so that a slow answer does not make a transaction look lost.
    const due = flights.map(({ hash, at }) => Date.now() - at >= RESEND_MS && !justSent.has(hash));
    const statuses = (await cluster.statuses(hashes, false)).map(({ status }) => status);
    await confirm(flights, statuses);

    const overdue = new Map<string, Flight[]>();
    for (const [index, flight] of flights.entries()) {
      if (statuses[index] || !due[index]) continue;
      justSent.set(flight.hash, true);
      const group = overdue.get(flight.detail.blockhash);
      if (group) group.push(flight);
      else overdue.set(flight.detail.blockhash, [flight]);
    }
    await Promise.all(
      [...overdue].map(([blockhash, group]) => chase(blockhash, group).catch(unlessUnavailable)),
    );
    return network.blockTimeMs / 2;
  };
}
