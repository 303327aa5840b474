// How the steps of a payment channel are answered, where that differs from a payment.
import type { Claims, SettlementState } from "../ledger/claims.js";
import { Unavailable } from "../protocol/errors.js";
import type { ChannelSnapshot, Claim } from "../protocol/payment.js";
import type { Verdict } from "../protocol/wire/verdict.js";
import { isPaid } from "./delivery.js";

/**
 * A claim or a settle buys nothing, and the official channel manager repeats one until it succeeds. So every call of
 * its seller is told of the success, and not only the first.
 */
export const isRepeatable = ({ step }: Claim): boolean => step === "claim" || step === "settle";

/** A claim moves no tokens, and a settle's amount is reported only to the call that `won` its delivery. */
export function repeatableSuccess({ step }: Claim, state: SettlementState, won: boolean): Verdict {
  const { id: settlementId, transaction, logIndex, amount } = state;
  if (step === "claim") return { settlementId, transaction, logIndex };
  return { settlementId, transaction, logIndex, amount: won ? amount : "0" };
}

/**
 * A settle has the same key each time. Once its success is delivered, a refusal of the next one stands, unless that is
 * a retry under the same idempotency key.
 */
export const isEarlierSettle = (
  { step }: Claim,
  { deliveredTo }: SettlementState,
  recipient: string,
): boolean => step === "settle" && deliveredTo !== null && deliveredTo !== recipient;

/**
 * A deposit or a refund is answered with its channel's state. That is read before the success is taken, so that
 * nothing slow comes between the delivery and the answer. While it cannot be read, the success stays in the ledger.
 */
export function readingStateFirst(
  claims: Claims,
  claim: Claim,
): { claims: Claims; channelState(settled: SettlementState): Promise<ChannelSnapshot | undefined> } {
  let snapshot: ChannelSnapshot | undefined;
  async function channelState({ height }: SettlementState): Promise<ChannelSnapshot | undefined> {
    snapshot ??= await claim.channelState?.(height);
    return snapshot;
  }
  const deliver: Claims["deliver"] = async (delivery) => {
    const state = snapshot ? undefined : await claims.find(claim.key);
    if (state?.id === delivery.id && !state.deliveredTo) {
      if (!isPaid(state)) return state;
      try {
        await channelState(state);
      } catch (error) {
        if (error instanceof Unavailable) return state;
        throw error;
      }
    }
    return claims.deliver(delivery);
  };
  return { claims: { ...claims, deliver }, channelState };
}
