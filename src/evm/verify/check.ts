// The second half of verifying, which asks the chain: the signer, the time window, a simulation and the cost.
import { Refusal } from "../../protocol/errors.js";
import type { EvmAsset } from "../../protocol/network.js";
import type { Payment } from "../../protocol/payment.js";
import type { Call, Hex } from "../abi.js";
import type { Context, Signed } from "../context.js";
import { checksummed } from "../crypto.js";
import { max, min, type Offer } from "../gas/fees.js";
import { loneGasLimit } from "../gas/formulas.js";
import { MULTICALL3 } from "../multicall.js";
import type { Authorization, TransferMethod } from "../schemes/method.js";
import type { PlainSignature } from "../signer/plain.js";
import { suffixGas, withSuffix } from "../suffix.js";
import { currentOffer, feesOverCap, reserveFor, solventWallet } from "../wallets.js";
import { shortDelivery } from "./call-sequence.js";
import { probeOf, simulate } from "./simulation.js";

interface Candidate {
  method: TransferMethod;
  asset: EvmAsset;
  authorization: Authorization;
  /** Without its ERC-6492 wrapper. */
  signature: Hex;
  plain?: PlainSignature;
  deployment?: Call;
  suffix?: Hex;
}

/** How far a buyer's clock may run ahead of ours. Such a payment is held until it starts. */
const SKEW_SECONDS = 5;
/** The end of the year 9999, which is as far as dates go. */
const LAST_SECOND = 253_402_300_799n;

function outsideWindow(
  { network }: Context,
  { method, authorization }: Candidate,
  now: number,
): Refusal | undefined {
  const margin = network.expiryMarginSeconds;
  const { validFrom, expires } = authorization;
  if (expires < now + margin) {
    const message = `The payment expires at ${expires}, and must last until ${now + margin} at least. Sign a new one, with a longer maxTimeoutSeconds if need be.`;
    return new Refusal(method.reasons.late, message);
  }
  if (validFrom > now + SKEW_SECONDS) {
    return new Refusal(
      method.reasons.early,
      `validAfter is in the future: it is now ${now}. Sign with an earlier one.`,
    );
  }
  // It cannot be sent before it starts, so only the time after that counts.
  if (expires >= validFrom + BigInt(margin)) return undefined;
  const message = `The payment is valid only from ${validFrom} until ${expires}, and must last ${margin} seconds from its start. Sign a new one, with an earlier validAfter or a longer maxTimeoutSeconds.`;
  return new Refusal(method.reasons.late, message);
}

/**
 * For a payer without code whose own key did not sign. It can pay only if it is a smart wallet that we may deploy
 * first.
 */
function refuseUnlessDeployable({ network, deployed }: Context, candidate: Candidate): Refusal | undefined {
  const { method, authorization, deployment } = candidate;
  if (!deployment) {
    const message = `signature was not made by ${checksummed(authorization.transfer.payer)} over this payment on ${network.name}. Sign it again.`;
    return authorization.domainMismatch?.() ?? new Refusal(method.reasons.signature, message);
  }
  // Deploying goes through Multicall3, which a payment that names its sender cannot.
  const possible = deployed.has(MULTICALL3) && !authorization.sender;
  if (possible && network.factories.includes(deployment.to)) return undefined;
  const why = possible
    ? `its factory ${checksummed(deployment.to)} is not on this node's list`
    : "this payment cannot deploy it";
  return new Refusal(
    "eip6492_factory_not_allowed",
    `The payer is not deployed, and ${why}. Deploy the wallet first.`,
  );
}

async function allowanceOf(
  { simulator }: Context,
  { method, authorization, signature }: Candidate,
): Promise<bigint | undefined> {
  const { transfer, call } = authorization;
  const source = method.allowance?.of(transfer, call(signature));
  if (typeof source !== "object") return source;
  return (await simulator.inspect({ payer: transfer.payer, reads: [source] })).words[0];
}

