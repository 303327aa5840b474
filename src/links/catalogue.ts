// A listed link's entries in the Bazaar catalogue, one for each way to pay.
import { wordsOf } from "../ledger/listings.js";
import type { Fields } from "../protocol/payment.js";
import { offerOf } from "../sellers/exchange.js";
import type { LinkFields } from "./link.js";
import { type ChainOf, resourceOf, served } from "./offers.js";

/** The `bazaar` extension of a resource that takes a plain GET. */
const DECLARATION = {
  info: { input: { type: "http", method: "GET" } },
  schema: {
    $schema: "https://json-schema.org/draft/2020-12/schema",
    type: "object",
    properties: {
      input: {
        type: "object",
        properties: { type: { type: "string", const: "http" }, method: { type: "string", enum: ["GET"] } },
        required: ["type", "method"],
      },
    },
    required: ["input"],
  },
};

/** The rows that `save_link` stores. */
export function catalogueEntries(link: LinkFields, url: string, chainOf: ChainOf): Fields[] {
  if (!link.listed || link.deleted) return [];
  const { description, mimeType } = resourceOf(link, url);
  return served(link.accepts, chainOf).map(({ terms, chain, asset }) => ({
    pay_to: terms.payTo,
    network: terms.network,
    words: wordsOf([url, link.title, link.description].join(" ")),
    item: JSON.stringify({
      resource: url,
      type: "http",
      x402Version: 2,
      accepts: [offerOf(chain, asset, terms.payTo, terms.amount).requirements],
      description,
      mimeType: mimeType || undefined,
      extensions: { bazaar: DECLARATION },
    }),
  }));
}
