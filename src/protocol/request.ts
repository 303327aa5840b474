import { z } from "zod";
import { quoted, Refusal } from "./errors.js";
import { isFields, parseFields, uint256 } from "./fields.js";
import type { Fields, PaymentRequest } from "./payment.js";

const MAX_RESOURCE_LENGTH = 2048;
const PAYMENT_IDENTIFIER = /^[\w-]{16,128}$/;

const fields = z.record(z.string(), z.unknown());
const name = z.string().trim().min(1, "must not be empty").max(128, "must be at most 128 characters");

const requirementsSchema = z.object({
  scheme: name,
  network: name.describe("A CAIP-2 id or an x402 v1 name."),
  asset: name,
  payTo: name,
  amount: uint256.nullish().describe("In the asset's smallest unit."),
  maxAmountRequired: uint256.nullish().describe("The x402 v1 name of `amount`."),
  extra: fields.nullish(),
});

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
  paymentSchema.required({ accepted: true }).describe("A bare v2 payment: `accepted` is the requirement."),
]);

const text = (value: unknown): string | undefined => (typeof value === "string" ? value.trim() : undefined);

/** A body is either an envelope with the seller's requirements, or a bare v2 payment. */
function halves(body: Fields): { payment: unknown; requirements: unknown; bare: boolean } {
  const bare = body.paymentPayload === undefined && body.payload !== undefined;
  return {
    payment: bare ? body : body.paymentPayload,
    requirements: body.paymentRequirements ?? (bare ? body.accepted : undefined),
    bare,
  };
}

export function readRequest(body: unknown, phase: PaymentRequest["phase"]): PaymentRequest | Refusal {
  const shape = "Send { x402Version, paymentPayload, paymentRequirements }.";
  if (!isFields(body)) return new Refusal("invalid_payload", `The body must be a JSON object. ${shape}`);
  const { payment, requirements, bare } = halves(body);
  if (!isFields(payment))
    return new Refusal("invalid_payload", `paymentPayload must be a JSON object. ${shape}`);
  if (!isFields(payment.payload)) {
    return new Refusal(
      "invalid_payload",
      "paymentPayload.payload must be a JSON object: what the buyer signed.",
    );
  }

  const versions = [payment.x402Version, body.x402Version].filter((version) => version != null);
  const unknown = versions.find((version) => ![1, 2, "1", "2"].includes(version as number));
  if (unknown !== undefined) {
    return new Refusal("invalid_x402_version", `x402Version must be 1 or 2, not ${quoted(unknown)}.`);
  }

  const path = bare && body.paymentRequirements === undefined ? "accepted" : "paymentRequirements";
  const terms = parseFields(requirementsSchema, requirements, path, "invalid_payment_requirements");
  if (terms instanceof Refusal) return terms;
  const amount = terms.amount ?? terms.maxAmountRequired;
  if (amount == null) {
    const message = `${path}.amount (in x402 v1, maxAmountRequired) is missing. Give it in the asset's smallest unit.`;
    return new Refusal("invalid_payment_requirements", message);
  }

  const extensions = isFields(payment.extensions) ? payment.extensions : {};
  if (identifierInfo(extensions).required === true && !paymentIdentifierOf({ extensions })) {
    const message =
      "The seller requires a payment-identifier. Set its info.id to 16 to 128 letters, digits, hyphens or underscores.";
    return new Refusal("invalid_payload", message);
  }

  const offered = isFields(payment.accepted) ? payment.accepted : payment;
  const { scheme, network, asset, payTo } = terms;
  return {
    phase,
    x402Version: Number(versions[0] ?? (offered === payment ? 1 : 2)) as 1 | 2,
    requirements: { scheme, network, asset, payTo, amount, extra: terms.extra ?? {} },
    offered: { scheme: text(offered.scheme), network: text(offered.network) },
    payload: payment.payload,
    extensions,
    wire: { paymentPayload: payment, paymentRequirements: requirements as Fields },
  };
}

/** The network that a body names, however broken the rest of it is. */
export function networkOf(body: unknown): string {
  if (!isFields(body)) return "";
  const { payment, requirements } = halves(body);
  const candidates = [requirements, isFields(payment) && payment.accepted, payment];
  const named = candidates.filter(isFields).find(({ network }) => typeof network === "string");
  return (named?.network as string | undefined)?.slice(0, 128) ?? "";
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
