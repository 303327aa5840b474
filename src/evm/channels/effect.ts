// Works out what a claim, settle or refund would do to the escrow as it is now, and the gas that it needs.
import { Refusal } from "../../protocol/errors.js";
import { channelReason } from "../../protocol/reasons/channels.js";
import { type Call, type Hex, quantity } from "../abi.js";
import { estimateGas } from "../calls.js";
import type { Context, StepPlan } from "../context.js";
import { selector } from "../crypto.js";
import { feeFields, min } from "../gas/fees.js";
import { MAX_TRANSACTION_GAS, transactionGas } from "../gas/formulas.js";
import { isExecutionFailure, rpcFault } from "../rpc-errors.js";
import type { View } from "../simulator/codec.js";
import { balanceRead } from "../verify/call-sequence.js";
import { currentOffer, reserveFor, solventWallet } from "../wallets.js";
import type { ChannelState } from "./state.js";

/**
 * `made`: the chain shows it done already. `changing` are the channels whose claims add something, and `before` is
 * `StepPlan.before` as of this block.
 */
export type Effect = { amount: bigint; claimed: bigint; changing: Hex[]; before: bigint } | "made" | Refusal;

/** About one and a half times what a voucher adds to a claim. */
const MAX_GAS_PER_VOUCHER = 40_000;
/** For a voucher that adds nothing, which the escrow reads and skips. */
const MAX_GAS_PER_SKIPPED = 12_000;
/** An RPC that is behind estimates a call that does nothing, so an estimate is never taken to be under these. */
const MIN_GAS = { voucher: 12_000, transfer: 45_000 };

const ERRORS = new Map(
  Object.entries({
    InvalidSignature: "a voucher's signature, or the receiverAuthorizer's, is not valid",
    InvalidRefundNonce: "refundNonce is not the channel's",
    ClaimExceedsCeiling: "totalClaimed is over a voucher's maxClaimableAmount",
    ClaimExceedsBalance: "totalClaimed is over a channel's balance",
  }).map(([name, meaning]) => [selector(`${name}()`), meaning]),
);

export const wouldFail = ({ type }: Pick<StepPlan, "type">, why: string): Refusal =>
  new Refusal(
    channelReason(`${type}_simulation_failed`),
    `The ${type} would revert: ${why}. Nothing was sent.`,
  );

/** The latest block, and whether the step's authorizer has code. */
export function latestView({ simulator }: Context, { authorizer, receiver, token }: StepPlan): Promise<View> {
  return simulator.inspect({ payer: authorizer, reads: [balanceRead({ asset: token, payer: receiver })] });
}

async function effectOfSettle({ channels }: Context, plan: StepPlan, height: number): Promise<Effect> {
  const { claimed, settled } = await channels.receiverAt(height, plan.receiver, plan.token);
  if (claimed > settled) return { amount: claimed - settled, claimed: 0n, changing: [], before: settled };
  if (plan.before !== undefined && settled > BigInt(plan.before)) return "made";
  return new Refusal(channelReason("nothing_to_settle"), "All that was claimed for payTo has been paid out.");
}

export async function effectAt(context: Context, plan: StepPlan, height: number): Promise<Effect> {
  if (plan.type === "settle") return effectOfSettle(context, plan, height);
  const { claims, refund } = plan;
  const ids = refund ? [refund.channel] : [...new Set(claims.map(({ channel }) => channel))];
  const states = await context.channels.at(height, ids);
  const stateOf = (id: Hex): ChannelState => states[ids.indexOf(id)] as ChannelState;

  let claimed = 0n;
  const changing = new Set<Hex>();
  if (refund && plan.before !== undefined && stateOf(refund.channel).refundNonce > BigInt(refund.nonce))
    return "made";
  for (const { channel, total } of claims) {
    const state = stateOf(channel);
    if (BigInt(total) <= state.totalClaimed) continue;
    if (BigInt(total) > state.balance)
      return wouldFail(plan, `channel ${channel} holds ${state.balance}, and ${total} is claimed`);
    claimed += BigInt(total) - state.totalClaimed;
    changing.add(channel);
    states[ids.indexOf(channel)] = { ...state, totalClaimed: BigInt(total) };
  }
  if (!refund)
    return claimed > 0n ? { amount: claimed, claimed, changing: [...changing], before: 0n } : "made";

  const { balance, totalClaimed, refundNonce } = stateOf(refund.channel);
  if (BigInt(refund.amount) === 0n) return wouldFail(plan, "its amount is zero");
  if (balance === totalClaimed)
    return new Refusal(channelReason("refund_no_balance"), "The channel holds nothing that is not claimed.");
  if (refundNonce !== BigInt(refund.nonce))
    return wouldFail(plan, `refundNonce is ${refund.nonce}, and the channel's is ${refundNonce}`);
  const amount = min(BigInt(refund.amount), balance - totalClaimed);
  return { amount, claimed, changing: [...changing], before: balance };
}

/**
 * The gas that the step would use in a transaction of its own. Where a signer's code runs, it is estimated with real
 * fee fields, by which that code could otherwise detect the simulation.
 * The block is named, so that an RPC that does not have the deposit yet cannot make the step seem to revert.
 */
export async function gasOf(
  context: Context,
  plan: StepPlan,
  { call, hasCode, vouchers, height }: { call: Call; hasCode: boolean; vouchers: number; height: number },
): Promise<number | Refusal> {
  const { network, rpc, simulator, rollupFees, wallets } = context;
  const { gasPerPayment, gasPerTransaction } = network.limits;
  // A fifth of a transaction's limit is left for the margin.
  const cap = Math.min(
    gasPerPayment + MAX_GAS_PER_VOUCHER * vouchers + MAX_GAS_PER_SKIPPED * (plan.claims.length - vouchers),
    Math.floor(0.8 * Math.min(gasPerTransaction, MAX_TRANSACTION_GAS)),
  );
  const [offer, l1Gas] = await Promise.all([hasCode && currentOffer(context), rollupFees.l1Gas(call)]);
  const limit = Math.min((offer ? cap : 2 * cap) + l1Gas, simulator.callGas());
  const sender = offer
    ? {
        from: solventWallet(context, reserveFor(limit, offer.maxFee)).address,
        ...feeFields(offer, network.fees),
      }
    : { from: wallets[0]?.address };
  try {
    const estimate = (await estimateGas(rpc, { ...sender, ...call }, limit, [quantity(height)])) - l1Gas;
    const least = MIN_GAS.voucher * vouchers + (plan.type === "claim" ? 0 : MIN_GAS.transfer);
    const gas = Math.max(estimate, transactionGas(call.data, least, context.gas.schedule()));
    if (gas <= cap) return gas;
    const message = `The ${plan.type} needs ${gas} gas, and this node allows it ${cap}. Claim fewer channels at a time.`;
    return new Refusal("gas_limit_exceeded", message);
  } catch (error) {
    if (!isExecutionFailure(error)) throw rpcFault(network, error);
    const known = typeof error.data === "string" ? ERRORS.get(error.data.slice(0, 10) as Hex) : undefined;
    return wouldFail(plan, known ?? `the contract or the token refuses it, or it needs over ${limit} gas`);
  }
}
