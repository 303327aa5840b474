// Finds the payment and the requirements in a request's body, in any of the shapes that x402 clients send.
import { isDeepStrictEqual } from "node:util";
import { Refusal } from "../errors.js";
import { isFields } from "../fields.js";
import type { Fields } from "../payment.js";
import { unwrapJson } from "./json.js";
import { normalizeBody, normalizePayment, normalizeTerms } from "./normalize.js";

/** The parts of a `/verify` or `/settle` body, in the specification's form and not yet checked. */
export interface Envelope {
  /** The top-level `x402Version`. */
  version?: unknown;
  payment: Fields | Refusal;
  requirements: Fields | Refusal;
  /** Where the requirements were found, for messages. */
  requirementsPath: "paymentRequirements" | "accepted";
  /** The body has `paymentHeader`, as in the first draft of x402, whose clients read that draft's answers. */
  hasPaymentHeader: boolean;
}

const SHAPE = "Send { x402Version, paymentPayload, paymentRequirements }.";
const CLAIMED_ADDRESS = /^0x[0-9a-f]{40}$/i;

const fieldsOf = (value: unknown): Fields => (isFields(value) && !(value instanceof Refusal) ? value : {});

/** The object in `value`, or else a refusal that calls it `name`. */
function readPart(
  value: unknown,
  name: string,
  normalize: (value: unknown) => unknown,
  reason: "invalid_payload" | "invalid_payment_requirements",
): Fields | Refusal {
  const unwrapped = unwrapJson(value, name);
  if (unwrapped instanceof Refusal) return new Refusal(reason, unwrapped.message);
  if (isFields(unwrapped)) return normalize(unwrapped) as Fields | Refusal;
  const encoded = typeof value === "string" ? ", or the base64 of one" : "";
  return new Refusal(reason, `${name} must be a JSON object${encoded}. ${SHAPE}`);
}

const readPayment = (value: unknown, name: string): Fields | Refusal =>
  readPart(value, name, normalizePayment, "invalid_payload");

const readTerms = (value: unknown, name: string): Fields | Refusal =>
  readPart(value, name, normalizeTerms, "invalid_payment_requirements");

function paymentIn(body: Fields): Fields | Refusal {
  const { paymentPayload, paymentHeader, payload } = body;
  if (paymentPayload === undefined && payload !== undefined) return readPayment(body, "The body");
  if (paymentHeader === undefined) return readPayment(paymentPayload, "paymentPayload");
  const inHeader = readPayment(paymentHeader, "paymentHeader");
  if (paymentPayload === undefined) return inHeader;
  const payment = readPayment(paymentPayload, "paymentPayload");
  if (payment instanceof Refusal || inHeader instanceof Refusal) return payment;
  if (isDeepStrictEqual(payment.payload, inHeader.payload)) return payment;
  return new Refusal(
    "invalid_payload",
    "paymentHeader and paymentPayload hold different payments. Send one.",
  );
}

/** The parts of the terms that decide what is paid. */
const priceOf = ({ scheme, network, asset, payTo, amount, maxAmountRequired, extra }: Fields): unknown[] => [
  [scheme, network, asset, payTo],
  amount ?? maxAmountRequired,
  extra ?? {},
];

function requirementsIn(body: Fields): Fields | Refusal {
  const { paymentRequirements, accepted, payload, extensions } = body;
  const bare = payload !== undefined;
  if (bare && paymentRequirements === undefined) {
    if (accepted !== undefined) return readTerms(accepted, "accepted");
    const message = `paymentRequirements is missing, and an x402 v1 payment does not carry its terms. ${SHAPE}`;
    return new Refusal("invalid_payment_requirements", message);
  }
  const terms = readTerms(paymentRequirements, "paymentRequirements");
  if (terms instanceof Refusal) return terms;
  if (!bare) return extensions === undefined ? terms : { extensions, ...terms };
  // A seller that forwards a bare payment has checked only `accepted`, so the buyer must not be able to add
  // `paymentRequirements` that differ from it.
  if (
    accepted === undefined ||
    isDeepStrictEqual(priceOf(terms), priceOf(fieldsOf(normalizeTerms(accepted))))
  )
    return terms;
  const message = `The body has both accepted and paymentRequirements, and they differ. ${SHAPE}`;
  return new Refusal("invalid_payment_requirements", message);
}

/** A body is either a payment with the seller's requirements, or a bare v2 payment. */
export function openEnvelope(given: unknown): Envelope {
  const body = readPart(given, "The body", normalizeBody, "invalid_payload");
  const { x402Version, paymentRequirements, payload, paymentHeader } = fieldsOf(body);
  return {
    version: x402Version,
    payment: body instanceof Refusal ? body : paymentIn(body),
    requirements: body instanceof Refusal ? body : requirementsIn(body),
    requirementsPath: payload && !paymentRequirements ? "accepted" : "paymentRequirements",
    hasPaymentHeader: paymentHeader !== undefined,
  };
}

/** The network that a body names, however broken the rest of it is. */
export function networkOf({ payment, requirements }: Envelope): string {
  const candidates = [requirements, fieldsOf(payment).accepted, payment].map(fieldsOf);
  const named = candidates.find(({ network }) => typeof network === "string");
  return (named?.network as string | undefined)?.slice(0, 128) ?? "";
}

/** Who an EVM payment says it is from, which nobody has checked. */
export function claimedPayerOf({ payment }: Envelope): string | undefined {
  const { authorization, permit2Authorization, channelConfig } = fieldsOf(fieldsOf(payment).payload);
  const from = fieldsOf(authorization ?? permit2Authorization).from ?? fieldsOf(channelConfig).payer;
  return typeof from === "string" && CLAIMED_ADDRESS.test(from) ? from : undefined;
}
