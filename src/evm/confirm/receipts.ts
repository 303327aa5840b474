// Fetches a transaction's receipt, and works out the fee that it cost.
import type { Inclusion } from "../../protocol/book.js";
import type { EvmNetwork } from "../../protocol/network.js";
import type { RpcUrl } from "../../rpc/client.js";
import type { Hex } from "../abi.js";
import type { Context, Detail } from "../context.js";
import { min } from "../gas/fees.js";
import type { Log } from "../logs.js";

export interface ChainReceipt extends Inclusion {
  reverted: boolean;
  logs: Log[];
  gasUsed: bigint;
  /** Some receipts lack the price. It then follows from the block's base fee, if the chain has one. */
  gasPrice?: bigint;
  baseFee?: bigint;
  /** What OP Stack chains charge beside the gas. */
  rollupFee: bigint;
}

export interface RpcReceipt {
  transactionHash: Hex;
  blockNumber: Hex | null;
  blockHash: Hex | null;
  status: Hex;
  logs: Log[];
  gasUsed: Hex;
  effectiveGasPrice?: Hex | null;
  l1Fee?: Hex | null;
  operatorFeeScalar?: Hex | null;
  operatorFeeConstant?: Hex | null;
  daFootprintGasScalar?: Hex | null;
}

/** The L1 fee and the operator fee. Jovian changed the scale of the latter, and its receipts have a new field. */
function rollupFeeOf(receipt: RpcReceipt): bigint {
  const scaled = BigInt(receipt.gasUsed) * BigInt(receipt.operatorFeeScalar ?? 0);
  const perGas = receipt.daFootprintGasScalar ? scaled * 100n : scaled / 1_000_000n;
  return BigInt(receipt.l1Fee ?? 0) + perGas + BigInt(receipt.operatorFeeConstant ?? 0);
}

/** Throws if the node does not have the block, since a guessed fee would stay in the ledger. */
async function baseFeeOf(rpc: RpcUrl, blockHash: Hex): Promise<bigint | undefined> {
  const block = await rpc.call<{ baseFeePerGas?: Hex | null } | null>("eth_getBlockByHash", [
    blockHash,
    false,
  ]);
  if (!block) throw new RangeError("The RPC gave a receipt without its block.");
  return block.baseFeePerGas ? BigInt(block.baseFeePerGas) : undefined;
}

export async function fetchReceipt(context: Context, hash: string): Promise<ChainReceipt | undefined> {
  return readReceipt(
    context,
    hash,
    await context.rpc.call<RpcReceipt | null>("eth_getTransactionReceipt", [hash]),
  );
}

/**
 * Undefined until the transaction is in a block. A preconfirmation gives a receipt earlier, with a zero block hash.
 */
export async function readReceipt(
  { rpc }: Context,
  hash: string,
  receipt: RpcReceipt | null,
): Promise<ChainReceipt | undefined> {
  if (!receipt?.blockNumber || !receipt.blockHash || BigInt(receipt.blockHash) === 0n) return undefined;
  const reverted = Number(receipt.status) !== 1;
  const logs = reverted ? [] : receipt.logs;
  return {
    hash,
    height: Number(receipt.blockNumber),
    blockHash: receipt.blockHash,
    reverted,
    logs: logs.map((log) => Object.assign(log, { address: log.address.toLowerCase() as Hex })),
    gasUsed: BigInt(receipt.gasUsed),
    gasPrice: receipt.effectiveGasPrice ? BigInt(receipt.effectiveGasPrice) : undefined,
    baseFee: receipt.effectiveGasPrice ? undefined : await baseFeeOf(rpc, receipt.blockHash),
    rollupFee: rollupFeeOf(receipt),
  };
}

/** The fee that our wallet paid for a transaction, and the gas that it was billed for. */
export function feePaid(
  { fees }: EvmNetwork,
  receipt: ChainReceipt,
  sent?: Detail,
): { fee: bigint; gas: bigint } {
  const gas = fees.billsGasLimit && sent ? BigInt(sent.gas) : receipt.gasUsed;
  const [maxFee, tip] = [BigInt(sent?.maxFee ?? 0), BigInt(sent?.tip ?? 0)];
  const price = receipt.gasPrice ?? min(maxFee, (receipt.baseFee ?? maxFee) + tip);
  return { fee: gas * price + receipt.rollupFee, gas };
}
