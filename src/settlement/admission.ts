// Decides whether a payment is accepted: checks it on chain, then against the ledger, which queues it for `/settle`.
import { within } from "../async/within.js";
import type { Admission, AdmissionRequest, Claims, SettlementState } from "../ledger/claims.js";
import { Refusal, Unavailable } from "../protocol/errors.js";
import type { Network } from "../protocol/network.js";
import type { Claim, Payment, PaymentRequest } from "../protocol/payment.js";
import { reasons } from "../protocol/reasons/index.js";
import { paymentIdentifierOf, resourceOf } from "../protocol/wire/request.js";
import type { Caller, Connection } from "./caller.js";
import { isEarlierSettle } from "./channel-steps.js";
import type { Monitor } from "./monitor.js";

/** One call to `/verify` or `/settle`, with its network resolved and its payment read. */
export interface PaymentCall {
  monitor: Monitor;
  claims: Claims;
  request: PaymentRequest;
  claim: Claim;
  caller: Caller;
  /** Epoch milliseconds. */
  beganAt: number;
  deadline: number;
  /** The name under which the ledger would record this call as having received the success. */
  recipient: string;
  /** Set only for `/settle`. */
  connection?: Connection;
}

/** `known`: the ledger already holds this payment. An accepted one has no settlement for `/verify`, or if nothing is to be sent. */
type Decision = { accepted: Payment; settlementId?: string } | { known: SettlementState } | Refusal;

/** A recount can be out of date by the admission that follows it, if more open payments were mined in between. */
const MAX_RECOUNTS = 3;
const DAY_SECONDS = 86_400;

function refusalFor(admission: Admission, { amount, funds }: Payment): Refusal {
  switch (admission.verdict) {
    case "reverted":
      return new Refusal(admission.reason, admission.message);
    case "cooling_down":
      return new Refusal(
        "payer_cooling_down",
        `A payment of this payer has failed on chain at this node's cost. Pay again in ${admission.seconds} seconds.`,
      );
    case "identifier_taken":
      return new Refusal(
        "payment_identifier_conflict",
        "This payer has used the payment-identifier for another payment to this recipient. Use a new id.",
      );
    case "too_late":
      return new Refusal(
        "settlement_timeout",
        "The payment was not admitted in time. Nothing was charged: retry it.",
      );
    case "over_refund":
      return new Refusal("refund_exceeds_payment", "With this amount, refunds would exceed what was paid.");
    case "over_budget":
      return new Refusal(
        "gas_budget_exhausted",
        "Today's gas budget on this network is used up. Retry after 00:00 UTC, or ask the operator to raise it.",
        DAY_SECONDS - (Math.floor(Date.now() / 1000) % DAY_SECONDS),
      );
    case "overdrawn":
      return new Refusal(
        "insufficient_funds",
        `The payer's balance of ${funds.balance} does not cover ${amount} on top of its payments under way. Fund the payer.`,
      );
    default:
      throw new Unavailable("backlog_full", "Too many payments are waiting on this network. Retry shortly.");
  }
}

/**
 * An `upto` payment can be settled for less than the minimum, although its ceiling met it. The buyer has been served
 * by then, so it is sent for a seller with a key. Keyless callers are refused, since anyone could sign a high ceiling
 * just to have dust sent at our cost.
 */
function refuseKeylessDust(
  { assets }: Network,
  { asset, amount }: Payment,
  caller: Caller,
): Refusal | undefined {
  const minimum = assets.find(({ address }) => address === asset)?.minAmount ?? 0n;
  if (caller.sellerId !== null || amount === 0n || amount >= minimum) return undefined;
  const message = `amount ${amount} is under this node's minimum of ${minimum}. Settle 0 or at least the minimum, or use an API key.`;
  return new Refusal("amount_below_minimum", message);
}

async function checkPayment({ monitor, claim, caller }: PaymentCall): Promise<Payment | Refusal> {
  const objection = claim.objection ?? caller.objection;
  if (objection) return objection;
  await monitor.verified();
  const payment = await claim.check();
  if (payment instanceof Refusal) return payment;
  const { network } = monitor.chain;
  return refuseKeylessDust(network, payment, caller) ?? (await caller.mayPay?.(network, payment)) ?? payment;
}

