// A link's terms: checked when its seller gives them, and turned into offers for buyers.

import { formatAmount, parseAmount } from "../config/currency.js";
import { modeOf } from "../ledger/networks.js";
import { findAsset } from "../protocol/assets.js";
import type { Chain } from "../protocol/chain.js";
import { quoted, Refusal } from "../protocol/errors.js";
import type { Asset, Network } from "../protocol/network.js";
import { suggestNetwork } from "../protocol/spelling.js";
import type { KeyAccount } from "../sellers/directory.js";
import { type Offer, offerOf, type Quote } from "../sellers/exchange.js";
import { refuseNetwork, refuseTerms } from "../sellers/policy.js";
import type { Facilitator } from "../settlement/facilitator.js";
import type { LinkFields, Terms } from "./link.js";
import type { NewLink } from "./schema.js";

export type ChainOf = Facilitator["chain"];

interface Networks {
  chainOf: ChainOf;
  served: Network[];
}

/** A 402's header must stay within what proxies and clients accept. */
const MAX_DESCRIPTION_LENGTH = 300;

function resolveEntry(
  { network: named, payTo, asset: wanted }: NewLink["accepts"][number],
  path: string,
  price: string,
  account: KeyAccount,
  { chainOf, served }: Networks,
): Terms | Refusal {
  const invalid = (message: string): Refusal => new Refusal("invalid_request", message);
  const network = chainOf(named)?.network;
  if (!network)
    return invalid(
      `${path}.network ${quoted(named)} is not served.${suggestNetwork(named, served)} See /v1/networks.`,
    );
  const { name, family, assets } = network;
  if (modeOf(network) !== account.mode) {
    return new Refusal("forbidden", `${path}.network: ${name} needs a tk_${modeOf(network)}_ key.`);
  }
  if (payTo.startsWith("0x") !== (family === "evm"))
    return invalid(`${path}.payTo is no address on ${name}.`);
  if (/^(0x0{40}|1{32})$/.test(payTo)) return invalid(`${path}.payTo is the zero address.`);
  const asset = wanted === undefined ? assets[0] : findAsset(network, wanted);
  if (!asset) {
    const listed = assets.map(({ symbol }) => symbol).join(", ");
    return invalid(`${path}.asset ${quoted(wanted)} is not listed on ${name}. Use one of: ${listed}.`);
  }

  const trimmed = price.replace(/(\.\d*?)0+$/, "$1");
  if ((trimmed.split(".")[1] ?? "").length > asset.decimals) {
    return invalid(`price has more decimals than the ${asset.decimals} of ${asset.symbol} on ${name}.`);
  }
  const amount = parseAmount(trimmed, asset);
  if (amount < asset.minAmount) {
    return invalid(
      `price is under this node's minimum of ${formatAmount(asset.minAmount, asset)} on ${name}.`,
    );
  }
  const requirements = {
    scheme: "exact",
    network: network.id,
    asset: asset.address,
    payTo,
    amount,
    extra: {},
  };
  return (
    refuseNetwork(account.policy, network) ??
    refuseTerms(account.policy, network, { phase: "settle", requirements, payload: {} }) ?? {
      network: network.id,
      asset: asset.address,
      payTo,
      amount: String(amount),
    }
  );
}

/** Refuses terms that no buyer could pay, under the chain files and the seller's policy as they are now. */
export function resolveTerms(
  { price, accepts }: Pick<NewLink, "price" | "accepts">,
  account: KeyAccount,
  networks: Networks,
): Terms[] | Refusal {
  const resolved: Terms[] = [];
  for (const [index, entry] of accepts.entries()) {
    const terms = resolveEntry(entry, `accepts.${index}`, price, account, networks);
    if (terms instanceof Refusal) return terms;
    if (resolved.some(({ network, asset }) => network === terms.network && asset === terms.asset)) {
      return new Refusal("invalid_request", `accepts.${index} repeats a network and asset. Give each once.`);
    }
    resolved.push(terms);
  }
  return resolved;
}

/** Those of the terms whose network and asset this node serves. */
export function served(all: Terms[], chainOf: ChainOf): { terms: Terms; chain: Chain; asset: Asset }[] {
  return all.flatMap((terms) => {
    const chain = chainOf(terms.network);
    const asset = chain && findAsset(chain.network, terms.asset);
    return chain && asset ? { terms, chain, asset } : [];
  });
}

/** From memory: a 402 makes no RPC call. */
export function offersOf(all: Terms[], chainOf: ChainOf): Offer[] {
  return served(all, chainOf).map(({ terms, chain, asset }) =>
    offerOf(chain, asset, terms.payTo, terms.amount),
  );
}

export function resourceOf({ title, description, deliver }: LinkFields, url: string): Quote["resource"] {
  const text = description ? `${title}: ${description}` : title;
  const fallback = deliver.type === "pass" ? "application/json" : "";
  return {
    url,
    description: text.slice(0, MAX_DESCRIPTION_LENGTH).toWellFormed(),
    mimeType: deliver.type === "content" ? deliver.contentType : fallback,
  };
}
