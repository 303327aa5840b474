// Checks a queued claim, settle or refund again just before it is sent, so that one that would do nothing costs no gas.
import { Refusal } from "../../protocol/errors.js";
import { channelReason } from "../../protocol/reasons/channels.js";
import { LAST_STRIKE } from "../confirm/outcomes.js";
import type { Context, StepPlan } from "../context.js";
import { withMargin } from "../gas/formulas.js";
import type { Queued } from "../send/batches.js";
import type { Decision } from "../send/decision.js";
import { effectAt, gasOf, latestView } from "./effect.js";

/** `reported` is the block of the last step that the node has reported for the same receiver. */
export async function recheckStep(
  context: Context,
  settlement: Queued,
  plan: StepPlan,
  reported: number,
): Promise<Decision> {
  const { signed, strikes, minHeight, expiresAt } = settlement;
  const refuse = (refusal: Refusal): Decision => ({ kind: "refuse", settlement, refusal });
  const view = await latestView(context, plan);
  if (view.height < Math.max(minHeight, reported)) return { kind: "wait", settlement };
  const effect = await effectAt(context, plan, view.height);
  if (effect === "made") return { kind: "spent", settlement, height: view.height };
  if (effect instanceof Refusal) return refuse(effect);
  if (expiresAt.getTime() <= Date.now() + (context.network.expiryMarginSeconds * 1000) / 2)
    return refuse(
      new Refusal("settlement_timeout", `The ${plan.type} was not mined in time. Post it again.`),
    );
  if (strikes >= LAST_STRIKE) {
    const message = `The ${plan.type} passed simulation but the chain did not take it. Post it again.`;
    return refuse(new Refusal(channelReason(`${plan.type}_transaction_failed`), message));
  }

  const { call } = signed;
  const hasCode = signed.hasCode || view.status === "has_code";
  const gas = await gasOf(context, plan, {
    call,
    hasCode,
    vouchers: effect.changing.length,
    height: view.height,
  });
  if (gas instanceof Refusal) return refuse(gas);
  const schedule = context.gas.schedule();
  if (gas > withMargin(signed.gas, context.network, schedule)) {
    const message = `The ${plan.type} now needs ${gas} gas, and ${signed.gas} when it was admitted. Post it again.`;
    return refuse(new Refusal("gas_limit_exceeded", message));
  }
  // Steps of one batch are on different channels, so each needs no more there than it does by itself.
  return {
    kind: "send",
    settlement,
    call,
    gas,
    callGas: hasCode ? 0 : Math.max(gas, signed.gas) - schedule.base,
  };
}
