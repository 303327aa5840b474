import type { Inclusion, Outcome, PendingTransaction, Receipt } from "../protocol/book.js";
import type { Settlement } from "../protocol/payment.js";
import type { Hex } from "./abi.js";
import type { Context, Detail, Signed } from "./context.js";
import type { Log } from "./logs.js";
import { methodOf, transferOf } from "./schemes/index.js";

export interface ChainReceipt extends Inclusion {
  logs: Log[];
  gasUsed: bigint;
  gasPrice?: bigint;
  /** What OP Stack chains charge beside the gas. */
  l1Fee: bigint;
}

interface RpcReceipt {
  blockNumber: Hex | null;
  blockHash: Hex | null;
  status: Hex;
  logs: Log[];
  gasUsed: Hex;
  effectiveGasPrice?: Hex | null;
  l1Fee?: Hex | null;
}

/** At this many strikes a payment is not sent again: after two shared transactions, or one of its own. */
export const LAST_STRIKE = 2;

export async function chainHeight({ rpc }: Context): Promise<number> {
  return Number(BigInt(await rpc.call<Hex>("eth_blockNumber")));
}

/** Nothing, unless it is in a block: chains with preconfirmations give receipts before that, with a zero block hash. */
export async function fetchReceipt({ rpc }: Context, hash: string): Promise<ChainReceipt | undefined> {
  const receipt = await rpc.call<RpcReceipt | null>("eth_getTransactionReceipt", [hash]);
  if (!receipt?.blockNumber || !receipt.blockHash || BigInt(receipt.blockHash) === 0n) return undefined;
  const logs = Number(receipt.status) === 1 ? receipt.logs : [];
  return {
    hash,
    height: Number(receipt.blockNumber),
    blockHash: receipt.blockHash,
    logs: logs.map((log) => Object.assign(log, { address: log.address.toLowerCase() as Hex })),
    gasUsed: BigInt(receipt.gasUsed),
    gasPrice: receipt.effectiveGasPrice ? BigInt(receipt.effectiveGasPrice) : undefined,
    l1Fee: BigInt(receipt.l1Fee ?? 0),
  };
}

/**
 * Judges each payment by its own logs. One without them is queued again rather than failed, because the
 * next simulation tells why: somebody else may have sent it first, and then it is paid.
 */
export function judge(
  { network }: Pick<Context, "network">,
  transaction: PendingTransaction<Detail>,
  receipt: ChainReceipt,
  carried: Settlement<Signed | null>[],
): Receipt {
  const { hash, height, blockHash, logs, gasUsed, gasPrice, l1Fee } = receipt;
  const attempt = transaction.attempts.find((each) => each.hash === hash);
  const [first] = carried;
  const proofOf = first && methodOf(first).proofs(logs, !first.signed?.deployment);
  // A cancelled transaction counts for one strike less, as its payments were never tried.
  const strikes = (carried.length > 1 ? 1 : LAST_STRIKE) - (attempt?.cancels ? 1 : 0);

  let gasAlone = 0n;
  const outcomes = carried.map((settlement): Outcome => {
    const proof = proofOf?.(transferOf(settlement));
    if (!proof) return { id: settlement.id, status: "queued", strikes };
    gasAlone += BigInt(settlement.signed?.gas ?? 0);
    return { id: settlement.id, status: "settled", logIndex: Number(proof.logIndex) };
  });

  const billed = network.fees.billsGasLimit && attempt ? BigInt(attempt.detail.gas) : gasUsed;
  const fee = billed * (gasPrice ?? BigInt(attempt?.detail.maxFee ?? 0)) + l1Fee;
  const gasSaved = carried.length > 1 && gasAlone > billed ? gasAlone - billed : 0n;
  return { id: transaction.id, hash, height, blockHash, fee, gasUsed: billed, gasSaved, outcomes };
}
