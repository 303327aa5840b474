// Reads a 402, and decides which of its offers can be paid. Everything in it is the seller's, and untrusted.
import { z } from "zod";
import { isBase58Of32Bytes } from "../config/addresses.js";
import { quoted, Refusal } from "../protocol/errors.js";
import { isFields, parseFields, uint256 } from "../protocol/fields.js";
import type { Asset, EvmAsset, Network } from "../protocol/network.js";
import type { Fields } from "../protocol/payment.js";
import { unwrapJson } from "../protocol/wire/json.js";
import { type BuyerConfig, KEY_SETTINGS } from "./config.js";
import { BuyerError, printable } from "./errors.js";
import { formatTokens, type Tokens, tokensOf } from "./tokens.js";

/** All that a signature may depend on. The network and the asset are from our own chain files. */
export interface Terms {
  network: Network;
  asset: Asset;
  amount: bigint;
  price: Tokens;
  payTo: string;
  timeoutSeconds: number;
  feePayer?: string;
  memo?: string;
}

export interface Offer {
  /** As the seller wrote it. */
  accepted: Fields;
  /** Missing unless the network, asset and recipient are good. */
  terms?: Terms;
  /** Why it cannot be paid. */
  problem?: string;
}

export type PayableOffer = Offer & { terms: Terms };

export interface Quote {
  x402Version: 1 | 2;
  description?: string;
  offers: Offer[];
  /** A v2 payment repeats these. */
  resource: unknown;
  extensions: unknown;
}

/** Terms as they are shown and stored. */
export interface Summary {
  price: string;
  symbol: string;
  network: string;
  payTo: string;
}

const MAX_OFFERS = 100;
const MAX_MEMO_BYTES = 256;
const MAX_DESCRIPTION_LENGTH = 300;
const DEFAULT_TIMEOUT_SECONDS = 60;
const NO_WALLET = `there is no wallet: set ${Object.values(KEY_SETTINGS).join(" or ")}, or start "tollkeeper dev" with the same DATA_DIR`;

const amount = uint256.refine((value) => value > 0n, "must be above zero");
const common = z.object({
  scheme: z.string(),
  network: z.string(),
  asset: z.string(),
  payTo: z.string(),
  maxTimeoutSeconds: z.coerce.number().min(1, "must be at least 1").nullish(),
  extra: z.record(z.string(), z.unknown()).nullish(),
});
const OFFER_SCHEMAS = {
  1: common
    .extend({ maxAmountRequired: amount })
    .transform((v1) => ({ ...v1, amount: v1.maxAmountRequired })),
  2: common.extend({ amount }),
};
type Parsed = z.infer<(typeof OFFER_SCHEMAS)[2]>;

const malformed = (problem: string): BuyerError =>
  new BuyerError("malformed_402", `The 402 is malformed: ${problem.replace(/\.$/, "")}. Nothing was signed.`);

export function summarize({ price, asset, network, payTo }: Terms): Summary {
  return { price: formatTokens(price), symbol: asset.symbol, network: network.name, payTo };
}

export function describe({ price, symbol, network, payTo }: Summary): string {
  return `${price} ${symbol} on ${network} to ${payTo}`;
}

export const isPayable = (offer: Offer): offer is PayableOffer => offer.terms !== undefined && !offer.problem;

function evmProblem({ symbol, domain, eip3009 }: EvmAsset, extra: Fields): string | undefined {
  const method = extra.assetTransferMethod ?? (eip3009 ? "eip3009" : "permit2");
  if (method !== "eip3009" || !eip3009)
    return `it needs the transfer method ${quoted(eip3009 ? method : "permit2")}, and only EIP-3009 is signed`;
  const [name, version] = [extra.name ?? domain?.name, extra.version ?? domain?.version];
  if (name === domain?.name && (version === domain?.version || version === Number(domain?.version)))
    return undefined;
  return `its EIP-712 domain is ${quoted(name)} version ${quoted(version)}, but that of ${symbol} is ${quoted(domain?.name)} version ${quoted(domain?.version)}`;
}

function solanaProblem({ feePayer, memo }: Fields, ownAddress?: string): string | undefined {
  if (typeof feePayer !== "string" || feePayer.length > 44 || !isBase58Of32Bytes(feePayer))
    return "extra.feePayer is not a Solana address";
  if (feePayer === ownAddress) return "it names the buyer as the fee payer";
  if (
    memo == null ||
    (typeof memo === "string" && memo.isWellFormed() && Buffer.byteLength(memo) <= MAX_MEMO_BYTES)
  )
    return undefined;
  return `extra.memo is not a text of at most ${MAX_MEMO_BYTES} bytes`;
}

function walletProblem(
  network: Network,
  { networks, onlyNetwork, keys, dev }: BuyerConfig,
): string | undefined {
  if (!keys.evm && !keys.solana) return NO_WALLET;
  if (!networks.includes(network))
    return `${network.name} is not ${dev ? "one of dev's chains" : "in NETWORKS"}`;
  if (onlyNetwork && network !== onlyNetwork) return `--network is ${onlyNetwork.name}`;
  return keys[network.family] ? undefined : `${KEY_SETTINGS[network.family]} is not set`;
}

