// The headers of the 402 exchange, for links and refunds.
import type { FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import { Refusal } from "../protocol/errors.js";
import { isFields } from "../protocol/fields.js";
import type { Fields } from "../protocol/payment.js";
import { base64Json } from "../protocol/wire/json.js";
import { settleAnswer, type Verdict } from "../protocol/wire/verdict.js";
import { paymentRequired, type Quote } from "../sellers/exchange.js";
import { parseBody } from "./body.js";

/** For the API document. */
export const paymentHeaders = {
  "payment-signature": z.string().optional().describe("The x402 v2 payment."),
  "x-payment": z.string().optional().describe("The x402 v1 payment."),
};
export const paymentRequiredSchema = z
  .looseObject({})
  .describe("The terms in x402 v1. `PAYMENT-REQUIRED` has them in v2.");

export function paymentOf({ headers }: FastifyRequest): Fields | Refusal | undefined {
  const header = headers["payment-signature"] ?? headers["x-payment"];
  if (!header) return undefined;
  const malformed = new Refusal("invalid_payload", "The payment header must be a JSON object in base64.");
  try {
    const payment = parseBody(Buffer.from(String(header), "base64"));
    return isFields(payment) ? payment : malformed;
  } catch {
    return malformed;
  }
}

/** Sets `PAYMENT-REQUIRED`, and gives the body that goes with it. `why` is a refusal, or else words for a first 402. */
export async function setQuote(reply: FastifyReply, quote: Quote, why: Refusal | string): Promise<Fields> {
  const error = why instanceof Refusal ? `${why.reason}: ${why.message}` : why;
  const { header, body } = await paymentRequired(quote, error);
  reply.header("payment-required", base64Json(header));
  return body;
}

export async function askPayment(reply: FastifyReply, quote: Quote, why: Refusal | string): Promise<void> {
  reply.code(402).send(await setQuote(reply, quote, why));
}

/** Tells the payer the outcome, in the headers of both versions. */
export function setReceipt(reply: FastifyReply, verdict: Verdict, network: string): FastifyReply {
  const receipt = base64Json(settleAnswer(verdict, network));
  return reply.headers({ "payment-response": receipt, "x-payment-response": receipt });
}
