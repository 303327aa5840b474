// Rewrites what other languages' serializers make of an x402 message into the specification's own form.
// It judges nothing: a value that it does not recognise is left for the schemas to refuse.
import { isDeepStrictEqual } from "node:util";
import { quoted, Refusal } from "../errors.js";
import { isFields } from "../fields.js";
import type { Fields } from "../payment.js";

type Normalize = (value: unknown) => unknown | Refusal;

const asGiven: Normalize = (value) => value;
/** For a field that never fails a payment: it may be empty, and two spellings of it may disagree. */
const descriptive: Normalize = (value) => value;
const lowerCase: Normalize = (value) => (typeof value === "string" ? value.toLowerCase() : value);
const asString: Normalize = (value) => (Number.isSafeInteger(value) ? String(value) : value);
const asNumber: Normalize = (value) =>
  typeof value === "string" && /^\d{1,15}$/.test(value) ? Number(value) : value;

const isByte = (value: unknown): boolean => typeof value === "number" && value === (value & 0xff);

/** Python's `hex()` leaves out the `0x`, Rust writes bytes as an array, and Go and Java write them in base64. */
const asHex: Normalize = (value) => {
  if (Array.isArray(value) && value.every(isByte)) return `0x${Buffer.from(value).toString("hex")}`;
  if (typeof value !== "string" || value.length < 44) return value;
  if (/^[0-9a-f]+$/i.test(value)) return `0x${value}`;
  const isBase64 = value.endsWith("=") && /^[A-Za-z0-9+/]+==?$/.test(value);
  return isBase64 ? `0x${Buffer.from(value, "base64").toString("hex")}` : value;
};

/** An unset field is `null` in most languages, `""` in Go, and `[]` where PHP means an empty object. */
const isUnset = (value: unknown): boolean =>
  value == null || value === "" || (Array.isArray(value) && value.length === 0);

const isDropped = (value: unknown, normalize: Normalize): boolean =>
  normalize === descriptive ? value === null : isUnset(value);

/** The same for `payTo`, `pay_to`, `PayTo` and `pay-to`, and for `from` and Python's `from_`. */
const fold = (key: string): string => key.replace(/[_-]/g, "").toLowerCase();

/** Gives the fields of `shape` their own names, and drops the unset ones. Other fields stay as they are. */
function object(shape: Record<string, Normalize>): Normalize {
  const names = new Map(Object.keys(shape).map((name) => [fold(name), name]));
  const rules = new Map(Object.entries(shape));

  function isNormal(given: Fields): boolean {
    for (const key in given) {
      const [value, normalize] = [given[key], rules.get(key)];
      if (normalize ? isDropped(value, normalize) || normalize(value) !== value : names.has(fold(key)))
        return false;
    }
    return true;
  }

  return (given) => {
    // Most messages need no change, and to see that costs far less than to copy them.
    if (!isFields(given) || isNormal(given)) return given;
    const known: Record<string, unknown> = {};
    const others: [string, unknown][] = [];
    for (const [key, raw] of Object.entries(given)) {
      const name = Object.hasOwn(shape, key) ? key : names.get(fold(key));
      if (name === undefined) {
        others.push([key, raw]);
        continue;
      }
      const normalize = shape[name] as Normalize;
      if (isDropped(raw, normalize)) continue;
      const value = normalize(raw);
      if (value instanceof Refusal) return value;
      if (name in known && normalize !== descriptive && !isDeepStrictEqual(known[name], value)) {
        const message = `${name} is given twice with different values, once as ${quoted(key)}. Send only one.`;
        return new Refusal("invalid_payload", message);
      }
      if (key === name || !(name in known)) known[name] = value;
    }
    return others.length === 0 ? known : { ...known, ...Object.fromEntries(others) };
  };
}

const resource = object({
  url: descriptive,
  description: descriptive,
  mimeType: descriptive,
  serviceName: descriptive,
  iconUrl: descriptive,
  tags: descriptive,
});

export const normalizeTerms = object({
  scheme: lowerCase,
  network: asGiven,
  asset: asGiven,
  payTo: asGiven,
  amount: asString,
  maxAmountRequired: asString,
  maxTimeoutSeconds: asNumber,
  resource: descriptive,
  description: descriptive,
  mimeType: descriptive,
  outputSchema: descriptive,
  extensions: descriptive,
  extra: object({
    name: descriptive,
    version: asString,
    assetTransferMethod: asGiven,
    facilitatorAddress: asGiven,
    feePayer: asGiven,
  }),
});

export const normalizePayment = object({
  x402Version: asNumber,
  scheme: lowerCase,
  network: asGiven,
  accepted: normalizeTerms,
  resource,
  extensions: asGiven,
  payload: object({
    signature: asHex,
    transaction: asGiven,
    authorization: object({
      from: asGiven,
      to: asGiven,
      value: asString,
      validAfter: asString,
      validBefore: asString,
      nonce: asHex,
    }),
    permit2Authorization: object({
      from: asGiven,
      spender: asGiven,
      nonce: asString,
      deadline: asString,
      permitted: object({ token: asGiven, amount: asString }),
      witness: object({ to: asGiven, facilitator: asGiven, validAfter: asString }),
    }),
  }),
});

/** The top level of any x402 route's body. What it holds is left as it came. */
export const normalizeBody = object({
  x402Version: asNumber,
  paymentPayload: asGiven,
  paymentHeader: asGiven,
  paymentRequirements: asGiven,
  payload: asGiven,
  accepted: asGiven,
  accepts: asGiven,
  resource: descriptive,
  extensions: asGiven,
});
