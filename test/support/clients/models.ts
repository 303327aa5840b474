// What the x402 clients of other languages require of a facilitator's answers, from their source.
// docs/sell/guide.md gives the versions. A field that a model ignores is left out.
import { z } from "zod";

const text = z.string();
const maybeText = text.nullish();
const object = z.record(text, z.unknown());

const pythonV1Terms = z.object({
  scheme: text,
  network: z.enum(["base", "base-sepolia", "avalanche-fuji", "avalanche"]),
  maxAmountRequired: text.regex(/^\d+$/),
  resource: text,
  description: text,
  mimeType: text,
  payTo: text,
  maxTimeoutSeconds: z.int(),
  asset: text,
  extra: object.nullish(),
});

export const pythonV1Catalogue = z.object({
  x402Version: z.int(),
  items: z.array(
    z.object({
      resource: text,
      type: z.literal("http"),
      x402Version: z.int(),
      accepts: z.array(pythonV1Terms),
      lastUpdated: z.iso.datetime(),
    }),
  ),
  pagination: z.object({ limit: z.int(), offset: z.int(), total: z.int() }),
});

const v2Verdict = z.object({
  isValid: z.boolean(),
  invalidReason: maybeText,
  invalidMessage: maybeText,
  payer: maybeText,
});
const v2Outcome = z.object({
  success: z.boolean(),
  errorReason: maybeText,
  errorMessage: maybeText,
  payer: maybeText,
  transaction: text,
  network: text,
  amount: maybeText,
});
const v2Supported = z.object({
  kinds: z.array(
    z.object({ x402Version: z.int(), scheme: text.min(1), network: text.min(1), extra: object.nullish() }),
  ),
  extensions: z.array(text).optional(),
  signers: z.record(text, z.array(text)).optional(),
});

export const CLIENT_MODELS: Record<string, Partial<Record<"verify" | "settle" | "supported", z.ZodType>>> = {
  "Python v1": {
    // Pydantic wants the key of an Optional field that has no default.
    verify: z.object({ isValid: z.boolean(), invalidReason: maybeText, payer: text.nullable() }),
    settle: z.object({
      success: z.boolean(),
      errorReason: maybeText,
      transaction: maybeText,
      network: maybeText,
      payer: maybeText,
    }),
  },
  "Python v2": { verify: v2Verdict, settle: v2Outcome, supported: v2Supported },
  Go: { verify: v2Verdict, settle: v2Outcome, supported: v2Supported },
  Java: {
    verify: z.object({ isValid: z.boolean(), invalidReason: maybeText }),
    // Jackson fails where an object stands in place of a string.
    settle: z.object({ success: z.boolean(), error: maybeText, txHash: maybeText, networkId: maybeText }),
    supported: z.object({ kinds: z.array(z.object({ scheme: text, network: text })) }),
  },
  Rust: {
    verify: z.union([
      z.object({ isValid: z.literal(true), payer: text }),
      z.object({ isValid: z.literal(false), invalidReason: text, payer: maybeText }),
    ]),
    settle: z.object({ success: z.boolean(), errorReason: maybeText }),
    // The keys of `signers` are parsed as CAIP-2 ids.
    supported: v2Supported.extend({ signers: z.record(text.regex(/^[^:]+:.+$/), z.array(text)) }),
  },
};
