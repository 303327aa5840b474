// Reads the market's gas price, and sets the fee fields of first and replacement transactions.
import type { EvmNetwork } from "../../protocol/network.js";
import type { Rpc } from "../../rpc/client.js";
import { RpcError } from "../../rpc/endpoint.js";
import { type Hex, quantity } from "../abi.js";
import { rpcFault } from "../rpc-errors.js";

// All in wei per gas. Without EIP-1559 the gas price is the base, and an offer pays its `maxFee` in full.

export interface Market {
  base: bigint;
  tip: bigint;
}

export interface Offer {
  maxFee: bigint;
  tip: bigint;
}

type Rules = EvmNetwork["fees"];

export const min = (a: bigint, b: bigint): bigint => (a < b ? a : b);
export const max = (a: bigint, b: bigint): bigint => (a > b ? a : b);

function capped({ maxFee, tip }: Offer, rules: Rules): Offer {
  const most = min(maxFee, rules.maxFeePerGas);
  return { maxFee: most, tip: rules.eip1559 ? min(tip, most) : most };
}

export function isOverCap({ base }: Market, rules: Rules): boolean {
  return base + (rules.eip1559 ? rules.minTip : 0n) > rules.maxFeePerGas;
}

/** Twice the base fee outlasts six full blocks, and what is not needed is not charged. */
export function firstOffer({ base, tip }: Market, rules: Rules): Offer {
  return capped({ maxFee: rules.eip1559 ? 2n * base + tip : base + base / 10n, tip }, rules);
}

/** An eighth more on both fields, or the market's price if that is higher, as far as the cap allows. */
export function raisedOffer(last: Offer, market: Market, rules: Rules): Offer {
  const raise = (value: bigint): bigint => value + value / 8n + 1n;
  const fresh = firstOffer(market, rules);
  return capped(
    { maxFee: max(raise(last.maxFee), fresh.maxFee), tip: max(raise(last.tip), fresh.tip) },
    rules,
  );
}

/** Nodes take a replacement only if both fields are a tenth higher. */
export function outbids(next: Offer, last: Offer): boolean {
  return (
    next.maxFee > last.maxFee && next.maxFee * 10n >= last.maxFee * 11n && next.tip * 10n >= last.tip * 11n
  );
}

export function feeFields({ maxFee, tip }: Offer, rules: Rules): Record<string, Hex> {
  if (!rules.eip1559) return { gasPrice: quantity(maxFee) };
  return { maxFeePerGas: quantity(maxFee), maxPriorityFeePerGas: quantity(tip) };
}

/** No price is used for longer, whatever receipts show. */
export const MAX_PRICE_AGE_MS = 10_000;

export interface Fees {
  /** No older than `maxAgeMs`, by default one block. */
  market(maxAgeMs?: number): Promise<Market>;
  /** For a first offer. It is read again once neither a reading nor a receipt has lately shown that it holds. */
  marketForSending(): Promise<Market>;
  /** The price that a transaction of ours was just mined at. */
  notePaid(gasPrice: bigint): void;
  last(): Market | undefined;
}

export function createFees(rpc: Rpc, network: EvmNetwork): Fees {
  const { eip1559, minTip } = network.fees;
  let known: { market: Market; at: number } | undefined;
  let confirmedAt = 0;
  let asking: Promise<Market> | undefined;

  async function ask(): Promise<Market> {
    if (!eip1559) return { base: max(BigInt(await rpc.call<Hex>("eth_gasPrice")), minTip), tip: 0n };
    const [history, tip] = await Promise.all([
      rpc.call<{ baseFeePerGas: Hex[] }>("eth_feeHistory", ["0x1", "latest", []]),
      // Not every node has this method.
      rpc
        .call<Hex>("eth_maxPriorityFeePerGas")
        .catch((error) => (error instanceof RpcError ? 0 : Promise.reject(error))),
    ]);
    // The last entry is the base fee of the block to come.
    return { base: BigInt(history.baseFeePerGas.at(-1) as Hex), tip: max(BigInt(tip), minTip) };
  }

  async function refresh(): Promise<Market> {
    try {
      known = { market: await ask(), at: Date.now() };
      return known.market;
    } catch (error) {
      throw rpcFault(network, error);
    } finally {
      asking = undefined;
    }
  }

  async function market(maxAgeMs = Math.max(network.blockTimeMs, 1000)): Promise<Market> {
    if (known && Date.now() - known.at < maxAgeMs) return known.market;
    asking ??= refresh();
    return asking;
  }

  return {
    market,
    marketForSending() {
      const freshMs = Math.max(network.blockTimeMs, 2000);
      return market(Date.now() - confirmedAt < freshMs ? Math.max(MAX_PRICE_AGE_MS, freshMs) : freshMs);
    },
    notePaid(gasPrice) {
      const expected = known ? known.market.base + known.market.tip : 0n;
      confirmedAt = gasPrice <= expected + expected / 8n ? Date.now() : 0;
    },
    last: () => known?.market,
  };
}
