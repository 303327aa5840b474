// Gives each success out once. A `/settle` waits here for its outcome, then asks the ledger to record it as the one
// caller that receives the success. The atomic step is `deliver` in migrations/functions/delivery.sql.
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import type { Claims, SettlementState } from "../ledger/claims.js";
import { Unavailable } from "../protocol/errors.js";
import type { Connection, Prepare } from "./caller.js";
import type { Watcher } from "./watcher.js";

interface Delivery {
  claims: Claims;
  watcher: Watcher;
  connection: Connection;
  /** The name that the ledger records as `deliveredTo`: random for this call, or else the caller's `replayName`. */
  recipient: string;
  /** Whether retries share `recipient`, and so can be told of the same success again. */
  replays: boolean;
  /** Epoch milliseconds. A shutdown brings it forward. */
  deadline(): number;
}

/** `won`: this caller, and no other, may be told of the success. `gone`: the caller has hung up. */
type Collected = { state: SettlementState; won: boolean } | "gone";

const RETRY_MS = 200;
/** A step that took longer than this may have been a freeze of the process. */
const FROZEN_MS = 1000;

export const isPaid = ({ status }: SettlementState): boolean =>
  status === "settled" || status === "finalized";

/**
 * Retries a ledger write that is safe to repeat, past the deadline and through any outage. If the database's reply
 * was lost, the delivery may be recorded, and only this call can then pass the success on or give it back.
 */
async function retryUntilAnswered<T>(move: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await move();
    } catch (error) {
      if (!(error instanceof Unavailable)) throw error;
      await sleep(RETRY_MS);
    }
  }
}

/**
 * Node learns of a hang-up only when its event loop polls. The first turn ends the current poll. If the process may
 * have been frozen since `since`, that poll is old, and another is waited for.
 */
async function noticeHangUps(since: number): Promise<void> {
  await nextTurn();
  for (let last = since; Date.now() - last > FROZEN_MS; await nextTurn()) last = Date.now();
}

/**
 * Calls `deliver` at each news of the settlement, which reads its outcome and takes a success in one round trip. At
 * the deadline, withdraws the payment if it was never sent. Resolves to nothing if the caller hung up first.
 */
async function awaitOutcome(
  id: string,
  waiting: Delivery,
  deliver: () => Promise<SettlementState>,
): Promise<SettlementState | undefined> {
  const { claims, watcher, connection, deadline } = waiting;
  if (Date.now() < deadline() && connection.isOpen()) {
    const { next, stop } = watcher.watch(id);
    const timer = setTimeout(stop, deadline() - Date.now());
    connection.onClose(stop);
    try {
      while ((await next()) && connection.isOpen()) {
        const state = await deliver();
        if (isPaid(state) || state.status === "failed" || state.deliveredTo) return state;
      }
    } finally {
      clearTimeout(timer);
      stop();
    }
  }
  // A caller that hung up was told nothing, so its payment is not withdrawn, and a retry can collect the success.
  return connection.isOpen() ? claims.withdraw(id) : undefined;
}

/** Like `collect`, but takes the success only once the caller has its goods ready, so a crash before that loses nothing. */
export async function prepareAndCollect(
  id: string,
  known: SettlementState | undefined,
  waiting: Delivery,
  prepare: Prepare,
): Promise<Collected> {
  const { claims, connection, recipient } = waiting;
  const read = (): Promise<SettlementState> => retryUntilAnswered(() => claims.read(id));
  const state = known && (isPaid(known) || known.deliveredTo) ? known : await awaitOutcome(id, waiting, read);
  if (!state) return "gone";
  const isOwed = isPaid(state) && (state.deliveredTo ?? recipient) === recipient;
  if (isOwed && (await prepare(state, recipient))) return collect(id, state, waiting);
  return connection.isOpen() ? { state, won: false } : "gone";
}

/** Waits for a settlement's outcome until the deadline, and takes its success for this caller if it can. */
export async function collect(
  id: string,
  known: SettlementState | undefined,
  waiting: Delivery,
): Promise<Collected> {
  const { claims, connection, recipient, replays, deadline } = waiting;
  const delivery = { id, recipient };
  let askedAt = Date.now();
  function deliver(): Promise<SettlementState> {
    askedAt = Date.now();
    return retryUntilAnswered(() => claims.deliver(delivery));
  }

  let state =
    known && (isPaid(known) || known.deliveredTo) ? known : await awaitOutcome(id, waiting, deliver);
  while (state && isPaid(state) && !state.deliveredTo && connection.isOpen()) {
    state = await deliver();
    if (state.deliveredTo) break;
    // Not delivered: either a reorg has just undone the transfer, or the success is reserved for another call.
    if (!isPaid(state)) state = await awaitOutcome(id, waiting, deliver);
    else if (Date.now() < deadline()) await sleep(RETRY_MS);
    else break;
  }
  if (!state) return "gone";

  // The ledger holds one recipient for a settlement, so this is true for one caller only.
  const ours = state.deliveredTo === delivery.recipient;
  if (ours) await noticeHangUps(askedAt);
  if (connection.isOpen()) return { state, won: ours && isPaid(state) };
  // The caller left without its answer, so the success is given back. A retry under the same name needs no such step.
  if (ours && !replays) await retryUntilAnswered(() => claims.undeliver(delivery));
  return "gone";
}
