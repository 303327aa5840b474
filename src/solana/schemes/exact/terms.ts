// Parses the seller's requirements, and checks their asset and amount against the chain file.
import { quoted, Refusal } from "../../../protocol/errors.js";
import type { Asset, SolanaNetwork } from "../../../protocol/network.js";
import type { PaymentRequest } from "../../../protocol/payment.js";
import { isAddress } from "../../address.js";

/** What the seller asks for. */
export interface Terms {
  mint: string;
  payTo: string;
  amount: bigint;
  memo?: string;
  feePayer?: string;
}

const MAX_MEMO_BYTES = 256;

function malformed(field: string, value: unknown, expected: string): Refusal {
  return new Refusal(
    "invalid_payment_requirements",
    `paymentRequirements.${field} is ${quoted(value)}. Set it to ${expected}.`,
  );
}

export function readTerms({ requirements }: PaymentRequest): Terms | Refusal {
  const { asset: mint, payTo, amount, extra } = requirements;
  // The official client takes an empty memo for none.
  const memo = extra.memo || undefined;
  const feePayer = extra.feePayer ?? undefined;

  if (!isAddress(mint)) return malformed("asset", mint, "the mint's base58 address");
  if (!isAddress(payTo)) return malformed("payTo", payTo, "the recipient's base58 address");
  if (feePayer !== undefined && (typeof feePayer !== "string" || !isAddress(feePayer))) {
    return malformed("extra.feePayer", feePayer, "the base58 address that /supported gives");
  }
  if (memo !== undefined && (typeof memo !== "string" || Buffer.byteLength(memo) > MAX_MEMO_BYTES)) {
    return malformed("extra.memo", memo, `a string of at most ${MAX_MEMO_BYTES} bytes`);
  }
  return { mint, payTo, amount, memo, feePayer };
}

export function unlisted({ assets, name }: SolanaNetwork, mint: string): Refusal {
  const listed = assets.map(({ symbol, address }) => `${symbol} (${address})`).join(", ");
  return new Refusal("unsupported_asset", `asset ${mint} is not listed on ${name}. Use one of: ${listed}.`);
}

/** The listed asset, if the chain file takes this amount of it. */
export function checkAsset(network: SolanaNetwork, { mint, amount }: Terms): Asset | Refusal {
  const asset = network.assets.find(({ address }) => address === mint);
  if (!asset) return unlisted(network, mint);
  if (amount < asset.minAmount) {
    return new Refusal(
      "amount_below_minimum",
      `amount is ${amount}. Ask for at least ${asset.minAmount}, the minimum for ${asset.symbol} in its smallest unit.`,
    );
  }
  return asset;
}
