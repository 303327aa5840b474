import { z } from "zod";
import { findNetwork, type KnownNetwork } from "../ledger/networks.js";
import { CODE_FORM, CODE_RULE } from "../protocol/builder-code.js";
import { quoted, Refusal } from "../protocol/errors.js";
import type { Network } from "../protocol/network.js";
import { CHANNEL_SCHEME, type PaymentRequest } from "../protocol/payment.js";
import { suggestNetwork } from "../protocol/spelling.js";
import { addressSchema, plainText } from "./fields.js";

/** Nine digits at most, so that an amount in wei is refused rather than read as no limit at all. */
const WHOLE_UNITS = 'must be a string of whole units such as "0.05", with at most 9 digits before the point';
const wholeUnits = z.string(WHOLE_UNITS).regex(/^\d{1,9}(\.\d{1,18})?$/, WHOLE_UNITS);
const perMinute = z.int().min(1).max(1_000_000_000);

function toUnits(amount: string, decimals: number): bigint {
  const [whole, fraction = ""] = amount.split(".");
  return BigInt(whole + fraction.slice(0, decimals).padEnd(decimals, "0"));
}

/** A field that is left out sets no limit. */
export const policySchema = z.strictObject({
  networks: z.array(plainText(128)).max(100).optional().describe("Names or CAIP-2 ids."),
  payTo: z.array(addressSchema).max(1000).optional(),
  minPrice: wholeUnits.optional().describe("In whole tokens."),
  maxPrice: wholeUnits.optional().describe("In whole tokens."),
  batching: z
    .boolean()
    .optional()
    .describe(
      "False gives each payment a transaction of its own. True batches even bodies without an x402Version.",
    ),
  builderCode: z
    .string()
    .regex(CODE_FORM, CODE_RULE)
    .optional()
    .describe("Its ERC-8021 app code, whatever a payment says."),
  verifyPerMinute: perMinute.optional(),
  settlePerMinute: perMinute.optional(),
  dailyGasBudget: z.record(plainText(128), wholeUnits).optional().describe("By network, in whole coins."),
});

export type Policy = z.infer<typeof policySchema>;

/** The policy as it is stored, with CAIP-2 ids. A mistyped network is refused: its budget would limit nothing. */
export function resolvePolicy(policy: Policy, known: KnownNetwork[]): Policy | Refusal {
  const { networks, dailyGasBudget, minPrice, maxPrice } = policy;
  if (minPrice && maxPrice && toUnits(minPrice, 18) > toUnits(maxPrice, 18)) {
    return new Refusal("invalid_request", "minPrice is above maxPrice, so no payment could pass.");
  }
  const named = [...(networks ?? []), ...Object.keys(dailyGasBudget ?? {})];
  const unknown = named.find((name) => !findNetwork(known, name));
  if (unknown !== undefined) {
    const message = `The network ${quoted(unknown)} is unknown.${suggestNetwork(unknown, known) || " Use the name of a chain file, or its CAIP-2 id."}`;
    return new Refusal("invalid_request", message);
  }
  const idOf = (name: string): string => (findNetwork(known, name) as KnownNetwork).id;
  const budgets = Object.entries(dailyGasBudget ?? {}).map(([name, budget]) => [idOf(name), budget]);
  return {
    ...policy,
    networks: networks && [...new Set(networks.map(idOf))],
    dailyGasBudget: dailyGasBudget && Object.fromEntries(budgets),
  };
}

/** An address as the ledger and the lists have it. */
export const canonical = (network: Network, address: string): string =>
  network.family === "evm" ? address.toLowerCase() : address;

export function refuseNetwork({ networks }: Policy, network: Network): Refusal | undefined {
  if (!networks || networks.includes(network.id)) return undefined;
  const message = `This seller may not use ${network.name}. Its networks are: ${networks.join(", ") || "none"}.`;
  return new Refusal("forbidden", message);
}

export function refuseTerms(
  policy: Policy,
  network: Network,
  request: Pick<PaymentRequest, "phase" | "requirements" | "payload">,
): Refusal | undefined {
  const { minPrice, maxPrice } = policy;
  const { payTo, amount, asset, scheme } = request.requirements;
  if (policy.payTo && !policy.payTo.includes(canonical(network, payTo))) {
    const message = `payTo ${quoted(payTo)} is not among this seller's recipients. Ask the operator to add it.`;
    return new Refusal("forbidden", message);
  }
  const token = network.assets.find(({ address }) => address === canonical(network, asset));
  // Only a buyer's deposit or voucher has a price.
  const isPriced =
    scheme !== CHANNEL_SCHEME || ["deposit", "voucher"].includes(request.payload.type as string);
  if (!token || !isPriced) return undefined;
  // An `upto` payment met the minimum at `/verify`, by its ceiling. It may be settled for less once the buyer is
  // served.
  const metered = scheme === "upto" && request.phase === "settle";
  if (minPrice && !metered && amount < toUnits(minPrice, token.decimals)) {
    const message = `amount ${amount} is under this seller's minimum of ${minPrice} ${token.symbol}. Raise the price.`;
    return new Refusal("forbidden", message);
  }
  if (maxPrice && amount > toUnits(maxPrice, token.decimals)) {
    const message = `amount ${amount} is over this seller's maximum of ${maxPrice} ${token.symbol}. Lower the price.`;
    return new Refusal("forbidden", message);
  }
  return undefined;
}

/** `/verify` gets nine tenths of the budget, so that buyers who have been served can still be settled. */
export function gasBudgetOf(
  { dailyGasBudget }: Policy,
  network: Network,
  phase: PaymentRequest["phase"],
): bigint | undefined {
  const coins = dailyGasBudget?.[network.id];
  if (coins === undefined) return undefined;
  const budget = toUnits(coins, network.currency.decimals);
  return phase === "verify" ? budget - budget / 10n : budget;
}
