// Applies a seller's key, policy, rate limits and idempotency keys to a payment, around the call to the facilitator.
import type { Config } from "../config/config.js";
import { modeOf } from "../ledger/networks.js";
import { Refusal } from "../protocol/errors.js";
import type { Network } from "../protocol/network.js";
import type { Payment, PaymentRequest } from "../protocol/payment.js";
import type { Verdict } from "../protocol/wire/verdict.js";
import type { Caller } from "../settlement/caller.js";
import type { Facilitator } from "../settlement/facilitator.js";
import { type Account, type Directory, refuseScope } from "./directory.js";
import { type Idempotency, replayNameOf } from "./idempotency.js";
import { refuseKeyless } from "./keyless.js";
import { canonical, gasBudgetOf, refuseNetwork, refuseTerms } from "./policy.js";
import type { Quota, Rates } from "./rates.js";
import type { Screening } from "./screening.js";

/** What the HTTP request says besides the payment. */
export interface SellerCall extends Pick<Caller, "reference" | "refundOf" | "replayName"> {
  account: Account;
  /** The call came under `/solo`. */
  solo: boolean;
  /** The body has no top-level `x402Version`. Key0 sends such bodies, and redeems each hash only once. */
  unversioned?: boolean;
  idempotency?: { key: string; body: unknown };
  onQuota(quota: Quota): void;
}

/** Checks a request against its seller's key, policy and limits, then calls `ask`, which runs the facilitator. */
export type Gate = (
  request: PaymentRequest,
  call: SellerCall,
  ask: (caller: Caller) => Promise<Verdict | undefined>,
) => Promise<Verdict | undefined>;

interface Options {
  config: Config;
  facilitator: Facilitator;
  directory: Directory;
  rates: Rates;
  idempotency: Idempotency;
  screening?: Screening;
}

const denied = (field: string): Refusal =>
  new Refusal("address_denied", `This node does not serve the payment's ${field}.`);

export function createGate({ config, facilitator, directory, rates, idempotency, screening }: Options): Gate {
  function refuseAccess(
    { account, refundOf }: SellerCall,
    network: Network,
    payTo: string,
  ): Refusal | undefined {
    if (!account.mode) return refuseKeyless(config, network, payTo);
    if (account.mode === modeOf(network)) return refundOf ? undefined : refuseScope(account, "pay");
    const kind = network.testnet ? "testnet" : "mainnet";
    return new Refusal("forbidden", `${network.name} is a ${kind}. Use a tk_${modeOf(network)}_ key.`);
  }

  /** These refusals go to the facilitator as an objection, so that a retry of a known payment is still answered. */
  async function findObjection(
    request: PaymentRequest,
    call: SellerCall,
    network: Network,
  ): Promise<Refusal | undefined> {
    const { account, refundOf } = call;
    const quota = await rates(account, modeOf(network), request.phase);
    if (quota) call.onQuota(quota);
    if (directory.isDenied(canonical(network, request.requirements.payTo))) return denied("payTo");
    return (
      refuseNetwork(account.policy, network) ??
      // A refund's recipient and amount follow from the payment that it returns.
      (refundOf ? undefined : refuseTerms(account.policy, network, request)) ??
      quota?.refusal
    );
  }

  async function refuseParties(
    network: Network,
    { payer, delegate, funds, payTo, step }: Payment,
    phase: PaymentRequest["phase"],
  ): Promise<Refusal | undefined> {
    if (directory.isDenied(payer) || directory.isDenied(funds.account)) return denied("payer");
    if (delegate && directory.isDenied(delegate)) return denied("delegate");
    // A claim's payers are named by address, so that the seller can leave one out.
    const claimedFrom = (step?.payers ?? []).map((address) => [`payer ${address}`, address] as const);
    const field =
      claimedFrom.find(([, address]) => directory.isDenied(address))?.[0] ??
      (await screening?.findRefused(
        network.id,
        { payer, delegate, payTo, ...Object.fromEntries(claimedFrom) },
        phase,
      ));
    return field === undefined ? undefined : denied(field);
  }

  function callerFor({ phase }: PaymentRequest, call: SellerCall): Caller {
    const { seller, mode, policy } = call.account;
    return {
      sellerId: mode ? seller : null,
      solo: call.solo || !config.batching || !(policy.batching ?? !call.unversioned),
      builderCodes: { node: config.builderCode, seller: policy.builderCode },
      reference: call.reference,
      refundOf: call.refundOf,
      replayName: call.replayName,
      gasBudget: (network) => gasBudgetOf(policy, network, phase),
      mayPay: (network, payment) => refuseParties(network, payment, phase),
    };
  }

  return async (request, call, ask) => {
    const caller = callerFor(request, call);
    const network = facilitator.chain(request.requirements.network)?.network;
    // The facilitator writes the refusal for a network that it does not serve.
    if (!network) return ask(caller);
    const refusal = refuseAccess(call, network, request.requirements.payTo);
    if (refusal) return { refusal };
    caller.objection = await findObjection(request, call, network);
    if (!call.idempotency) return ask(caller);

    const name = replayNameOf(call.account, call.idempotency.key);
    caller.replayName = name;
    // A keyless caller's key is not tied to a body. All of them share one set of keys, so a buyer could otherwise use
    // up the one that its seller is about to send.
    if (!call.account.mode || request.phase === "verify") return ask(caller);
    const earlier = await idempotency.recall(name, call.idempotency.body, !caller.objection);
    if (earlier instanceof Refusal) return { refusal: earlier };
    // The stored refusal is passed as an objection, so the ledger is asked first: the payment may be settled by now.
    const verdict = await ask({ ...caller, objection: earlier?.refusal ?? caller.objection });
    if (earlier && verdict?.refusal === earlier.refusal) return earlier;
    if (verdict?.refusal) await idempotency.remember(name, verdict);
    return verdict;
  };
}
