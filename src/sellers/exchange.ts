// The 402 exchange of a node that acts as the seller, for links and refunds: its terms, its 402 and its request.
import { extraFor } from "../protocol/assets.js";
import type { Chain } from "../protocol/chain.js";
import type { Refusal } from "../protocol/errors.js";
import { isFields } from "../protocol/fields.js";
import type { Asset, EvmAsset } from "../protocol/network.js";
import type { Fields, PaymentRequest } from "../protocol/payment.js";
import { readRequest } from "../protocol/wire/request.js";

/** One way to pay. All of it comes from the database and the chain file, and none from the caller's payment. */
export interface Offer {
  requirements: Fields & { network: string; extra: Fields };
  /** The network's name in x402 v1. */
  v1Network: string;
  /** The token has no EIP-3009, but its permit spares the payer an approval. */
  sponsored: boolean;
}

/** What a 402 says. */
export interface Quote {
  offers: Offer[];
  resource: { url: string; description: string; mimeType: string };
  extensions?: Fields;
}

const LIFETIME_SECONDS = 300;
/** The official v1 client gives up on a 402 that names any other network, even beside one that it could pay on. */
const KNOWN_TO_V1 =
  /^(abstract(-testnet)?|avalanche(-fuji)?|base(-sepolia)?|educhain|iotex|peaq|polygon(-amoy)?|sei(-testnet)?|skale-base-sepolia|solana(-devnet)?|story)$/;

export function offerOf(chain: Chain, asset: Asset, payTo: string, amount: bigint | string): Offer {
  const token = chain.network.family === "evm" ? (asset as EvmAsset) : undefined;
  return {
    requirements: {
      scheme: "exact",
      network: chain.network.id,
      amount: String(amount),
      asset: chain.display(asset.address),
      payTo: chain.display(payTo),
      maxTimeoutSeconds: LIFETIME_SECONDS,
      extra: extraFor(chain, "exact", asset),
    },
    v1Network: chain.network.name,
    sponsored: token?.eip3009 === false && token.eip2612,
  };
}

/** A v1 payment does not name its asset, so it is taken to be for the first that is offered on its network. */
function v1Terms({ offers, resource: { url, ...described } }: Quote): Fields[] {
  const firsts = offers.filter(
    (offer) => offer === offers.find((each) => each.v1Network === offer.v1Network),
  );
  const known = firsts.filter(({ v1Network }) => KNOWN_TO_V1.test(v1Network));
  return (known.length > 0 ? known : firsts).map(({ requirements: { amount, ...rest }, v1Network }) => ({
    ...rest,
    network: v1Network,
    maxAmountRequired: amount,
    resource: url,
    ...described,
  }));
}

/** The 402 in both versions of x402: a v2 client reads the header, and a v1 client the body. */
export async function paymentRequired(
  quote: Quote,
  error: string,
): Promise<{ header: Fields; body: Fields }> {
  const { offers, resource } = quote;
  const extensions = offers.some(({ sponsored }) => sponsored)
    ? { ...quote.extensions, ...(await import("@x402/extensions")).declareEip2612GasSponsoringExtension() }
    : quote.extensions;
  const accepts = offers.map(({ requirements }) => requirements);
  return {
    header: { x402Version: 2, error, resource, accepts, extensions },
    body: { x402Version: 1, error, accepts: v1Terms(quote) },
  };
}

/**
 * The `/settle` that a seller would post for this payment. The ledger admits one payment for each `identifier`, which
 * replaces the payer's own. No fee payer is required, since a retry may name one that is no longer advertised.
 */
export function settleRequest(
  { extra: { feePayer: _, ...extra }, ...requirements }: Offer["requirements"],
  payment: Fields,
  identifier?: string,
): PaymentRequest | Refusal {
  const own = isFields(payment.extensions) ? payment.extensions : {};
  const extensions = { ...own, "payment-identifier": identifier && { info: { id: identifier } } };
  return readRequest(
    { paymentPayload: { ...payment, extensions }, paymentRequirements: { ...requirements, extra } },
    "settle",
  );
}
