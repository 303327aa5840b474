// The escrow's logs, which prove what a step did.
import type { StepOutcome } from "../../protocol/book.js";
import type { Settlement } from "../../protocol/payment.js";
import type { Hex } from "../abi.js";
import { keccakText } from "../crypto.js";
import { type Log, topic } from "../logs.js";
import { ESCROW } from "./contract.js";

export const DEPOSITED = keccakText("Deposited(bytes32,address,uint128,uint128)");
export const CLAIMED = keccakText("Claimed(bytes32,address,uint128,uint128)");
export const SETTLED = keccakText("Settled(address,address,address,uint128)");
export const REFUNDED = keccakText("Refunded(bytes32,address,uint128)");
export const WITHDRAWN = keccakText("WithdrawFinalized(bytes32,address,uint128)");

const wordOf = ({ data }: Log, index: number): bigint =>
  BigInt(`0x${data.slice(2 + 64 * index, 66 + 64 * index)}`);

/** The amount that any of these logs moved. */
export const amountOf = (log: Log): bigint => wordOf(log, 0);
/** A channel's total after a Claimed log. */
export const totalOf = (log: Log): bigint => wordOf(log, 1);

export const isEscrowLog = (log: Log, event: Hex): boolean =>
  log.address === ESCROW && log.topics[0] === event;

/**
 * What a transaction did for a claim, settle or refund, or undefined if it did nothing. Steps on one channel never
 * share a transaction of ours, so every log there that names the channel is this step's.
 */
export function outcomeOfStep(
  { step, channels, payTo, asset }: Settlement,
  logs: Log[],
): StepOutcome | undefined {
  if (step === "settle") {
    const [receiver, token] = [topic(payTo as Hex), topic(asset as Hex)];
    const log = logs.find(
      (each) => isEscrowLog(each, SETTLED) && each.topics[1] === receiver && each.topics[2] === token,
    );
    return log && { logIndex: Number(log.logIndex), amount: amountOf(log), claimed: 0n };
  }
  const onItsChannels = (event: Hex): Log[] =>
    logs.filter((log) => isEscrowLog(log, event) && channels?.includes(log.topics[1] as Hex));
  const claims = onItsChannels(CLAIMED);
  const claimed = claims.reduce((sum, log) => sum + amountOf(log), 0n);
  const [refund] = step === "refund" ? onItsChannels(REFUNDED) : [];
  const proof = refund ?? claims[0];
  // A refund logs nothing if its own claim, or a withdrawal, has left nothing to return.
  const amount = step === "claim" ? claimed : refund ? amountOf(refund) : 0n;
  return proof && { logIndex: Number(proof.logIndex), amount, claimed };
}