/** For a voucher, or a claim that the chain shows as made. Neither is written to the ledger. */
async function decideUnsent({ claims, request }: PaymentCall, entry: AdmissionRequest): Promise<Decision> {
  const { claim, payment, gasBudget } = entry;
  if (request.phase === "settle") {
    const state = await claims.find(claim.key);
    return state ? { known: state } : { accepted: payment };
  }
  // A seller whose budget could not pay for the claim should not serve the voucher.
  const admission = gasBudget === undefined ? undefined : await claims.dryRun(entry);
  return admission?.verdict === "over_budget" ? refusalFor(admission, payment) : { accepted: payment };
}

async function tryToAdmit(call: PaymentCall): Promise<Decision> {
  const { monitor, claims, request, claim, caller, beganAt, deadline, recipient, connection } = call;
  const { chain } = monitor;
  const payment = await within(deadline - Date.now(), checkPayment(call));
  if (!payment) throw new Unavailable("rpc_unavailable", `${chain.network.name} is too slow. Retry shortly.`);
  if (payment instanceof Refusal) return payment;

  const entry: AdmissionRequest = {
    claim,
    payment,
    // If the caller has hung up, its retry may have been refused since. To admit this call would undo that refusal.
    deadline: () => (connection?.isOpen() === false ? 0 : deadline),
    beganAt,
    sellerId: caller.sellerId,
    // Anyone can rebuild a payment from the chain and post it without a key, or to a link, so such a success is
    // reserved for the call that admitted it. With an API key there is no need: only the same seller can collect.
    reservation:
      caller.sellerId === null || caller.link
        ? { recipient, byKey: Boolean(caller.replayName) && !caller.link }
        : undefined,
    solo: caller.solo,
    gasBudget: caller.gasBudget?.(chain.network),
    reference: caller.reference,
    refundOf: caller.refundOf,
    link: caller.link?.id,
    resource: resourceOf(request),
    paymentIdentifier: paymentIdentifierOf(request),
  };
  if (payment.signed === null) return decideUnsent(call, entry);
  const ask = request.phase === "settle" ? claims.admit : claims.dryRun;
  let admission = await ask(entry);

  // The ledger cannot tell which open payments the balance already reflects, so it subtracts them all. Only if the
  // balance then falls short do we ask the chain which of them are mined, and try again without those.
  for (let round = 0; admission.verdict === "overdrawn" && round < MAX_RECOUNTS; round++) {
    const open = await claims.openPayments(payment);
    const { balance, spent, refusal } = await chain.recount(payment, open);
    if (refusal) return refusal;
    const taken = new Set(spent);
    const held = open.reduce((sum, { id, amount }) => (taken.has(id) ? sum : sum + amount), 0n);
    payment.funds = { ...payment.funds, balance };
    if (held + payment.amount > balance) break;
    admission = await ask({ ...entry, alreadyTaken: spent });
  }

  if (admission.verdict === "known") return { known: admission.state };
  if (admission.verdict === "admitted") return { accepted: payment, settlementId: admission.move.id };
  if (admission.verdict === "admissible") return { accepted: payment };
  // `admit` gives this verdict for any row that it did not write, and a link's payment has no identifier.
  if (admission.verdict === "identifier_taken" && caller.link) {
    return new Refusal("link_changed", "The link does not take this payment any more. Sign a new one.");
  }
  return refusalFor(admission, payment);
}

/**
 * Decides on a payment and, for `/settle`, queues it. Before any refusal, or an error other than the database's, it
 * looks for the payment in the ledger. One that we have already sent looks spent or expired on chain, and to refuse
 * its retry would tell the seller "not paid" when the money has moved.
 */
export async function decide(call: PaymentCall): Promise<Decision> {
  const { claims, claim, request, recipient } = call;
  let decision: Decision;
  try {
    decision = await tryToAdmit(call);
  } catch (error) {
    if (!(error instanceof Unavailable) || error.reason === "database_unavailable") throw error;
    const state = await claims.find(claim.key);
    if (!state || isEarlierSettle(claim, state, recipient)) throw error;
    return { known: state };
  }
  if (!(decision instanceof Refusal)) return decision;
  const isFinal = request.phase === "settle" && reasons[decision.reason] === 200;
  const state = await (isFinal ? claims.decline(claim) : claims.find(claim.key));
  return state && !isEarlierSettle(claim, state, recipient) ? { known: state } : decision;
}
