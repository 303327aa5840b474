// A refund is an x402 payment from the seller to the original payer. This builds its terms.
import type { SettlementDetail } from "../ledger/records.js";
import type { Chain } from "../protocol/chain.js";
import { Refusal } from "../protocol/errors.js";
import { type Offer, offerOf } from "./exchange.js";

export const leftOf = ({ amount, refunded }: SettlementDetail): bigint => BigInt(amount) - BigInt(refunded);

export function refundTerms(
  chain: Chain | undefined,
  original: SettlementDetail,
  amount: bigint,
): Offer | Refusal {
  const no = (why: string): Refusal =>
    new Refusal("not_refundable", `This settlement cannot be refunded: ${why}.`);
  if (original.refundOf) return no("it is a refund itself");
  if (original.step) return no("it is a step of a payment channel, which has its own refund");
  if (original.status !== "settled" && original.status !== "finalized") return no(`it is ${original.status}`);
  const asset = chain?.network.assets.find(({ address }) => address === original.asset);
  if (!chain || !asset) return no("this node no longer serves its network and asset");
  if (amount < asset.minAmount) {
    return new Refusal("invalid_request", `amount must be at least ${asset.minAmount}, this node's minimum.`);
  }
  return offerOf(chain, asset, original.payer, amount);
}
