// Schemas for the fields that the `/v1` routes and the operator's commands share.
import { z } from "zod";
import { anyAddress } from "../config/addresses.js";
import { parsedBy } from "../config/chain-schema.js";

/** Text that Postgres, a terminal and a header can all hold as it is. */
export const plainText = (max: number): z.ZodString =>
  z
    .string()
    .trim()
    .min(1, "must not be empty")
    .max(max, `must be at most ${max} characters`)
    .refine((text) => text.isWellFormed() && !/\p{Cc}/u.test(text), "must have no control characters");

/** Lower-case on EVM, as the ledger has it. */
export const addressSchema = z.string().transform(parsedBy(anyAddress));

export const modeSchema = z.enum(["test", "live"]);

export const momentTextSchema = z.union(
  [z.iso.datetime({ offset: true }), z.iso.date()],
  "must be a date such as 2030-01-31, or a time such as 2030-01-31T12:00:00Z",
);

export const momentSchema = momentTextSchema.transform((text) => new Date(text));
