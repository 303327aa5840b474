import { createHash } from "node:crypto";
import { Refusal } from "../../protocol/errors.js";
import type { Claim, Payment, PaymentRequest } from "../../protocol/payment.js";
import type { Context } from "../context.js";
import { type Fee, feeOf } from "../fee.js";
import { resolveKeys } from "../lookup.js";
import { findBadSigner } from "../signatures.js";
import { parseTransaction, type Transaction } from "../transaction.js";
import { createCheck } from "./check.js";
import { judgeAccounts, judgeLayout } from "./instructions.js";
import { readTerms, type Terms } from "./terms.js";

const BASE64 = /^[\w+/-]+={0,2}$/;

const sha256 = (data: Buffer | string): string => createHash("sha256").update(data).digest("hex");

function readTransaction(value: unknown): Transaction | Refusal {
  if (typeof value !== "string" || !BASE64.test(value)) {
    return new Refusal(
      "invalid_payload",
      "payload.transaction is missing or not base64. Set it to the partially signed transaction, in base64.",
    );
  }
  return parseTransaction(Buffer.from(value, "base64"));
}

/** Whether we are the ones asked to pay the fee, and whether we are willing. */
function judgeSponsorship(
  { network, feePayers }: Context,
  transaction: Transaction,
  terms: Terms,
): Fee | Refusal {
  const { maxFee, signers } = network.limits;
  const named = terms.feePayer ?? transaction.feePayer;
  if (!feePayers.has(named)) {
    return new Refusal(
      "invalid_exact_svm_fee_payer_not_managed_by_facilitator",
      `The fee payer ${named} is not a wallet of this facilitator. Set extra.feePayer to ${feePayers.advertised()}.`,
    );
  }
  if (transaction.feePayer !== named) {
    return new Refusal(
      "invalid_exact_svm_fee_payer_mismatch",
      `The transaction's fee payer is ${transaction.feePayer}. Build it with extra.feePayer, ${named}.`,
    );
  }
  if (transaction.signatures.length > signers) {
    return new Refusal(
      "invalid_exact_svm_payload_excessive_signers",
      `The transaction needs ${transaction.signatures.length} signatures. Use at most ${signers}, the fee payer's included.`,
    );
  }
  const fee = feeOf(transaction);
  if (fee instanceof Refusal || fee.lamports <= maxFee) return fee;
  return new Refusal(
    "invalid_exact_svm_payload_transaction_instructions_compute_price_instruction_too_high",
    `The transaction can cost ${fee.lamports} lamports, and the most allowed is ${maxFee}. Lower its compute unit price or limit.`,
  );
}

export function createExact(context: Context): (request: PaymentRequest) => Claim | Refusal {
  const check = createCheck(context);

  return (request) => {
    const transaction = readTransaction(request.payload.transaction);
    if (transaction instanceof Refusal) return transaction;
    const terms = readTerms(context.network, request);
    if (terms instanceof Refusal) return terms;
    const fee = judgeSponsorship(context, transaction, terms);
    if (fee instanceof Refusal) return fee;
    const forged = findBadSigner(transaction);
    if (forged) {
      return new Refusal(
        "invalid_exact_svm_payload_signature_invalid",
        `The signature of ${forged} is missing or wrong. Every signer but the fee payer must sign the final message.`,
      );
    }
    const layout = judgeLayout(context.network, transaction, terms);
    if (layout instanceof Refusal) return layout;

    // The buyer can put anything in the fee payer's slot, and nothing may depend on it.
    transaction.signatures[0]?.fill(0);
    const key = sha256(transaction.message);
    const proposal = { key, phase: request.phase, transaction, terms, fee, layout };
    const { keys, lookups } = transaction;
    const transfer = lookups.length === 0 ? judgeAccounts(context.feePayers, proposal, keys) : undefined;
    if (transfer instanceof Refusal) return transfer;

    async function checkWithLookups(): Promise<Payment | Refusal> {
      const resolved = await resolveKeys(context.cluster, proposal.transaction);
      if (resolved instanceof Refusal) return resolved;
      const found = judgeAccounts(context.feePayers, proposal, resolved);
      return found instanceof Refusal ? found : check(proposal, resolved, found);
    }

    const authority = layout.transfer?.accounts[3];
    return {
      key,
      terms: sha256(JSON.stringify([key, terms.asset.address, terms.payTo, `${terms.amount}`, terms.memo])),
      payer: authority === undefined ? undefined : keys[authority],
      check: lookups.length === 0 ? () => check(proposal, keys, transfer) : checkWithLookups,
    };
  };
}
