// The answers of `/verify` and `/settle`, in x402's wire format.
import { z } from "zod";
import type { Refusal } from "../errors.js";
import type { ChannelSnapshot } from "../payment.js";
import { type Reason, reasons } from "../reasons/index.js";

/** The result of `/verify` or `/settle`. Without a refusal, the payment is valid or paid. */
export interface Verdict {
  refusal?: Refusal;
  payer?: string;
  settlementId?: string;
  transaction?: string | null;
  logIndex?: number | null;
  amount?: string;
  channelState?: ChannelSnapshot;
}

const reason = z.enum(Object.keys(reasons) as Reason[]);
/** Python's v1 seller cannot read a verdict without it. */
const payer = z.string().describe("In a refusal, who the payment claims to be from, or empty.");
const forPaymentHeader = (name: string): z.ZodOptional<z.ZodString> =>
  z.string().optional().describe(`The same as \`${name}\`, for a request with \`paymentHeader\`.`);

const channelStateSchema = z.object({
  channelId: z.string(),
  balance: z.string().describe("Deposits less refunds and withdrawals. It includes `totalClaimed`."),
  totalClaimed: z.string(),
  withdrawRequestedAt: z.number().describe("In epoch seconds, or 0."),
  refundNonce: z.string(),
});

export const verifyAnswerSchema = z.object({
  isValid: z.boolean(),
  invalidReason: reason.optional(),
  invalidMessage: z.string().optional(),
  payer,
  extra: channelStateSchema.optional().describe("For `batch-settlement`, the channel's state."),
});

export const settleAnswerSchema = z.object({
  success: z.boolean(),
  errorReason: reason.optional(),
  errorMessage: z.string().optional(),
  payer,
  transaction: z.string().describe("Empty unless the payment succeeded or is `settlement_pending`."),
  network: z.string().describe("As the caller named it."),
  amount: z.string().optional(),
  extra: z
    .object({
      settlementId: z.string(),
      logIndex: z.number().optional().describe("On EVM, the block-wide index of the payment's Transfer log."),
      transaction: z.string().optional().describe("For a refusal, the transaction that carried the payment."),
      channelState: channelStateSchema.optional().describe("After a deposit or a refund of a channel."),
    })
    .optional(),
  txHash: forPaymentHeader("transaction"),
  networkId: forPaymentHeader("network"),
  error: forPaymentHeader("errorReason"),
});

type SettleAnswer = z.infer<typeof settleAnswerSchema>;

export function verifyAnswer({
  refusal,
  payer = "",
  channelState,
}: Verdict): z.infer<typeof verifyAnswerSchema> {
  return {
    isValid: !refusal,
    invalidReason: refusal?.reason,
    invalidMessage: refusal?.message,
    payer,
    extra: channelState,
  };
}

export function settleAnswer(verdict: Verdict, network: string): SettleAnswer {
  const { refusal, payer = "", settlementId, amount, channelState } = verdict;
  const hash = verdict.transaction ?? undefined;
  // Sellers read a hash in `transaction` as "paid" or "ask again", so other refusals keep theirs in `extra`.
  const shown = !refusal || refusal.reason === "settlement_pending";
  return {
    success: !refusal,
    errorReason: refusal?.reason,
    errorMessage: refusal?.message,
    payer,
    transaction: shown ? (hash ?? "") : "",
    network,
    amount,
    extra: settlementId
      ? {
          settlementId,
          logIndex: verdict.logIndex ?? undefined,
          transaction: shown ? undefined : hash,
          channelState,
        }
      : undefined,
  };
}

/** Adds the names that the first draft of x402 had, which the official Java client still reads. */
export function withDraftNames(answer: SettleAnswer): SettleAnswer {
  return { ...answer, txHash: answer.transaction, networkId: answer.network, error: answer.errorReason };
}
