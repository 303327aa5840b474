// Puts a signed payload into the headers of the paid request.
import { randomUUID } from "node:crypto";
import { isFields } from "../protocol/fields.js";
import type { Fields } from "../protocol/payment.js";
import { base64Json } from "../protocol/wire/json.js";
import type { PayableOffer, Quote } from "./offers.js";

const IDENTIFIER = "payment-identifier";

/** Declarations are repeated, as the official client does. None is acted on, but for a required identifier. */
function extensionsFor({ extensions }: Quote): Fields | undefined {
  if (!isFields(extensions)) return undefined;
  const declared = extensions[IDENTIFIER];
  if (!isFields(declared) || !isFields(declared.info) || !declared.info.required) return extensions;
  const id = `pay_${randomUUID().replaceAll("-", "")}`;
  return { ...extensions, [IDENTIFIER]: { ...declared, info: { ...declared.info, id } } };
}

export function headersFor(
  quote: Quote,
  { accepted }: PayableOffer,
  payload: Fields,
): Record<string, string> {
  const { x402Version, resource } = quote;
  if (x402Version === 1)
    return { "x-payment": base64Json({ x402Version, scheme: "exact", network: accepted.network, payload }) };
  const extensions = extensionsFor(quote);
  return {
    "payment-signature": base64Json({ x402Version, resource, accepted, payload, extensions }),
    // With this, a payment link gives its goods again if the first answer is lost.
    ...(extensions?.["payment-link"] ? { "idempotency-key": randomUUID() } : {}),
  };
}
