// Simulates one payment, and gives either the gas that it needs or the reason why it would fail.
import { quoted, Refusal } from "../../protocol/errors.js";
import { type Call, type Hex, quantity } from "../abi.js";
import { estimateGas } from "../calls.js";
import type { Context, Signed } from "../context.js";
import { selector } from "../crypto.js";
import type { Sampler } from "../gas/check.js";
import { feeFields } from "../gas/fees.js";
import { executionGas, loneGasLimit, transactionGas } from "../gas/formulas.js";
import { withL1Margin } from "../gas/rollup-fees.js";
import type { Transfer } from "../logs.js";
import { aggregate } from "../multicall.js";
import { isExecutionFailure, isUnsupported, rpcFault } from "../rpc-errors.js";
import type { TransferMethod } from "../schemes/method.js";
import type { Probe, View } from "../simulator/codec.js";
import { currentOffer, reserveFor, solventWallet } from "../wallets.js";
import { balanceRead, tryInTurn } from "./call-sequence.js";

/** A payment as it is simulated, at admission and again as it leaves the queue. */
export interface SimulatedPayment extends Pick<Signed, "call" | "deployment" | "validFrom"> {
  method: TransferMethod;
  transfer: Transfer;
  sender?: string | null;
  /** `Signed.gas`, once it is admitted. A payer with code may not need more than was reserved for that. */
  admittedGas?: number;
}

/** `call` is what to send, and `gas` what a transaction of its own would use. */
type Simulation = { view: View } & ({ call: Call; gas: number } | { refusal: Refusal; spent: boolean });

const ERROR_STRING = selector("Error(string)");

/** A call that must come from one of our wallets cannot be tried by the simulator, and is left out. */
export function probeOf(
  payment: Pick<SimulatedPayment, "method" | "transfer" | "sender"> & Partial<SimulatedPayment>,
): Probe {
  const { method, transfer, call, sender, deployment } = payment;
  return {
    payer: transfer.payer,
    call: sender || deployment ? undefined : call,
    reads: [balanceRead(transfer), ...method.reads(transfer)],
  };
}

export function isSpent(
  { method, transfer }: Pick<SimulatedPayment, "method" | "transfer">,
  view: View,
): boolean {
  return view.status !== "passed" && method.isSpent(transfer, view.words[1] ?? 0n);
}

function isSpentOrUnfunded(payment: SimulatedPayment, view: View): boolean {
  return view.status !== "passed" && (isSpent(payment, view) || view.words[0] < payment.transfer.amount);
}

export function spentRefusal({ reasons }: TransferMethod): Refusal {
  return new Refusal(
    reasons.spent,
    "The payment's nonce is already used or cancelled on chain. Sign a new payment.",
  );
}

function revertTextOf(data: Hex): string {
  if (!data.startsWith(ERROR_STRING)) return "";
  return Buffer.from(data.slice(138), "hex")
    .toString("latin1")
    .replace(/[^ -~]/g, "");
}

function diagnose({ network }: Context, payment: SimulatedPayment, view: View, revertData: Hex): Simulation {
  const { method, transfer, call, validFrom } = payment;
  const [balance, , ...words] = view.words;
  const refuse = (refusal: Refusal): Simulation => ({ view, refusal, spent: false });
  if (isSpent(payment, view)) return { view, refusal: spentRefusal(method), spent: true };
  if (balance < transfer.amount) {
    const message = `The payer holds ${balance} of the asset, and the payment needs ${transfer.amount}. Fund the payer.`;
    return refuse(new Refusal("insufficient_funds", message));
  }
  if (validFrom > view.timestamp) {
    const message = `validAfter is not before the chain's time of ${view.timestamp}. Sign with an earlier one.`;
    return refuse(new Refusal(method.reasons.early, message));
  }
  const revertText = revertTextOf(revertData);
  const cause = method.explain?.({ transfer, call, words, revertText });
  if (cause instanceof Refusal) return refuse(cause);
  if (view.status === "has_code" && (cause === "signature" || /signature/i.test(revertText))) {
    const message = `The payer has code, so its signature is checked by ERC-1271, and its isValidSignature did not accept it within ${network.limits.gasPerPayment} gas. Sign as the wallet requires.`;
    return refuse(new Refusal(method.reasons.signature, message));
  }
  const message = `The transfer would revert${revertText ? ` with ${quoted(revertText)}` : ""}. Nothing was sent.`;
  return refuse(new Refusal(method.reasons.simulation, message));
}

/** Multicall3 hides which call reverted and why, so they are tried again with failures allowed. */
async function diagnoseDeployment(
  context: Context,
  payment: SimulatedPayment,
  deployment: Call,
  view: View,
): Promise<Simulation> {
  const [creation, transfer] = (await tryInTurn(context, [deployment, payment.call])) ?? [];
  if (creation?.passed && transfer)
    return diagnose(context, payment, { ...view, status: "has_code" }, transfer.data);
  const message = "The factory call in the ERC-6492 signature fails. Correct it, or deploy the wallet first.";
  return { view, refusal: new Refusal("smart_wallet_deployment_failed", message), spent: false };
}

function overGasLimit(view: View, message: string): Simulation {
  return { view, refusal: new Refusal("gas_limit_exceeded", message), spent: false };
}

function overCap({ network }: Context, view: View, gas: number): Simulation {
  const message = `The payment needs ${gas} gas, and this node allows ${network.limits.gasPerPayment}. Pay from a simpler wallet.`;
  return overGasLimit(view, message);
}

/**
 * Simulates from a real wallet with real fee fields, since a payer's code could otherwise detect the simulation.
 */