function assess(offer: Parsed, config: BuyerConfig): Omit<Offer, "accepted"> {
  const network = [...config.networks, ...config.known].find(({ id, name, aliases }) =>
    [id, name, ...aliases].includes(offer.network),
  );
  if (!network) return { problem: `the network ${quoted(offer.network)} is unknown: it has no chain file` };
  const isEvm = network.family === "evm";
  const address = isEvm ? offer.asset.toLowerCase() : offer.asset;
  const asset = (network.assets as Asset[]).find((listed) => listed.address === address);
  if (!asset)
    return {
      problem: `the asset ${quoted(offer.asset)} is unknown: ${network.name}'s chain file does not list it`,
    };
  const { payTo, amount } = offer;
  if (isEvm ? !/^0x[\da-fA-F]{40}$/.test(payTo) : payTo.length > 44 || !isBase58Of32Bytes(payTo))
    return { problem: `payTo ${quoted(payTo)} is not an address on ${network.name}` };

  const extra = offer.extra ?? {};
  const timeoutSeconds = Math.floor(offer.maxTimeoutSeconds ?? DEFAULT_TIMEOUT_SECONDS);
  const terms: Terms = { network, asset, amount, price: tokensOf(amount, asset), payTo, timeoutSeconds };
  if (offer.scheme !== "exact")
    return { terms, problem: `its scheme is ${quoted(offer.scheme)}, and only "exact" is paid` };
  const problem = isEvm
    ? evmProblem(asset as EvmAsset, extra)
    : solanaProblem(extra, config.keys.solana?.address);
  if (problem) return { terms, problem };
  const { feePayer, memo } = extra as Pick<Terms, "feePayer" | "memo">;
  return { terms: isEvm ? terms : { ...terms, feePayer, memo }, problem: walletProblem(network, config) };
}

/** x402 v2 gives the terms in a header, and v1 in the body. */
export function readQuote(header: string | undefined, body: string, config: BuyerConfig): Quote {
  const given = header
    ? unwrapJson(header, "its PAYMENT-REQUIRED header")
    : unwrapJson(body, "it has no PAYMENT-REQUIRED header, and its body");
  if (given instanceof Refusal) throw malformed(given.message);
  if (!isFields(given)) {
    throw malformed(
      header
        ? "its PAYMENT-REQUIRED header is not a JSON object in base64"
        : "it has no PAYMENT-REQUIRED header, and its body is not a JSON object",
    );
  }
  const { x402Version, accepts, resource, extensions } = given;
  if (x402Version !== 1 && x402Version !== 2)
    throw malformed(`x402Version is ${quoted(x402Version)}, and must be 1 or 2`);
  if (!Array.isArray(accepts) || accepts.length === 0 || accepts.length > MAX_OFFERS)
    throw malformed(`accepts must list from 1 to ${MAX_OFFERS} offers`);

  const parsed = accepts.map((entry, index) =>
    parseFields<Parsed>(
      OFFER_SCHEMAS[x402Version],
      entry,
      `accepts.${index}`,
      "invalid_payment_requirements",
    ),
  );
  if (parsed.every((offer) => offer instanceof Refusal)) throw malformed((parsed[0] as Refusal).message);
  const offers = parsed.map((offer, index) => {
    const { terms, problem } =
      offer instanceof Refusal
        ? { terms: undefined, problem: offer.message.slice(0, -1) }
        : assess(offer, config);
    return { accepted: accepts[index], terms, problem: problem && printable(problem) };
  });
  const text = [resource, accepts[0]].filter(isFields).find((one) => one.description)?.description;
  const description = typeof text === "string" ? printable(text.slice(0, MAX_DESCRIPTION_LENGTH)) : undefined;
  return { x402Version, description, offers, resource, extensions };
}

/** The offers that can be paid for at most `max`, cheapest first. Throws if there is none. */
export function affordable({ offers }: Quote, max: Tokens | undefined): PayableOffer[] {
  const payable = offers.filter(isPayable).sort((a, b) => Number(a.terms.price - b.terms.price));
  if (!payable[0]) {
    const problems = [...new Set(offers.map(({ problem }) => problem))].slice(0, 5).join("; ");
    const subject = offers.length > 1 ? `None of the ${offers.length} offers can` : "The offer cannot";
    throw new BuyerError("no_payable_offer", `${subject} be paid: ${problems}. Nothing was signed.`);
  }
  if (max === undefined) return payable;
  if (payable[0].terms.price <= max) return payable.filter(({ terms }) => terms.price <= max);
  throw new BuyerError(
    "price_over_cap",
    `The price, ${describe(summarize(payable[0].terms))}, is over the cap of ${formatTokens(max)}. Nothing was signed.`,
  );
}
