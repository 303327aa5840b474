// The first half of verifying, which needs no RPC call: parses a request into a `Claim`. check.ts is the second.
import { hash } from "node:crypto";
import { Refusal } from "../../protocol/errors.js";
import type { Claim, Payment, PaymentRequest } from "../../protocol/payment.js";
import type { Context } from "../context.js";
import { type Fee, feeOf } from "../fee.js";
import { resolveKeys } from "../lookup.js";
import { checkAccounts, checkLayout, checkWallets } from "../schemes/exact/instructions.js";
import { checkAsset, readTerms, type Terms } from "../schemes/exact/terms.js";
import { findBadSigner } from "../signatures.js";
import { parseTransaction, type Transaction } from "../transaction.js";
import { createCheck } from "./check.js";

const BASE64 = /^[\w+/-]+={0,2}$/;

const sha256 = (data: Buffer | string): string => hash("sha256", data);

function readTransaction(value: unknown): Transaction | Refusal {
  if (typeof value !== "string" || !BASE64.test(value)) {
    return new Refusal(
      "invalid_payload",
      "payload.transaction is missing or not base64. Set it to the partially signed transaction, in base64.",
    );
  }
  return parseTransaction(Buffer.from(value, "base64"));
}

function checkFeePayer({ feePayers }: Context, named: string): Refusal | undefined {
  if (feePayers.has(named)) return undefined;
  return new Refusal(
    "invalid_exact_svm_fee_payer_not_managed_by_facilitator",
    `The fee payer ${named} is not a wallet of this facilitator. Set extra.feePayer to ${feePayers.advertised()}.`,
  );
}

function checkLimits(
  { network }: Context,
  transaction: Transaction,
  fee: Fee | Refusal,
): Refusal | undefined {
  const { maxFee, signers } = network.limits;
  if (transaction.signatures.length > signers) {
    return new Refusal(
      "invalid_exact_svm_payload_excessive_signers",
      `The transaction needs ${transaction.signatures.length} signatures. Use at most ${signers}, the fee payer's included.`,
    );
  }
  if (fee instanceof Refusal || fee.lamports <= maxFee) return undefined;
  return new Refusal(
    "invalid_exact_svm_payload_transaction_instructions_compute_price_instruction_too_high",
    `The transaction can cost ${fee.lamports} lamports, and the most allowed is ${maxFee}. Lower its compute unit price or limit.`,
  );
}

async function checkSigners(
  transaction: Transaction,
  { feePayer = transaction.feePayer }: Terms,
): Promise<Refusal | undefined> {
  if (transaction.feePayer !== feePayer) {
    return new Refusal(
      "invalid_exact_svm_fee_payer_mismatch",
      `The transaction's fee payer is ${transaction.feePayer}. Build it with extra.feePayer, ${feePayer}.`,
    );
  }
  const forged = await findBadSigner(transaction);
  if (!forged) return undefined;
  return new Refusal(
    "invalid_exact_svm_payload_signature_invalid",
    `The signature of ${forged} is missing or wrong. Every signer but the fee payer must sign the final message.`,
  );
}

/**
 * A refusal that depends on the configuration becomes the claim's objection, since the payment may have been
 * settled under another. Only what no configuration would accept is refused outright.
 */
export function createRead(context: Context): (request: PaymentRequest) => Promise<Claim | Refusal> {
  const { cluster, feePayers, network } = context;
  const check = createCheck(context);

  return async (request) => {
    const transaction = readTransaction(request.payload.transaction);
    if (transaction instanceof Refusal) return transaction;
    const terms = readTerms(request);
    if (terms instanceof Refusal) return terms;

    const asset = checkAsset(network, terms);
    const fee = feeOf(transaction);
    let objection =
      (asset instanceof Refusal ? asset : undefined) ??
      checkFeePayer(context, terms.feePayer ?? transaction.feePayer) ??
      checkLimits(context, transaction, fee);
    if (fee instanceof Refusal) return objection ?? fee;
    const layout = (await checkSigners(transaction, terms)) ?? checkLayout(network, transaction, terms);
    if (layout instanceof Refusal) return objection ?? layout;

    const parts = { transaction, terms, layout };
    const { keys, lookups } = transaction;
    objection ??= layout.objection;
    if (lookups.length === 0) objection ??= checkWallets(feePayers.ours, parts, keys);
    const transfer = lookups.length === 0 ? checkAccounts(parts, keys) : undefined;
    if (transfer instanceof Refusal) return objection ?? transfer;

    // The buyer can put anything in place of the fee payer's signature, and nothing may depend on it.
    transaction.signatures[0]?.fill(0);
    const key = sha256(transaction.message);

    const checkOnChain = async (): Promise<Payment | Refusal> => {
      if (objection) return objection;
      if (asset instanceof Refusal) return asset;
      const candidate = { key, phase: request.phase, transaction, terms: { ...terms, asset }, fee };
      if (lookups.length === 0) return check(candidate, keys, transfer);
      const resolved = await resolveKeys(cluster, transaction);
      if (resolved instanceof Refusal) return resolved;
      const found = checkWallets(feePayers.ours, parts, resolved) ?? checkAccounts(parts, resolved);
      return found instanceof Refusal ? found : check(candidate, resolved, found);
    };

    const authority = layout.transfer?.accounts[3];
    return {
      key,
      terms: sha256(JSON.stringify([key, terms.mint, terms.payTo, `${terms.amount}`, terms.memo])),
      payer: authority === undefined ? undefined : keys[authority],
      objection,
      check: checkOnChain,
    };
  };
}