/** The most that a transaction of its own can cost at this offer, and what a wallet must hold to send it. */
export async function costOf(
  { network, gas, rollupFees }: Context,
  simulated: { call: Call; limit: number },
  suffix: Hex | undefined,
  { maxFee }: Offer,
): Promise<{ fee: bigint; reserve: bigint }> {
  const ownGas = simulated.limit + suffixGas(suffix, gas.schedule());
  const extra = await rollupFees.atMost(withSuffix(simulated.call, suffix), ownGas);
  const gasLimit = ownGas + extra.gas;
  const gasFee = BigInt(gasLimit) * maxFee;
  if (gasFee > network.limits.feePerTransaction) throw feesOverCap(network);
  const fee = gasFee + extra.wei;
  return { fee, reserve: max(fee, reserveFor(gasLimit, maxFee)) };
}

export async function check(context: Context, candidate: Candidate): Promise<Payment | Refusal> {
  const { network, simulator, deployed } = context;
  const { method, asset, authorization, signature, plain, suffix } = candidate;
  const { transfer, sender, expires, waived } = authorization;
  if (!method.contracts.every((contract) => deployed.has(contract))) {
    const message = `The contracts that this kind of payment needs are not on ${network.name}. GET /supported lists what is served.`;
    return new Refusal("unsupported_scheme", message);
  }

  // Most payers are plain accounts, so that is tried while the signer is being recovered. The simulator skips the
  // call if the payer has code.
  const plainCall = plain && authorization.call(plain.bytes);
  const [view, signedByPayer, offer, allowance] = await Promise.all([
    simulator.inspect(probeOf({ method, transfer, sender, call: plainCall })),
    plain?.verify(),
    currentOffer(context),
    allowanceOf(context, candidate),
  ]);
  const isPlain = plainCall && signedByPayer && view.status !== "has_code";
  const isUndeployed = !isPlain && view.status !== "has_code";
  const now = Math.max(Math.floor(Date.now() / 1000), view.timestamp);
  const refusal =
    (isUndeployed ? refuseUnlessDeployable(context, candidate) : undefined) ??
    outsideWindow(context, candidate, now);
  if (refusal) return refusal;

  // A contract is given the bytes as they came: a `v` of 0 or 1 can mean something else to it.
  const call = isPlain ? plainCall : authorization.call(signature);
  const deployment = isUndeployed ? candidate.deployment : undefined;
  const validFrom = Number(authorization.validFrom);
  const result = await simulate(context, { call, deployment, validFrom, method, transfer, sender }, view);
  if ("refusal" in result) {
    return (
      (result.refusal.reason === method.reasons.signature && authorization.domainMismatch?.()) ||
      result.refusal
    );
  }

  // Tokens with EIP-3009 are issuers' own stablecoins, which take no transfer fee, so this RPC call is skipped.
  const short =
    asset.eip3009 || waived ? undefined : await shortDelivery(context, authorization, result.call);
  if (short) return short;

  const [balance] = result.view.words;
  const sent = { call: result.call, limit: loneGasLimit(result.gas, network, context.gas.schedule()) };
  const { fee, reserve } = waived ? { fee: 0n, reserve: 0n } : await costOf(context, sent, suffix, offer);
  solventWallet(context, reserve, sender);
  return {
    scheme: method.scheme,
    payer: transfer.payer,
    payTo: transfer.payTo,
    asset: transfer.asset,
    amount: waived ? 0n : transfer.amount,
    funds: { account: transfer.payer, balance: min(balance, allowance ?? balance) },
    height: result.view.height,
    expiresAt: new Date(Number(expires < LAST_SECOND ? expires : LAST_SECOND) * 1000),
    feeEstimate: fee,
    sender,
    signed: { call, deployment, validFrom, hasCode: !isPlain, gas: result.gas, suffix } satisfies Signed,
  };
}
