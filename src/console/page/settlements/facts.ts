// What a settlement's fields mean.
import type { ChannelStep, Settlement } from "../wire.js";

export const STEP_MEANINGS: Record<ChannelStep, string> = {
  deposit: "A deposit into a channel. It is the buyer's money until the seller claims it",
  claim: "A claim of vouchers. It is the seller's revenue, and stays in escrow until a settle",
  settle: "A settle, which pays out what earlier claims have earned",
  refund: "A refund of a deposit's unspent part to the buyer",
};

/** A claim or a settle can cover many buyers, so its record names the escrow contract as the payer. */
export const hasPayer = ({ step }: Settlement): boolean => step !== "claim" && step !== "settle";

/** A refund buys nothing, so nobody waits for its success. */
export const isUndelivered = ({ status, deliveredAt, refundOf }: Settlement): boolean =>
  (status === "settled" || status === "finalized") && !deliveredAt && !refundOf;
