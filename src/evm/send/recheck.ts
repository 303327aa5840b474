// Simulates queued payments again just before they are sent, so that one that would now fail costs no gas.
import type { Rejection, StepSubject } from "../../protocol/book.js";
import { Refusal } from "../../protocol/errors.js";
import { recheckStep } from "../channels/recheck.js";
import { faultOf, LAST_STRIKE } from "../confirm/outcomes.js";
import type { Context } from "../context.js";
import { methodOf, transferOf } from "../schemes/index.js";
import type { View } from "../simulator/codec.js";
import { isSpent, probeOf, type SimulatedPayment, simulate } from "../verify/simulation.js";
import type { Queued } from "./batches.js";
import type { Decision } from "./decision.js";

const toSimulate = (settlement: Queued): SimulatedPayment => ({
  call: settlement.signed.call,
  deployment: settlement.signed.deployment,
  validFrom: settlement.signed.validFrom,
  method: methodOf(settlement),
  transfer: transferOf(settlement),
  sender: settlement.sender,
  admittedGas: settlement.signed.gas,
});

async function decide(
  context: Context,
  settlement: Queued,
  payment: SimulatedPayment,
  view: View,
): Promise<Decision> {
  const { network, simulator } = context;
  const { method, validFrom } = payment;
  const wait: Decision = { kind: "wait", settlement };
  const expires = settlement.expiresAt.getTime() / 1000;
  // A refusal is final, so it needs a block recent enough to show our own transactions, or one after the expiry.
  const refuse = (refusal: Refusal, seen: View, fault?: Rejection["fault"]): Decision =>
    seen.height >= settlement.minHeight || view.timestamp >= expires
      ? { kind: "refuse", settlement, refusal, fault }
      : wait;

  if (isSpent(payment, view)) return { kind: "spent", settlement, height: view.height };
  const now = Date.now() / 1000;
  if (expires <= Math.max(now, view.timestamp) + network.expiryMarginSeconds / 2) {
    const late = new Refusal(
      method.reasons.late,
      "The payment expired before it could be mined. Sign a new one.",
    );
    // Expiry is not the payer's fault, but adding code or moving the funds, after which a transaction failed, is.
    const payerInterfered = view.status === "has_code" || view.words[0] < settlement.amount;
    return refuse(late, view, payerInterfered && settlement.strikes > 0 ? "spoiled" : undefined);
  }
  if (settlement.transaction !== null && view.height < settlement.minHeight) return wait;
  // On a chain that makes blocks, their time shows when the payment becomes valid. On an idle one, our clock must.
  const idle = simulator.stillForMs() >= 2 * network.blockTimeMs;
  if (validFrom > view.timestamp && !(idle && now >= validFrom + 1))
    return { ...wait, forMs: (validFrom - Math.max(now, view.timestamp)) * 1000 };

  const isDeployed = payment.deployment && view.status === "has_code";
  if (payment.deployment && !isDeployed && (await context.book.awaitsDeployment(settlement))) return wait;

  const result = await simulate(context, payment, view);
  if ("refusal" in result) {
    if (result.spent) return { kind: "spent", settlement, height: result.view.height };
    // A token that is paused, or blocks the recipient, is not the payer's doing.
    const isTokenFault = result.refusal.reason === method.reasons.simulation && view.status !== "has_code";
    return refuse(result.refusal, result.view, isTokenFault ? undefined : faultOf(settlement));
  }
  // Its factory call can have reverted because somebody else deployed the wallet first, so it gets one more try.
  const lastStrike = (isDeployed ? 2 : 1) * LAST_STRIKE;
  // A payer that gained code after the simulation could burn a whole batch's gas, so one strike is its last.
  const gainedCode = view.status === "has_code" && !settlement.signed.hasCode;
  if (settlement.strikes >= (gainedCode ? 1 : lastStrike)) {
    const message =
      "The transfer passed simulation but the chain did not take it, and it is not sent again. Sign a new payment.";
    return refuse(new Refusal(method.reasons.reverted, message), result.view, "reverted");
  }
  const callGas = result.view.status === "passed" ? result.view.gasUsed : 0;
  return { kind: "send", settlement, call: result.call, gas: result.gas, callGas };
}

function orWait({ log }: Context, settlement: Queued, decision: Promise<Decision>): Promise<Decision> {
  return decision.catch((err): Decision => {
    log.warn({ err, settlementId: settlement.id }, "simulation failed");
    return { kind: "wait", settlement };
  });
}

/** Simulates a group in the order of mining. Payments beyond one simulation get no decision, and stay queued. */
async function recheckTransfers(context: Context, group: Queued[]): Promise<Decision[]> {
  const payments = group.map(toSimulate);
  const probes = payments.map(probeOf);
  const views = await (group.length > 1
    ? context.simulator.inSequence(probes)
    : Promise.all(
        probes.map((probe) => context.simulator.justPassed(probe) ?? context.simulator.inspect(probe)),
      ));
  return Promise.all(
    views.map((view, index) => {
      const settlement = group[index] as Queued;
      return orWait(
        context,
        settlement,
        decide(context, settlement, payments[index] as SimulatedPayment, view),
      );
    }),
  );
}

/** Decides on each settlement of a group. A step of a channel first waits for the steps before it. */
export async function recheckBatch(context: Context, group: Queued[]): Promise<Decision[]> {
  if (!group[0]?.step) return recheckTransfers(context, group);
  const deposits: Queued[] = [];
  const decisions = await Promise.all(
    group.map(async (settlement): Promise<Decision[]> => {
      const { waits, height } = await context.book.channels.order(settlement as Queued & StepSubject);
      const { plan } = settlement.signed;
      if (waits) return [{ kind: "wait", settlement }];
      if (plan) return [await orWait(context, settlement, recheckStep(context, settlement, plan, height))];
      deposits.push(settlement);
      return [];
    }),
  );
  return [...decisions.flat(), ...(deposits.length > 0 ? await recheckTransfers(context, deposits) : [])];
}
