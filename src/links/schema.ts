// A link as its seller writes it, and as it is shown to that seller.
import { z } from "zod";
import { addressSchema, momentSchema, plainText } from "../sellers/fields.js";
import { isReservedHeader } from "./proxy-headers.js";

export const MAX_CONTENT_BYTES = 1024 * 1024;
const MAX_METADATA_BYTES = 4096;
const MAX_PASS_SECONDS = 366 * 86_400;
const MAX_HEADERS = 20;
const TOKEN = /^[\w!#$%&'*+.^`|~-]{1,128}$/;
const PRICE = 'must be a string of whole tokens such as "0.01", with at most 9 digits before the point';

export const SLUG = /^[a-z0-9][\w-]{0,63}$/i;

const httpUrl = plainText(2048)
  .refine((url) => /^https?:\/\//i.test(url) && URL.canParse(url), {
    error: "must be a URL that starts with https:// or http://",
    abort: true,
  })
  .transform((url) => new URL(url).href);

const hasNoCredentials = (url: string): boolean => !new URL(url).username && !new URL(url).password;

const passSeconds = z
  .int("must be a whole number of seconds")
  .min(1, "must be at least 1")
  .max(MAX_PASS_SECONDS, "must be at most 366 days");

const headersSchema = z
  .record(z.string(), z.string().regex(/^[ -~]{1,4096}$/, "must be 1 to 4096 printable ASCII characters"))
  .superRefine((headers, context) => {
    const names = Object.keys(headers).map((name) => name.toLowerCase());
    const problem =
      (names.length > MAX_HEADERS && `must be at most ${MAX_HEADERS}`) ||
      (!names.every((name) => TOKEN.test(name)) && "has a name that is not a header's") ||
      (new Set(names).size < names.length && "has a name twice") ||
      (names.some(isReservedHeader) && `cannot set ${names.find(isReservedHeader)}, which the node controls`);
    if (problem) context.addIssue(problem);
  });

const contentSchema = z
  .strictObject({
    type: z.literal("content"),
    body: z.string().min(1, "must not be empty"),
    encoding: z.literal("base64").optional().describe("For a binary file. Default: `body` is text."),
    contentType: z
      .string()
      .max(255)
      .regex(/^[\w.+-]+\/[\w.+-]+( *;[ -~]*)?$/, "must be a media type such as text/plain")
      .default("text/plain; charset=utf-8"),
  })
  .superRefine(({ body, encoding }, context) => {
    const problem =
      (encoding && !/^[\w+/\r\n-]+={0,2}\s*$/.test(body) && "is not base64") ||
      (Buffer.byteLength(body, encoding) > MAX_CONTENT_BYTES &&
        "is over 1 MiB. Sell a larger file through a proxy");
    if (problem) context.addIssue({ code: "custom", path: ["body"], message: problem });
  });

const deliverSchema = z.discriminatedUnion(
  "type",
  [
    contentSchema,
    z.strictObject({ type: z.literal("redirect"), url: httpUrl }),
    z.strictObject({
      type: z.literal("proxy"),
      url: httpUrl.refine(hasNoCredentials, "must have no user or password. Put Authorization in headers"),
      headers: headersSchema.optional().describe("Added to each call. Their values are never shown again."),
      passSeconds: passSeconds.optional().describe("A payment also buys a pass for further calls."),
    }),
    z.strictObject({ type: z.literal("pass"), seconds: passSeconds }),
  ],
  "must have a type of content, redirect, proxy or pass",
);

const fieldsSchema = z.strictObject({
  title: plainText(200),
  description: z
    .string()
    .max(2000, "must be at most 2000 characters")
    .refine(
      (text) => text.isWellFormed() && !/[^\P{Cc}\r\n\t]/u.test(text),
      "must have no control characters",
    )
    .nullish(),
  price: z
    .string(PRICE)
    .regex(/^\d{1,9}(\.\d{1,18})?$/, PRICE)
    .describe("In whole tokens."),
  accepts: z
    .array(
      z.strictObject({
        network: plainText(128).describe("A name or a CAIP-2 id."),
        payTo: addressSchema,
        asset: plainText(128).optional().describe("An address or a symbol. Default: the network's first."),
      }),
    )
    .min(1, "must name at least one network")
    .max(10, "must have at most 10 entries"),
  deliver: deliverSchema,
  metadata: z
    .record(z.string(), z.unknown())
    .refine((fields) => Buffer.byteLength(JSON.stringify(fields)) <= MAX_METADATA_BYTES, "is over 4 KiB")
    .nullish()
    .describe("For the seller's own use. Buyers never see it."),
  maxPayments: z.int("must be a whole number").min(1, "must be at least 1").max(1_000_000_000).nullish(),
  expiresAt: momentSchema.refine((moment) => moment > new Date(), "must be in the future").nullish(),
  disabled: z.boolean().optional(),
  listed: z.boolean().optional().describe("Whether the Bazaar catalogue shows it."),
});

export const newLinkSchema = fieldsSchema.extend({
  slug: z
    .string()
    .regex(SLUG, "must be 1 to 64 letters, digits, hyphens or underscores, and start with a letter or digit")
    .optional()
    .describe("The end of its URL. Default: random."),
});

/** A field that is left out stays as it is, and `null` unsets it. */
export const linkChangeSchema = fieldsSchema.partial();

export const linkSchema = z.object({
  id: z.string(),
  url: z.string(),
  slug: z.string(),
  seller: z.string(),
  status: z.enum(["active", "disabled", "expired", "sold_out"]),
  title: z.string(),
  description: z.string().nullable(),
  price: z.string(),
  accepts: z.array(
    z.object({ network: z.string(), asset: z.string(), payTo: z.string(), amount: z.string() }),
  ),
  deliver: z
    .looseObject({ type: z.string() })
    .describe("As given, with `bytes` in place of `body`, and `headerNames` in place of `headers`."),
  metadata: z.record(z.string(), z.unknown()).nullable(),
  maxPayments: z.int().nullable(),
  expiresAt: z.iso.datetime().nullable(),
  disabled: z.boolean(),
  listed: z.boolean(),
  createdAt: z.iso.datetime(),
  payments: z.int().describe("Those that are paid."),
  pending: z.int().describe("Payments under way."),
  earnings: z
    .array(z.object({ network: z.string(), asset: z.string(), amount: z.string(), refunded: z.string() }))
    .describe("In each asset's smallest unit."),
});

export type NewLink = z.infer<typeof newLinkSchema>;
export type LinkChange = z.infer<typeof linkChangeSchema>;
export type ShownLink = z.infer<typeof linkSchema>;
