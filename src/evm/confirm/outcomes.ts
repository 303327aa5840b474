// Where a success is proven: a payment is settled only if the receipt has a Transfer log that proves it. Each
// scheme's proof.ts says which log counts.
import type { Outcome, PendingTransaction, Receipt, Rejection, StepOutcome } from "../../protocol/book.js";
import type { Settlement } from "../../protocol/payment.js";
import { outcomeOfStep } from "../channels/logs.js";
import type { Context, Detail, Signed } from "../context.js";
import type { Log } from "../logs.js";
import { methodOf, transferOf } from "../schemes/index.js";
import { type ChainReceipt, feePaid } from "./receipts.js";

/**
 * Strikes count a payment's failed transactions, and at this many it is not sent again. A failed transaction of its
 * own counts as two. A batch, or a transaction that had too little gas or that the RPC refused, counts as one.
 */
export const LAST_STRIKE = 2;

/** The fault to record against a payer who has made a payment impossible. None if no transaction failed. */
export function faultOf({ strikes, signed }: Settlement<Signed>): Rejection["fault"] {
  if (strikes === 0) return undefined;
  // A payer's code can burn all the gas, and then make the failure look like an ordinary one.
  return signed.hasCode && strikes >= LAST_STRIKE ? "reverted" : "spoiled";
}

/** Gives the proof of each settlement in one of our transactions. All are of the same kind as the first. */
function proofsIn(
  logs: Log[],
  first: Settlement<Signed | null>,
): (each: Settlement) => Partial<StepOutcome> | undefined {
  if (first.step && first.step !== "deposit") return (each) => outcomeOfStep(each, logs);
  const logOf = methodOf(first).proofs(logs, !first.signed?.deployment);
  return (each) => {
    const log = logOf(transferOf(each));
    return log && { logIndex: Number(log.logIndex) };
  };
}

/**
 * Gives each payment of a mined transaction its outcome. One without a proving log is queued again rather than
 * failed, because the next simulation tells why: somebody else may have submitted it first, and then it is paid.
 */
export function judge(
  { network }: Pick<Context, "network">,
  transaction: PendingTransaction<Detail>,
  receipt: ChainReceipt,
  settlements: Settlement<Signed | null>[],
): Receipt {
  const { hash, height, blockHash, logs } = receipt;
  const attempt = transaction.attempts.find((each) => each.hash === hash);
  const [first] = settlements;
  const proofOf = first && proofsIn(logs, first);
  // A payer without code cannot change the gas used. If the gas ran out, our limit was wrong, and the follower has
  // the gas schedule measured again.
  const ranOutOfGas =
    receipt.reverted && !first?.signed?.hasCode && Number(receipt.gasUsed) > 0.9 * (attempt?.detail.gas ?? 0);
  const failureStrikes = settlements.length > 1 || ranOutOfGas ? 1 : LAST_STRIKE;
  // If we cancelled the transaction for its price, or because one payment expired, its payments get no strike.
  const strikes = attempt?.cancels ? Number(attempt.refused ?? false) : failureStrikes;

  let gasAlone = 0n;
  const outcomes = settlements.map((settlement): Outcome => {
    const proof = proofOf?.(settlement);
    if (!proof) return { id: settlement.id, status: "queued", strikes };
    gasAlone += BigInt(settlement.signed?.gas ?? 0);
    return { id: settlement.id, status: "settled", ...proof };
  });

  const { fee, gas: billed } = feePaid(network, receipt, attempt?.detail);
  const gasSaved = settlements.length > 1 && gasAlone > billed ? gasAlone - billed : 0n;
  return { id: transaction.id, hash, height, blockHash, fee, gasUsed: billed, gasSaved, outcomes };
}
