// The `builder-code` extension (ERC-8021), by which a transaction names those who brought it about.
import { isFields } from "./fields.js";
import type { PaymentRequest } from "./payment.js";

export const BUILDER_CODE = "builder-code";
export const CODE_FORM = /^[a-z0-9_]{1,32}$/;
export const CODE_RULE = "must be 1 to 32 lower-case letters, digits and underscores";

/** The codes that the operator has set, which no buyer can change. */
export interface OwnCodes {
  node?: string;
  seller?: string;
}

/** In the extension's own letters: the app (seller), the wallet (node) and other services. */
export interface BuilderCodes {
  a?: string;
  w?: string;
  s: string[];
}

/** Five of the buyer's and five of the seller's. */
const MAX_SERVICE_CODES = 10;

const isCode = (value: unknown): value is string => typeof value === "string" && CODE_FORM.test(value);

/**
 * The extension comes through the buyer. A v2 seller refuses a payment whose `a` is not its own, and a v1 seller
 * checks nothing, so there it is ignored. A malformed code is left out, and never fails a payment.
 */
export function builderCodesOf(
  { extensions, x402Version, sellerVersion }: PaymentRequest,
  own: OwnCodes = {},
): BuilderCodes | undefined {
  const extension = extensions[BUILDER_CODE];
  const info = isFields(extension) && isFields(extension.info) ? extension.info : {};
  const isFree = (code: unknown): code is string => isCode(code) && code !== own.node && code !== own.seller;
  const a = own.seller ?? (x402Version === 2 && sellerVersion === 2 && isFree(info.a) ? info.a : undefined);
  const s = [...new Set((Array.isArray(info.s) ? info.s : [info.s]).filter(isFree))].slice(
    0,
    MAX_SERVICE_CODES,
  );
  return a || own.node || s.length > 0 ? { a, w: own.node, s } : undefined;
}
