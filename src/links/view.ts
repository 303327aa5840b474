// A link as anybody may see it, for the checkout page.
import type { Network } from "../protocol/network.js";
import { type Deliver, type Link, passSecondsOf, type Terms } from "./link.js";
import { type ChainOf, served } from "./offers.js";

/** It holds nothing of the goods. */
export interface LinkView
  extends Pick<Link, "id" | "title" | "description" | "seller" | "price" | "expiresAt"> {
  url: string;
  type: Deliver["type"];
  contentType?: string;
  passSeconds?: number;
  status: Exclude<Link["status"], "deleted">;
  accepts: (Terms &
    Pick<Network, "name" | "family" | "testnet" | "explorer"> & { symbol: string; decimals: number })[];
}

/** A deleted link has no view. */
export function viewOf(link: Link, url: string, chainOf: ChainOf): LinkView | undefined {
  const { id, title, description, price, expiresAt, status, deliver } = link;
  if (status === "deleted") return undefined;
  return {
    id,
    url,
    title,
    description,
    seller: link.sellerName,
    price,
    expiresAt,
    status,
    type: deliver.type,
    contentType: deliver.type === "content" ? deliver.contentType : undefined,
    passSeconds: passSecondsOf(deliver),
    accepts: served(link.accepts, chainOf).map(({ terms, chain, asset: { symbol, decimals } }) => {
      const { name, family, testnet, explorer } = chain.network;
      const shown = { asset: chain.display(terms.asset), payTo: chain.display(terms.payTo) };
      return { ...terms, ...shown, name, family, testnet, explorer, symbol, decimals };
    }),
  };
}
