import type { Asset, SolanaNetwork } from "../../config/network.js";
import { quoted, Refusal } from "../../protocol/errors.js";
import type { PaymentRequest } from "../../protocol/payment.js";
import { isAddress } from "../address.js";

/** What the seller asks for. */
export interface Terms {
  asset: Asset;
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

export function readTerms(network: SolanaNetwork, { requirements }: PaymentRequest): Terms | Refusal {
  const { payTo, amount, extra } = requirements;
  // The official client takes an empty memo for none.
  const memo = extra.memo || undefined;
  const feePayer = extra.feePayer ?? undefined;
  const asset = network.assets.find(({ address }) => address === requirements.asset);

  if (!asset && !isAddress(requirements.asset)) {
    return malformed("asset", requirements.asset, "the mint's base58 address");
  }
  if (!isAddress(payTo)) return malformed("payTo", payTo, "the recipient's base58 address");
  if (feePayer !== undefined && (typeof feePayer !== "string" || !isAddress(feePayer))) {
    return malformed("extra.feePayer", feePayer, "the base58 address that /supported gives");
  }
  if (memo !== undefined && (typeof memo !== "string" || Buffer.byteLength(memo) > MAX_MEMO_BYTES)) {
    return malformed("extra.memo", memo, `a string of at most ${MAX_MEMO_BYTES} bytes`);
  }
  if (!asset) {
    const listed = network.assets.map(({ symbol, address }) => `${symbol} (${address})`).join(", ");
    return new Refusal(
      "unsupported_asset",
      `asset ${requirements.asset} is not listed on ${network.name}. Use one of: ${listed}.`,
    );
  }
  if (amount < asset.minAmount) {
    return new Refusal(
      "amount_below_minimum",
      `amount is ${amount}. Ask for at least ${asset.minAmount}, the minimum for ${asset.symbol} in its smallest unit.`,
    );
  }
  return { asset, payTo, amount, memo, feePayer };
}
