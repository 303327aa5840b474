// What our wallets can afford, at the current gas price.
import type { WalletState } from "../protocol/chain.js";
import { Unavailable } from "../protocol/errors.js";
import type { EvmNetwork } from "../protocol/network.js";
import type { Wallet } from "../protocol/wallet.js";
import type { Context } from "./context.js";
import { firstOffer, isOverCap, MAX_PRICE_AGE_MS, type Market, type Offer } from "./gas/fees.js";
import { typicalGas } from "./gas/formulas.js";

/** What a wallet must hold to send. The quarter on top is for the L1 fee of rollups, which no field bounds. */
export function reserveFor(gas: number, maxFee: bigint): bigint {
  return (BigInt(gas) * maxFee * 5n) / 4n;
}

/** The price at which new work would be sent. Throws `Unavailable` if that is over the operator's cap. */
export async function currentOffer({ fees, network }: Context): Promise<Offer> {
  let market: Market = await fees.market(MAX_PRICE_AGE_MS);
  if (isOverCap(market, network.fees)) market = await fees.market();
  if (!isOverCap(market, network.fees)) return firstOffer(market, network.fees);
  throw feesOverCap(network);
}

export function feesOverCap({ name }: EvmNetwork): Unavailable {
  return new Unavailable("wallet_unavailable", `Fees on ${name} are above this node's cap. Retry later.`);
}

/**
 * A wallet that holds `wei` and whose signer works: the one named, or else any active one. Throws `Unavailable` if
 * there is none.
 */
export function solventWallet(context: Context, wei: bigint, named?: string | null): Wallet {
  const { wallets, simulator, signing, network } = context;
  const funded = wallets.filter(
    ({ address, retired }) =>
      (named ? address === named : !retired) && (simulator.balances.get(address) ?? 0n) >= wei,
  );
  const wallet = funded.find(({ address }) => !signing.isDown(address));
  if (wallet) return wallet;
  throw new Unavailable(
    "wallet_unavailable",
    funded.length > 0
      ? `The signer of this node's wallet on ${network.name} is failing. Retry shortly.`
      : `This node has no wallet that can pay for gas on ${network.name}.`,
  );
}

/** What a typical payment costs at the last known price. Zero if none is known. */
export function feePerPayment({ fees, gas }: Context): bigint {
  const { base = 0n, tip = 0n } = fees.last() ?? {};
  return BigInt(typicalGas(gas.schedule())) * (base + tip);
}

export function walletStates(context: Context): WalletState[] {
  const { wallets, simulator, fees } = context;
  if (!fees.last()) return [];
  const perPayment = feePerPayment(context) || 1n;
  return wallets.map(({ address, retired }) => {
    const balance = simulator.balances.get(address) ?? 0n;
    return { address, retired, balance, paymentsLeft: Number(balance / perPayment) };
  });
}
