// Turns rechecked payments into the calldata and gas limit of transactions. Several become one Multicall3 batch.
import type { EvmNetwork } from "../../protocol/network.js";
import { RpcError } from "../../rpc/endpoint.js";
import type { Call } from "../abi.js";
import { estimateGas } from "../calls.js";
import type { Context } from "../context.js";
import {
  batchExecutionGas,
  ETHEREUM_SCHEDULE,
  type GasSchedule,
  loneGasLimit,
  MAX_TRANSACTION_GAS,
  transactionGas,
  withMargin,
} from "../gas/formulas.js";
import { withL1Margin } from "../gas/rollup-fees.js";
import { aggregate } from "../multicall.js";
import { suffixGas, withSuffix } from "../suffix.js";
import type { ClearedPayment } from "./decision.js";
import type { Draft } from "./transaction.js";

/** The content of one transaction, before it has a wallet, a nonce or a price. */
interface PaymentDraft extends Draft {
  payments: ClearedPayment[];
}

/** False where a payer's own code may run. Its gas is then the chain's own estimate already. */
const isBatchable = ({ callGas }: ClearedPayment): boolean => callGas > 0;

function singleDraft(payment: ClearedPayment, network: EvmNetwork, schedule: GasSchedule): PaymentDraft {
  const figures = [payment.gas, payment.settlement.signed.gas];
  // A payment without code may have been measured after another that is now left out, which made it cheaper, so it
  // gets the larger figure. A payer's code can burn all that it is given, so it gets no more than its seller's
  // budget was charged for.
  const needed = isBatchable(payment) ? Math.max(...figures) : Math.min(...figures);
  const { suffix, plan } = payment.settlement.signed;
  // A claim may need more than a payment is allowed, and was held to its own cap.
  const gas = (plan ? withMargin : loneGasLimit)(needed, network, schedule) + suffixGas(suffix, schedule);
  return { payments: [payment], call: withSuffix(payment.call, suffix), gas };
}

function batchCall(payments: ClearedPayment[], mayFail: boolean): Call {
  const call = aggregate(payments.map((each) => ({ ...each.call, mayFail })));
  return withSuffix(call, payments[0]?.settlement.signed.suffix);
}

function batchDraft(payments: ClearedPayment[], network: EvmNetwork, schedule: GasSchedule): PaymentDraft {
  const call = batchCall(payments, true);
  const execution = batchExecutionGas(
    payments.map(({ callGas }) => callGas),
    schedule,
  );
  return {
    payments,
    call,
    gas: transactionGas(call.data, withMargin(execution, network, schedule), schedule),
  };
}

/** The leading payments of a batch that is over `maxGas`, in proportion: at least one, and never all. */
function trimToFit({ payments, gas }: PaymentDraft, maxGas: number): ClearedPayment[] {
  const fitting = Math.min(Math.floor((payments.length * maxGas) / gas), payments.length - 1);
  return payments.slice(0, Math.max(fitting, 1));
}

/** As many of the leading payments as fit in `maxGas`, and at least one. Each was simulated after those before it. */
function largestDraft(
  payments: ClearedPayment[],
  network: EvmNetwork,
  maxGas: number,
  schedule: GasSchedule,
): PaymentDraft {
  if (payments.length === 1) return singleDraft(payments[0] as ClearedPayment, network, schedule);
  const draft = batchDraft(payments, network, schedule);
  return draft.gas <= maxGas ? draft : largestDraft(trimToFit(draft, maxGas), network, maxGas, schedule);
}

const batchGasLimit = ({ limits }: EvmNetwork, affordableGas: number): number =>
  Math.min(limits.gasPerTransaction, MAX_TRANSACTION_GAS, affordableGas);

/** The transactions for one simulated group, by our own gas formulas. Payments that do not fit stay queued. */
export function draftsOf(
  payments: ClearedPayment[],
  network: EvmNetwork,
  affordableGas: number,
  schedule = ETHEREUM_SCHEDULE,
): PaymentDraft[] {
  const batchable = payments.filter(isBatchable);
  const drafts = payments
    .filter((each) => !isBatchable(each))
    .map((each) => singleDraft(each, network, schedule));
  if (batchable.length === 0) return drafts;
  return [largestDraft(batchable, network, batchGasLimit(network, affordableGas), schedule), ...drafts];
}

/**
 * The gas limit that the chain's estimate calls for, or zero if it gives none. A batch is estimated with failures
 * disallowed: an estimate is the least gas that avoids a revert, and otherwise its last calls could run out of gas.
 */
async function estimatedLimit(
  context: Context,
  { payments, call }: PaymentDraft,
  l1Gas: number,
): Promise<number> {
  const { rpc, simulator, network, wallets } = context;
  const isBatch = payments.length > 1;
  const strict = isBatch ? batchCall(payments, false) : call;
  try {
    const gas =
      (await estimateGas(rpc, { from: wallets[0]?.address, ...strict }, simulator.callGas())) - l1Gas;
    return (isBatch || payments[0]?.settlement.signed.plan ? withMargin : loneGasLimit)(
      gas,
      network,
      context.gas.schedule(),
    );
  } catch (error) {
    if (error instanceof RpcError) return 0;
    throw error;
  }
}

/** Adds L1 gas and, where needed, the chain's own estimate. A batch that then exceeds `maxGas` is trimmed. */
async function withChainGas(context: Context, draft: PaymentDraft, maxGas: number): Promise<PaymentDraft> {
  const l1Gas = await context.rollupFees.l1Gas(draft.call);
  const asks = context.gas.asksChain() && draft.payments.every(isBatchable);
  const gas =
    Math.max(draft.gas, asks ? await estimatedLimit(context, draft, l1Gas) : 0) + withL1Margin(l1Gas);
  if (gas <= maxGas || draft.payments.length === 1) return { ...draft, gas };
  const fewer = largestDraft(
    trimToFit({ ...draft, gas }, maxGas),
    context.network,
    maxGas,
    context.gas.schedule(),
  );
  return withChainGas(context, fewer, maxGas);
}

/** The transactions for all simulated groups, each with the gas limit to send it with. */
export function draftTransactions(
  context: Context,
  groups: ClearedPayment[][],
  affordableGas: number,
): Promise<PaymentDraft[]> {
  const { network, gas } = context;
  return Promise.all(
    groups
      .flatMap((payments) => draftsOf(payments, network, affordableGas, gas.schedule()))
      .map((draft) => withChainGas(context, draft, batchGasLimit(network, affordableGas))),
  );
}
