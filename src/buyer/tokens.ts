// Amounts that can be added across assets. One whole token of any listed asset counts as 1.
import { decimal, formatAmount, parseAmount } from "../config/currency.js";
import type { Asset } from "../protocol/network.js";

/** In units of 10^-36 of a token, since no chain file may give an asset more decimals. */
export type Tokens = bigint;

const UNIT = { symbol: "a token", decimals: 36 };

export function tokensOf(amount: bigint, { decimals }: Asset): Tokens {
  return amount * 10n ** BigInt(UNIT.decimals - decimals);
}

/** Reads `0.05` or `$0.05`. Throws a `SetupError`, to which the caller adds the setting's name. */
export function parseTokens(text: string): Tokens {
  return parseAmount(decimal(text.trim().replace(/^\$/, "")), UNIT);
}

export function formatTokens(tokens: Tokens): string {
  return formatAmount(tokens, { ...UNIT, symbol: "" }).trimEnd();
}
