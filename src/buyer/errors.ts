export type ErrorCode =
  | "invalid_request"
  | "host_not_allowed"
  | "private_address"
  | "seller_unreachable"
  | "redirected"
  | "malformed_402"
  | "no_payable_offer"
  | "price_over_cap"
  | "budget_exhausted"
  | "rpc_unavailable";

/** Control characters, and those that reorder or hide text. */
const UNPRINTABLE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}\u{E0000}-\u{E007F}]/gu;

/** Makes a seller's text safe to show: it can neither move a terminal's cursor nor fake a line of ours. */
export function printable(text: string, keep = ""): string {
  return text.replace(UNPRINTABLE, (character) => (keep.includes(character) ? character : "\uFFFD"));
}

/** Why a request was not made or not paid for. The message is safe to show to an agent and on a terminal. */
export class BuyerError extends Error {
  constructor(
    readonly code: ErrorCode,
    message: string,
  ) {
    super(printable(message));
  }
}