async function simulateFromWallet(
  context: Context,
  payment: SimulatedPayment,
  view: View,
  time?: number,
): Promise<Simulation> {
  const { rpc, simulator, network, rollupFees } = context;
  const { admittedGas } = payment;
  const cap = network.limits.gasPerPayment;
  const offer = await currentOffer(context);
  const from = solventWallet(context, reserveFor(cap, offer.maxFee), payment.sender).address;
  const deployment = view.status === "has_code" ? undefined : payment.deployment;
  // Through Multicall3, so that the factory is never called by the hot wallet itself.
  const call = deployment
    ? aggregate([deployment, payment.call].map((each) => ({ ...each, mayFail: false })))
    : payment.call;
  const transaction = { from, ...call, ...feeFields(offer, network.fees) };
  const block = time === undefined ? [] : ["latest", {}, { time: quantity(time) }];
  const l1Gas = await rollupFees.l1Gas(call);
  // Tokens report a smart wallet that ran out of gas as a bad signature, so the estimate may go above the cap.
  const affordable = Number((simulator.balances.get(from) ?? 0n) / (offer.maxFee || 1n)) || cap;
  const gasLimit = Math.min(2 * cap + l1Gas, simulator.callGas(), affordable);

  let tried: { gas: number; limit: number } | undefined;
  try {
    const estimate = await estimateGas(rpc, transaction, gasLimit, block);
    // Floor: a lagging node can estimate too low.
    const gas = Math.max(estimate - l1Gas, transactionGas(call.data, 0, context.gas.schedule()));
    if (admittedGas === undefined) return gas <= cap ? { view, call, gas } : overCap(context, view, gas);

    // A payer's code can also tell one gas limit from another, so it is tried at the one that will be sent.
    const limit = loneGasLimit(Math.min(gas, admittedGas), network, context.gas.schedule());
    if (view.status !== "has_code" && !deployment && gas <= limit) return { view, call, gas };
    tried = { gas, limit };
    await rpc.call("eth_call", [
      { ...transaction, gas: quantity(limit + withL1Margin(l1Gas)) },
      ...(time ? block : ["latest"]),
    ]);
    return { view, call, gas };
  } catch (error) {
    if (time && isUnsupported(error)) return diagnose(context, payment, view, "0x");
    if (!isExecutionFailure(error)) throw rpcFault(network, error);
    // The state is read again, in case the nonce was spent or the payer deployed between the two calls.
    const latest = await simulator.inspect({ ...probeOf(payment), call: undefined });
    if (deployment && latest.status === "has_code") return simulate(context, payment, latest);
    const after = { ...latest, timestamp: time ?? latest.timestamp };
    if (tried && !isSpentOrUnfunded(payment, after)) return failedAtLimit(payment, after, tried);
    if (deployment) return diagnoseDeployment(context, payment, deployment, after);
    return diagnose(context, payment, after, typeof error.data === "string" ? (error.data as Hex) : "0x");
  }
}

function failedAtLimit(
  { method }: SimulatedPayment,
  view: View,
  tried: { gas: number; limit: number },
): Simulation {
  if (tried.gas > tried.limit) {
    const message = `The payment now needs ${tried.gas} gas, and ${tried.limit} was reserved when it was admitted. Post it again.`;
    return overGasLimit(view, message);
  }
  const message = `The transfer passes gas estimation, but would revert at its gas limit of ${tried.limit}. Nothing was sent.`;
  return { view, refusal: new Refusal(method.reasons.simulation, message), spent: false };
}

/**
 * `first` is the simulator's result for `probeOf(payment)`. A payment that becomes valid after the latest block is
 * simulated at its own start time.
 */
export async function simulate(
  context: Context,
  payment: SimulatedPayment,
  first: View,
): Promise<Simulation> {
  const { simulator, network } = context;
  const { call, sender, deployment, validFrom } = payment;
  let view = first;
  if (isSpentOrUnfunded(payment, view)) return diagnose(context, payment, view, "0x");

  const sampler = view.status === "passed" ? sampleOf(context, payment) : undefined;
  await (payment.admittedGas === undefined ? context.gas.verifySoon : context.gas.verify)(sampler);
  const time = validFrom > view.timestamp ? validFrom : undefined;
  if (view.status === "has_code" || sender || deployment)
    return simulateFromWallet(context, payment, view, time);
  if (view.status === "failed" && time) view = (await simulator.inspectAt(probeOf(payment), time)) ?? view;
  if (view.status !== "passed") return diagnose(context, payment, view, view.revertData);
  const gas = transactionGas(
    call.data,
    executionGas(view.gasUsed, context.gas.schedule()),
    context.gas.schedule(),
  );
  return gas <= network.limits.gasPerPayment ? { view, call, gas } : overCap(context, view, gas);
}

/**
 * Measures a payment by both the simulator and `eth_estimateGas`. It runs alone, since a batch makes it cheaper.
 */
function sampleOf(
  { rpc, simulator, network, wallets, rollupFees }: Context,
  payment: SimulatedPayment,
): Sampler {
  const { call } = payment;
  return async () => {
    const l1Gas = await rollupFees.l1Gas(call);
    const gasLimit = Math.min(2 * network.limits.gasPerPayment + l1Gas, simulator.callGas());
    const estimate = await estimateGas(rpc, { from: wallets[0]?.address, ...call }, gasLimit).catch(
      (error) => (isExecutionFailure(error) ? undefined : Promise.reject(error)),
    );
    // Simulated after the estimate, so that a payment spent meanwhile does not count as a failed estimate.
    const { status, gasUsed } = await simulator.inspect(probeOf(payment));
    return status === "passed"
      ? { data: call.data, gasUsed, estimate: estimate && estimate - l1Gas }
      : undefined;
  };
}
