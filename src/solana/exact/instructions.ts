import { TokenInstruction } from "@solana/spl-token";
import type { SolanaNetwork } from "../../config/network.js";
import { quoted, Refusal } from "../../protocol/errors.js";
import { isTokenProgram, programs, tokenAccountOf } from "../address.js";
import { readTransfer, type Transfer } from "../token.js";
import type { Instruction, Transaction } from "../transaction.js";
import type { FeePayers } from "../wallets.js";
import type { Terms } from "./terms.js";

interface Layout {
  /** Absent when a smart wallet makes the transfer. */
  transfer?: Instruction;
}

const BYSTANDERS = new Set<string>([programs.computeBudget, programs.memo, programs.lighthouse]);

const noTransfer = new Refusal(
  "invalid_exact_svm_payload_no_transfer_instruction",
  "The transaction has no TransferChecked instruction. Pay with one, of the Token or Token-2022 program.",
);

function isTransfer({ program, data }: Instruction): boolean {
  return isTokenProgram(program) && data[0] === TokenInstruction.TransferChecked;
}

function judgeMemo(instructions: Instruction[], memo: string | undefined): Refusal | undefined {
  if (memo === undefined) return undefined;
  const memos = instructions.filter(({ program }) => program === programs.memo);
  if (memos.length !== 1) {
    return new Refusal(
      "invalid_exact_svm_payload_memo_count",
      `The transaction has ${memos.length} Memo instructions. Include exactly one, with extra.memo as its text.`,
    );
  }
  if (memos[0]?.data.equals(Buffer.from(memo))) return undefined;
  return new Refusal(
    "invalid_exact_svm_payload_memo_mismatch",
    `The Memo instruction differs from extra.memo. Set its text to ${quoted(memo)}.`,
  );
}

function judgePrograms(
  { smartWalletPrograms }: SolanaNetwork,
  instructions: Instruction[],
): Layout | Refusal {
  const acting = instructions.filter(({ program }) => !BYSTANDERS.has(program));
  const [transfer, second] = acting.filter(isTransfer);
  if (second) {
    return new Refusal(
      "invalid_exact_svm_payload_multiple_transfers",
      "The transaction has more than one TransferChecked instruction. Pay with exactly one.",
    );
  }
  if (transfer) {
    const other = acting.find((instruction) => instruction !== transfer);
    if (!other) return { transfer };
    return new Refusal(
      "invalid_exact_svm_payload_unknown_optional_instruction",
      `Instruction ${instructions.indexOf(other)} calls ${other.program}. Beside the transfer, include only Compute Budget, Memo and Lighthouse instructions.`,
    );
  }
  if (smartWalletPrograms.length === 0 || acting.every(({ program }) => isTokenProgram(program)))
    return noTransfer;
  // The System program could make it a durable-nonce transaction, which never provably expires.
  const stranger = acting.find(
    ({ program }) => program === programs.system || !smartWalletPrograms.includes(program),
  );
  if (!stranger) return {};
  return new Refusal(
    "invalid_exact_svm_smart_wallet_program_not_allowed",
    `Instruction ${instructions.indexOf(stranger)} calls ${stranger.program}, which is not an allowed smart wallet. Use one of: ${smartWalletPrograms.join(", ")}.`,
  );
}

/** Classifies instructions by program, in any order. Programs are never in a lookup table. */
export function judgeLayout(
  network: SolanaNetwork,
  { instructions }: Transaction,
  terms: Terms,
): Layout | Refusal {
  const layout = judgePrograms(network, instructions);
  return layout instanceof Refusal ? layout : (judgeMemo(instructions, terms.memo) ?? layout);
}

function judgeTransfer(transfer: Transfer, { asset, payTo, amount }: Terms): Refusal | undefined {
  if (transfer.mint !== asset.address) {
    return new Refusal(
      "invalid_exact_svm_payload_mint_mismatch",
      `The transfer's mint is ${transfer.mint}. Pay in the required asset, ${asset.address}.`,
    );
  }
  const destination = tokenAccountOf(payTo, asset.address, transfer.program);
  if (transfer.destination !== destination) {
    return new Refusal(
      "invalid_exact_svm_payload_recipient_mismatch",
      `The transfer's destination is ${transfer.destination}. Pay to ${destination}, the associated token account of payTo.`,
    );
  }
  if (transfer.amount === amount) return undefined;
  return new Refusal(
    "invalid_exact_svm_payload_amount_mismatch",
    `The transfer's amount is ${transfer.amount}. Pay exactly ${amount}.`,
  );
}

export function spendsOurFunds(wallet: string): Refusal {
  return new Refusal(
    "invalid_exact_svm_payload_transaction_fee_payer_transferring_funds",
    `The transfer spends the funds of ${wallet}, a wallet of this facilitator. Pay from the buyer's own account.`,
  );
}

/**
 * Judges what the instructions touch, given all their `keys`, and gives the transfer if it is at the top level.
 * Our signature authorises every instruction that names our key, and an inner one can name only what its
 * outer one did.
 */
export function judgeAccounts(
  feePayers: FeePayers,
  { transaction, layout, terms }: { transaction: Transaction; layout: Layout; terms: Terms },
  keys: string[],
): Transfer | Refusal | undefined {
  const named = ({ accounts }: Instruction): string[] => accounts.map((index) => keys[index] as string);
  const transfer =
    layout.transfer && readTransfer(layout.transfer.program, named(layout.transfer), layout.transfer.data);
  if (layout.transfer && !transfer) return noTransfer;
  if (transfer && feePayers.ours.has(transfer.authority)) return spendsOurFunds(transfer.authority);

  for (const [index, instruction] of transaction.instructions.entries()) {
    const ours = named(instruction).find((address) => feePayers.ours.has(address));
    if (!ours) continue;
    return new Refusal(
      "invalid_exact_svm_payload_transaction_fee_payer_included_in_instruction_accounts",
      `Instruction ${index} names ${ours}, a wallet of this facilitator. Use it only as the fee payer.`,
    );
  }
  return transfer && (judgeTransfer(transfer, terms) ?? transfer);
}
