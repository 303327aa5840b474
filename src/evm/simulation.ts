import { quoted, Refusal } from "../protocol/errors.js";
import { type Call, type Hex, quantity, word } from "./abi.js";
import type { Context, Signed } from "./context.js";
import { selector } from "./crypto.js";
import { isExecutionFailure, rpcFault } from "./faults.js";
import { feeFields } from "./fees.js";
import { intrinsicGas } from "./gas.js";
import type { Probe, View } from "./lens/codec.js";
import { aggregate } from "./multicall.js";
import type { Method, Transfer } from "./schemes/method.js";
import { currentOffer, solventWallet } from "./wallets.js";

/** A payment as it is simulated, at admission and again as it leaves the queue. */
export interface Subject extends Pick<Signed, "call" | "deployment" | "validFrom"> {
  method: Method;
  transfer: Transfer;
  sender?: string | null;
}

/** `call` is what to send, and `gas` what a transaction of its own would use. */
export type Simulation = { view: View } & (
  | { call: Call; gas: number }
  | { refusal: Refusal; spent: boolean }
);

const BALANCE_OF = selector("balanceOf(address)");
const ERROR_STRING = selector("Error(string)");

export function balanceRead({ asset, payer }: Pick<Transfer, "asset" | "payer">): Call {
  return { to: asset, data: `${BALANCE_OF}${word(payer)}` };
}

/** A call that must come from one of our wallets cannot be tried by the lens, and is left out. */
export function probeOf(subject: Pick<Subject, "method" | "transfer" | "sender"> & Partial<Subject>): Probe {
  const { method, transfer, call, sender, deployment } = subject;
  return {
    payer: transfer.payer,
    call: sender || deployment ? undefined : call,
    reads: [balanceRead(transfer), ...method.reads(transfer)],
  };
}

export function isSpent({ method, transfer }: Pick<Subject, "method" | "transfer">, view: View): boolean {
  return view.status !== "passed" && method.isSpent(transfer, view.words[1] ?? 0n);
}

export function spentRefusal({ reasons }: Method): Refusal {
  return new Refusal(
    reasons.spent,
    "The payment's nonce is already used or cancelled on chain. Sign a new payment.",
  );
}

function revertText(data: Hex): string {
  if (!data.startsWith(ERROR_STRING)) return "";
  return Buffer.from(data.slice(138), "hex")
    .toString("latin1")
    .replace(/[^ -~]/g, "");
}

function diagnose(subject: Subject, view: View, revertData: Hex): Simulation {
  const { method, transfer, call, validFrom } = subject;
  const [balance, , ...words] = view.words;
  const refuse = (refusal: Refusal): Simulation => ({ view, refusal, spent: false });
  if (isSpent(subject, view)) return { view, refusal: spentRefusal(method), spent: true };
  if (balance < transfer.amount) {
    const message = `The payer holds ${balance} of the asset, and the payment needs ${transfer.amount}. Fund the payer.`;
    return refuse(new Refusal("insufficient_funds", message));
  }
  if (validFrom > view.timestamp) {
    const message = `validAfter is not before the chain's time of ${view.timestamp}. Sign with an earlier one.`;
    return refuse(new Refusal(method.reasons.early, message));
  }
  const explained = method.explain?.(transfer, call, words, revertData);
  if (explained) return refuse(explained);
  const text = revertText(revertData);
  if (view.status === "has_code" && /signature/i.test(text)) {
    const message =
      "The payer has code, so its signature is checked by ERC-1271, and its isValidSignature did not accept it.";
    return refuse(new Refusal(method.reasons.signature, message));
  }
  const message = `The transfer would revert${text ? ` with ${quoted(text)}` : ""}. Nothing was sent.`;
  return refuse(new Refusal(method.reasons.simulation, message));
}

/** From a real wallet with real fee fields, since a payer's code can tell a careless simulation from the chain. */
async function asWallet(context: Context, subject: Subject, view: View, time?: number): Promise<Simulation> {
  const { rpc, lens, network } = context;
  const cap = network.limits.gasPerPayment;
  const offer = await currentOffer(context);
  const from = solventWallet(context, cap, offer, subject.sender).address;
  // Through Multicall3, so that the factory is never called by the hot wallet itself.
  const call =
    subject.deployment && view.status !== "has_code"
      ? aggregate([subject.deployment, subject.call].map((each) => ({ ...each, mayFail: false })))
      : subject.call;
  const transaction = { from, ...call, gas: quantity(cap), ...feeFields(offer, network.fees) };
  const overrides = time === undefined ? [] : ["latest", {}, { time: quantity(time) }];
  const overCap = new Refusal(
    "gas_limit_exceeded",
    `The payment needs more than the ${cap} gas that this node allows.`,
  );
  try {
    const gas = Number(await rpc.call<Hex>("eth_estimateGas", [transaction, ...overrides]));
    if (!(gas > 0)) throw new RangeError("The gas estimate is not a number.");
    // Floor: a lagging node can estimate too low.
    return gas > cap
      ? { view, refusal: overCap, spent: false }
      : { view, call, gas: Math.max(gas, intrinsicGas(call.data)) };
  } catch (error) {
    if (!isExecutionFailure(error)) throw rpcFault(network, error);
    // Looked at anew, in case the nonce was spent between the two calls.
    const after = await lens.inspect({ ...probeOf(subject), call: undefined });
    const revertData = typeof error.data === "string" ? (error.data as Hex) : "0x";
    const result = diagnose(subject, { ...after, timestamp: time ?? after.timestamp }, revertData);
    const ranDry = revertData === "0x" && /gas/i.test(error.message);
    const unexplained = "refusal" in result && result.refusal.reason === subject.method.reasons.simulation;
    return ranDry && unexplained ? { view: after, refusal: overCap, spent: false } : result;
  }
}

/** Finishes what the lens began. A payment that starts after the latest block is tried at its own start. */
export async function simulate(context: Context, subject: Subject, first: View): Promise<Simulation> {
  const { call, sender, deployment, validFrom, transfer } = subject;
  let view = first;
  const hopeless = view.status !== "passed" && (isSpent(subject, view) || view.words[0] < transfer.amount);
  if (hopeless) return diagnose(subject, view, "0x");

  const time = validFrom > view.timestamp ? validFrom : undefined;
  if (view.status === "has_code" || sender || deployment) return asWallet(context, subject, view, time);
  if (view.status === "failed" && time) view = (await context.lens.inspectAt(probeOf(subject), time)) ?? view;
  if (view.status === "passed") return { view, call, gas: intrinsicGas(call.data) + view.gasUsed };
  return diagnose(subject, view, view.revertData);
}
