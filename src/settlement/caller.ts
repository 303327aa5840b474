// What the facilitator is told about the seller that calls it. `sellers/gate.ts` fills it in.
import type { OwnCodes } from "../protocol/builder-code.js";
import type { Refusal } from "../protocol/errors.js";
import type { Network } from "../protocol/network.js";
import type { Payment } from "../protocol/payment.js";

/** Gets the goods of a paid settlement ready, just before its success is delivered. False leaves it undelivered. */
export type Prepare = (settlement: { id: string; payer: string }, recipient: string) => Promise<boolean>;

/** Who is asking, and on what conditions. */
export interface Caller {
  /** Null for keyless callers, who all count as one seller. */
  sellerId: string | null;
  /** Each payment gets a transaction of its own. */
  solo: boolean;
  /** A refusal that is already decided, such as a rate limit. It is the answer unless the ledger knows the payment. */
  objection?: Refusal;
  /** A last check of a valid payment's parties. It cannot refuse a retry. May throw `Unavailable`. */
  mayPay?(network: Network, payment: Payment): Promise<Refusal | undefined>;
  /** The most that this seller's fees on the network may come to in a UTC day. */
  gasBudget?(network: Network): bigint | undefined;
  /** From an idempotency key or a refund. Calls that share it count as one caller, and each is told of the success. */
  replayName?: string;
  builderCodes?: OwnCodes;
  reference?: string;
  /** The settlement that this payment refunds. */
  refundOf?: string;
  /** Set if the node itself sells, through a payment link. Only a call with the same `scope` counts as a retry. */
  link?: { id: string; scope: string; prepare: Prepare };
}

/** The caller's side of a `/settle`, which may go away at any moment. */
export interface Connection {
  isOpen(): boolean;
  onClose(listener: () => void): void;
}
