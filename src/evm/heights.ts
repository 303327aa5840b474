// Reads block headers and nonces, and works out which blocks count as confirmed and which as final.
import type { Inclusion } from "../protocol/book.js";
import type { Rpc } from "../rpc/client.js";
import { RpcError } from "../rpc/endpoint.js";
import { type Hex, quantity } from "./abi.js";
import type { Context } from "./context.js";

export interface Header {
  number: Hex;
  hash: Hex;
  parentHash: Hex;
  timestamp: Hex;
}

/** A context, or one URL by itself. */
type WithRpc = { rpc: Pick<Rpc, "call"> };

export async function chainHeight({ rpc }: WithRpc): Promise<number> {
  return Number(BigInt(await rpc.call<Hex>("eth_blockNumber")));
}

export async function transactionCount(
  { rpc }: Context,
  wallet: string,
  block: "latest" | "pending" | number,
): Promise<number> {
  const tag = typeof block === "number" ? quantity(block) : block;
  return Number(BigInt(await rpc.call<Hex>("eth_getTransactionCount", [wallet, tag])));
}

/** Null if the node has no such block, which may only mean that it is behind. */
export function headerAt({ rpc }: WithRpc, block: number | "finalized"): Promise<Header | null> {
  const tag = typeof block === "number" ? quantity(block) : block;
  return rpc.call<Header | null>("eth_getBlockByNumber", [tag, false]);
}

/** Asks each URL by itself. One that fails or refuses is left out of the answers. */
export async function askEachUrl<T>(context: Context, ask: (context: Context) => Promise<T>): Promise<T[]> {
  const results = await Promise.allSettled(
    context.rpc.urls.map((url) => ask({ ...context, rpc: { ...context.rpc, call: url.call } })),
  );
  return results.flatMap((result) => (result.status === "fulfilled" ? [result.value] : []));
}

/** Null on a chain or node without the `finalized` tag. */
export function finalizedHeader(source: WithRpc): Promise<Header | null> {
  return headerAt(source, "finalized").catch((error) =>
    error instanceof RpcError ? null : Promise.reject(error),
  );
}

export async function finalHeight(context: Context): Promise<number> {
  const header = await finalizedHeader(context);
  return header ? Number(header.number) : (await chainHeight(context)) - context.network.finalityDepth;
}

/** The highest block whose outcomes may be reported. Infinite where any block will do. */
export async function confirmedHeight(context: Context): Promise<number> {
  const { confirmations, waitForFinality } = context.network;
  const heights = await Promise.all([
    confirmations > 1 ? chainHeight(context).then((head) => head - confirmations + 1) : Infinity,
    waitForFinality ? finalHeight(context) : Infinity,
  ]);
  return Math.min(...heights);
}

/**
 * `confirmed` is an earlier result of `confirmedHeight`. One RPC answer may be wrong, so the height is read again,
 * and the block at the receipt's height must still have the receipt's hash.
 */
export async function isConfirmed(context: Context, mined: Inclusion, confirmed: number): Promise<boolean> {
  if (confirmed === Infinity) return true;
  if (mined.height > confirmed || mined.height > (await confirmedHeight(context))) return false;
  return (await headerAt(context, mined.height))?.hash === mined.blockHash;
}
