// Validates the body of a `/verify` or `/settle`, and turns it into a `PaymentRequest`.
import { z } from "zod";
import { quoted, Refusal } from "../errors.js";
import { isFields, parseFields, uint256 } from "../fields.js";
import type { Fields, PaymentRequest } from "../payment.js";
import { type Envelope, openEnvelope } from "./envelope.js";

const MAX_RESOURCE_LENGTH = 2048;
const DEFAULT_TIMEOUT_SECONDS = 300;
const PAYMENT_IDENTIFIER = /^[\w-]{16,128}$/;

const fields = z.record(z.string(), z.unknown());
const name = z.string().trim().min(1, "must not be empty").max(128, "must be at most 128 characters");

export const requirementsSchema = z.compile(
  z.object({
    scheme: name,
    network: name.describe("A CAIP-2 id or an x402 v1 name."),
    asset: name.describe("An address, or the symbol of a listed asset."),
    payTo: name,
    amount: uint256.nullish().describe("In the asset's smallest unit."),
    maxAmountRequired: uint256.nullish().describe("The x402 v1 name of `amount`."),
    extra: fields.nullish(),
  }),
);

const paymentSchema = z.object({
  x402Version: z.literal([1, 2]).optional(),
  payload: fields.describe("What the buyer signed, in the format of the scheme."),
  accepted: requirementsSchema.optional(),
  extensions: fields.optional(),
});

/** For the API document. `readRequest` is more lenient, and gives better messages than a union can. */
export const requestSchema = z.union([
  z.object({
    x402Version: z.literal([1, 2]).optional(),
    paymentPayload: paymentSchema,
    paymentRequirements: requirementsSchema,
  }),
  z.object({
    x402Version: z.literal([1, 2]).optional(),
    paymentHeader: z.string().describe("The buyer's payment header as it came, in base64."),
    paymentRequirements: requirementsSchema,
  }),
  paymentSchema.required({ accepted: true }).describe("A bare v2 payment: `accepted` is the requirement."),
]);

const text = (value: unknown): string | undefined => (typeof value === "string" ? value.trim() : undefined);

export function refuseVersion(version: unknown): Refusal | undefined {
  if (version === undefined || version === 1 || version === 2) return undefined;
  return new Refusal("invalid_x402_version", `x402Version must be 1 or 2, not ${quoted(version)}.`);
}

/** Checks normalized terms, which the refusal calls `path`. */
export function readRequirements(given: unknown, path: string): PaymentRequest["requirements"] | Refusal {
  const terms = parseFields(requirementsSchema, given, path, "invalid_payment_requirements");
  if (terms instanceof Refusal) return terms;
  const { scheme, network, asset, payTo } = terms;
  const amount = terms.amount ?? terms.maxAmountRequired;
  if (amount != null) return { scheme, network, asset, payTo, amount, extra: terms.extra ?? {} };
  const message = `${path}.amount (in x402 v1, maxAmountRequired) is missing. Give it in the asset's smallest unit.`;
  return new Refusal("invalid_payment_requirements", message);
}

/** The node has no use for `maxTimeoutSeconds`, but buyers refuse terms without a whole number there. */
export function timeoutOf({ maxTimeoutSeconds: seconds }: Fields): number {
  const usable = typeof seconds === "number" && seconds > 0 && seconds < 2 ** 31;
  return usable ? Math.ceil(seconds) : DEFAULT_TIMEOUT_SECONDS;
}

export function readRequest(body: unknown, phase: PaymentRequest["phase"]): PaymentRequest | Refusal {
  return requestIn(openEnvelope(body), phase);
}

export function requestIn(envelope: Envelope, phase: PaymentRequest["phase"]): PaymentRequest | Refusal {
  const { payment, requirements: terms, version } = envelope;
  if (payment instanceof Refusal) return payment;
  if (!isFields(payment.payload)) {
    return new Refusal(
      "invalid_payload",
      "paymentPayload.payload must be a JSON object: what the buyer signed.",
    );
  }
  const wrongVersion = refuseVersion(payment.x402Version) ?? refuseVersion(version);
  if (wrongVersion) return wrongVersion;
  if (terms instanceof Refusal) return terms;
  const requirements = readRequirements(terms, envelope.requirementsPath);
  if (requirements instanceof Refusal) return requirements;

  const extensions = isFields(payment.extensions) ? payment.extensions : {};
  if (identifierInfo(extensions).required === true && !paymentIdentifierOf({ extensions })) {
    const message =
      "The seller requires a payment-identifier. Set its info.id to 16 to 128 letters, digits, hyphens or underscores.";
    return new Refusal("invalid_payload", message);
  }

  const offered = isFields(payment.accepted) ? payment.accepted : payment;
  return {
    phase,
    x402Version: (payment.x402Version ?? version ?? (offered === payment ? 1 : 2)) as 1 | 2,
    sellerVersion: version as 1 | 2 | undefined,
    requirements,
    offered: { scheme: text(offered.scheme), network: text(offered.network) },
    payload: payment.payload,
    extensions,
    wire: { paymentPayload: payment, paymentRequirements: terms },
  };
}

/** What was bought, for the records. Descriptive text never fails a payment, so a long one is cut. */
export function resourceOf({ wire }: PaymentRequest): string | undefined {
  const resource = wire.paymentPayload.resource ?? wire.paymentRequirements.resource;
  return text(isFields(resource) ? resource.url : resource)?.slice(0, MAX_RESOURCE_LENGTH);
}

function identifierInfo(extensions: Fields): Fields {
  const extension = extensions["payment-identifier"];
  return isFields(extension) && isFields(extension.info) ? extension.info : {};
}

/** The buyer's id from the `payment-identifier` extension. One that breaks the extension's format is ignored. */
export function paymentIdentifierOf({ extensions }: Pick<PaymentRequest, "extensions">): string | undefined {
  const { id } = identifierInfo(extensions);
  return typeof id === "string" && PAYMENT_IDENTIFIER.test(id) ? id : undefined;
}
