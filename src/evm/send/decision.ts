// What the sender decides for a queued settlement, once it has checked it against the chain again.
import type { Rejection } from "../../protocol/book.js";
import type { Call } from "../abi.js";
import type { Queued } from "./batches.js";

export interface ClearedPayment {
  settlement: Queued;
  call: Call;
  /** The gas that it needs in a transaction of its own. */
  gas: number;
  /** The gas of its call, made after those before it in its batch. Zero if it may not be batched. */
  callGas: number;
}

/** What to do with a queued payment. If its nonce is "spent", confirm/spender.ts finds out by whom. */
export type Decision =
  | ({ kind: "send" } & ClearedPayment)
  | ({ kind: "refuse"; settlement: Queued } & Rejection)
  | { kind: "spent"; settlement: Queued; height: number }
  | { kind: "wait"; settlement: Queued; forMs?: number };

export const ofKind = <Kind extends Decision["kind"]>(
  decisions: Decision[],
  kind: Kind,
): Extract<Decision, { kind: Kind }>[] =>
  decisions.filter((decision): decision is Extract<Decision, { kind: Kind }> => decision.kind === kind);
