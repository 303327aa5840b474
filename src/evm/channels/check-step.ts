// Checks a claim, settle or refund against the chain, before it is admitted.
import { setTimeout as sleep } from "node:timers/promises";
import { Refusal, Unavailable } from "../../protocol/errors.js";
import { CHANNEL_SCHEME, type Payment } from "../../protocol/payment.js";
import type { Call, Hex } from "../abi.js";
import type { Context, Signed, StepPlan } from "../context.js";
import { withMargin } from "../gas/formulas.js";
import { confirmedHeight } from "../heights.js";
import { rpcFault } from "../rpc-errors.js";
import { costOf } from "../verify/check.js";
import { currentOffer, solventWallet } from "../wallets.js";
import { refuseUnlessOwner } from "./authorizer.js";
import { type Channel, ZERO_ADDRESS } from "./contract.js";
import { type Effect, effectAt, gasOf, latestView, wouldFail } from "./effect.js";
import type { ChannelRequest } from "./payloads.js";
import { nothingToSend, signerOf } from "./voucher.js";

interface Step {
  key: string;
  plan: StepPlan;
  /** As the records show it. */
  payer: Hex;
  channels: Channel[];
  /** The channels whose voucher is known not to be signed. */
  forged: Hex[];
  build(): Promise<Call | Refusal>;
}

/** These steps never expire on chain. For this long, one that a reorg removes is sent again. */
const LIFETIME_MS = 86_400_000;
const MAX_WAIT_MS = 20_000;
const POLL_MS = 200;
/** While the ledger shows no progress of the steps ahead, the chain is asked only this often. */
const CHAIN_POLL_MS = 4000;
/** Nodes refuse a transaction of over 128 KB. */
const MAX_CALL_BYTES = 120_000;

async function isMadeAndConfirmed(context: Context, plan: StepPlan, height: number): Promise<boolean> {
  const confirmed = await confirmedHeight(context).catch((error) => {
    throw rpcFault(context.network, error);
  });
  return confirmed >= height || (await effectAt(context, plan, confirmed)) === "made";
}

/**
 * The step's effect on a block that has all the steps already reported. If it would do nothing or fail, it first
 * waits for those that are under way on its channels, since a claim gives a settle something to pay out.
 */
async function effectInTurn(
  context: Context,
  { key, plan, channels }: Step,
): Promise<{ effect: Effect; height: number; hasCode: boolean }> {
  const subject = { key, step: plan.type, payTo: plan.receiver, asset: plan.token };
  let waiting = { height: -1, until: 0 };
  const until = Date.now() + MAX_WAIT_MS;
  for (let isLastTry = false; !isLastTry; await sleep(POLL_MS)) {
    isLastTry = Date.now() >= until;
    const order = await context.book.channels.order({ ...subject, channels: channels.map(({ id }) => id) });
    const isUnchanged = order.waits && !order.isOpen && order.height === waiting.height;
    if (isUnchanged && Date.now() < waiting.until && !isLastTry) continue;
    const view = await latestView(context, plan);
    const height = Math.max(view.height, order.height);
    const effect = await effectAt(context, plan, height);
    const result = { effect, height, hasCode: view.status === "has_code" };
    // The ledger answers a retry.
    if (order.isOpen) return result;
    if (view.height < height) continue;
    if (effect !== "made" && !(effect instanceof Refusal)) return result;
    if (!order.waits && (effect !== "made" || (await isMadeAndConfirmed(context, plan, height))))
      return result;
    waiting = { height: order.height, until: Date.now() + CHAIN_POLL_MS };
  }
  throw new Unavailable(
    "rpc_unavailable",
    "An earlier step on the channel is not confirmed yet. Retry shortly.",
  );
}

/** Anyone can open channels to itself, so a keyless claim must be worth the gas of each of its vouchers. */
function refuseKeylessDust(
  { sellerId, asset }: ChannelRequest,
  plan: StepPlan,
  amount: bigint,
): Refusal | undefined {
  const minimum = asset.minAmount * BigInt(Math.max(plan.claims.length, 1));
  if (sellerId !== null || amount >= minimum) return undefined;
  const message = `The ${plan.type} moves ${amount}, which is under this node's minimum of ${minimum} for it. Wait until it is more, or use an API key.`;
  return new Refusal("amount_below_minimum", message);
}

export async function checkStep(
  context: Context,
  request: ChannelRequest,
  step: Step,
): Promise<Payment | Refusal> {
  const { network, book } = context;
  const { key, plan, payer, channels, forged } = step;
  const { sellerId, suffix } = request;
  const call = (await refuseUnlessOwner(context, sellerId, channels)) ?? (await step.build());
  if (call instanceof Refusal) return call;
  if (call.data.length / 2 > MAX_CALL_BYTES) {
    const message = `The ${plan.type} is over ${MAX_CALL_BYTES} bytes long. Claim fewer channels at a time.`;
    return new Refusal("gas_limit_exceeded", message);
  }

  const { effect, height, ...authorizer } = await effectInTurn(context, step);
  if (effect instanceof Refusal) return effect;
  const changing = effect === "made" ? [] : effect.changing;
  const unsigned = forged.find((id) => changing.includes(id));
  if (unsigned)
    return wouldFail(plan, `the voucher of channel ${unsigned} is not signed by its payerAuthorizer`);
  const hasCode =
    authorizer.hasCode || channels.some(({ payerAuthorizer }) => payerAuthorizer === ZERO_ADDRESS);
  // This also checks the authorizer's signature, so it is done for a claim that needs no transaction too.
  const gas = await gasOf(context, plan, { call, hasCode, vouchers: changing.length, height });
  if (gas instanceof Refusal) return gas;
  if (effect === "made") {
    await book.channels.releaseKey(key, height);
    return nothingToSend(request, payer);
  }

  const { amount, claimed, before } = effect;
  const dust = refuseKeylessDust(request, plan, amount);
  if (dust) return dust;
  const limit = withMargin(gas, network, context.gas.schedule());
  const { fee, reserve } = await costOf(context, { call, limit }, suffix, await currentOffer(context));
  solventWallet(context, reserve);
  // Only now, so that a retry which is refused above still collects the earlier success.
  await book.channels.releaseKey(key, height);
  const claims = plan.claims.map((claim) => ({ ...claim, changes: changing.includes(claim.channel) }));
  return {
    scheme: CHANNEL_SCHEME,
    payer,
    payTo: plan.receiver,
    asset: plan.token,
    amount,
    // The escrow holds the funds, so these steps compete for no balance.
    funds: { account: `channels:${plan.receiver}`, balance: 2n ** 255n },
    height,
    expiresAt: new Date(Date.now() + LIFETIME_MS),
    feeEstimate: fee,
    step: {
      type: plan.type,
      channels: [...new Set(channels.map(({ id }) => id))],
      claimed,
      payers: channels
        .filter(({ id }) => plan.refund || changing.includes(id))
        .flatMap((channel) => [channel.payer, signerOf(channel) ?? channel.payer]),
    },
    signed: {
      call,
      validFrom: 0,
      hasCode,
      gas,
      suffix,
      plan: { ...plan, claims, before: `${before}` },
    } satisfies Signed,
  };
}
