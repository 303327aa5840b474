// Checks a transaction's top-level instructions: they must pay the seller, and use our wallet only for the fee.
import { quoted, Refusal } from "../../../protocol/errors.js";
import type { SolanaNetwork } from "../../../protocol/network.js";
import { isTokenProgram, programs, tokenAccountOf } from "../../address.js";
import { readTransfer, TRANSFER_CHECKED, type Transfer } from "../../token.js";
import type { Instruction, Transaction } from "../../transaction.js";
import type { Terms } from "./terms.js";

interface Layout {
  /** Absent when a smart wallet makes the transfer. */
  transfer?: Instruction;
  /** Set if it calls a program that is not among the configured smart wallets. */
  objection?: Refusal;
}

const AUXILIARY_PROGRAMS = new Set<string>([programs.computeBudget, programs.memo, programs.lighthouse]);

/**
 * Lighthouse's instructions 2 to 15 only read the accounts that they name. 0 and 1 make an account pay or receive
 * rent, and 16 hands its accounts to another program.
 */
const LIGHTHOUSE_ASSERTIONS = { first: 2, last: 15 };

const noTransfer = new Refusal(
  "invalid_exact_svm_payload_no_transfer_instruction",
  "The transaction has no TransferChecked instruction. Pay with one, of the Token or Token-2022 program.",
);

function isTransfer({ program, data }: Instruction): boolean {
  return isTokenProgram(program) && data[0] === TRANSFER_CHECKED;
}

function isAssertion({ program, data: [tag = 0] }: Instruction): boolean {
  return (
    program === programs.lighthouse && tag >= LIGHTHOUSE_ASSERTIONS.first && tag <= LIGHTHOUSE_ASSERTIONS.last
  );
}

function checkMemo(instructions: Instruction[], memo: string | undefined): Refusal | undefined {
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

function checkPrograms(
  { smartWalletPrograms }: SolanaNetwork,
  instructions: Instruction[],
): Layout | Refusal {
  const main = instructions.filter(({ program }) => !AUXILIARY_PROGRAMS.has(program));
  const [transfer, second] = main.filter(isTransfer);
  if (second) {
    return new Refusal(
      "invalid_exact_svm_payload_multiple_transfers",
      "The transaction has more than one TransferChecked instruction. Pay with exactly one.",
    );
  }
  if (transfer) {
    const other = main.find((instruction) => instruction !== transfer);
    if (!other) return { transfer };
    return new Refusal(
      "invalid_exact_svm_payload_unknown_optional_instruction",
      `Instruction ${instructions.indexOf(other)} calls ${other.program}. Beside the transfer, include only Compute Budget, Memo and Lighthouse instructions.`,
    );
  }
  if (main.every(({ program }) => isTokenProgram(program))) return noTransfer;

  const notAllowed = (unlisted: Instruction): Refusal =>
    smartWalletPrograms.length === 0
      ? noTransfer
      : new Refusal(
          "invalid_exact_svm_smart_wallet_program_not_allowed",
          `Instruction ${instructions.indexOf(unlisted)} calls ${unlisted.program}, which is not an allowed smart wallet. Use one of: ${smartWalletPrograms.join(", ")}.`,
        );
  // No setting allows these. The System program could make it a durable-nonce transaction, which never provably
  // expires, and what a token program does at the top level is not in the trace.
  const barred = main.find(({ program }) => program === programs.system || isTokenProgram(program));
  if (barred) return notAllowed(barred);
  const unlisted = main.find(({ program }) => !smartWalletPrograms.includes(program));
  return { objection: unlisted && notAllowed(unlisted) };
}

/** Classifies instructions by program, in any order. Programs are never in a lookup table. */
export function checkLayout(
  network: SolanaNetwork,
  { instructions }: Transaction,
  terms: Terms,
): Layout | Refusal {
  const layout = checkPrograms(network, instructions);
  if (layout instanceof Refusal) return layout;
  const refusal = checkMemo(instructions, terms.memo);
  return refusal ? (layout.objection ?? refusal) : layout;
}

function checkTransfer(transfer: Transfer, { mint, payTo, amount }: Terms): Refusal | undefined {
  if (transfer.mint !== mint) {
    return new Refusal(
      "invalid_exact_svm_payload_mint_mismatch",
      `The transfer's mint is ${transfer.mint}. Pay in the required asset, ${mint}.`,
    );
  }
  const destination = tokenAccountOf(payTo, mint, transfer.program);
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

interface Parts {
  transaction: Transaction;
  layout: Layout;
  terms: Terms;
}

/**
 * Refuses a transaction that names one of `wallets`, given all its `keys`. Our signature authorises every
 * instruction that names our key, and an inner one can name only what its outer one did.
 */
export function checkWallets(
  wallets: ReadonlySet<string>,
  { transaction, layout }: Parts,
  keys: string[],
): Refusal | undefined {
  const authority = keys[layout.transfer?.accounts[3] ?? -1];
  if (authority && wallets.has(authority)) return spendsOurFunds(authority);

  for (const [index, instruction] of transaction.instructions.entries()) {
    // Phantom asserts on the lamports of the fee payer, which is account 0.
    const named = isAssertion(instruction)
      ? instruction.accounts.filter((at) => at !== 0)
      : instruction.accounts;
    const ours = named.map((at) => keys[at] as string).find((address) => wallets.has(address));
    if (!ours) continue;
    return new Refusal(
      "invalid_exact_svm_payload_transaction_fee_payer_included_in_instruction_accounts",
      `Instruction ${index} names ${ours}, a wallet of this facilitator. Use it only as the fee payer.`,
    );
  }
  return undefined;
}

/**
 * Checks the instructions' accounts, whatever the configuration, and gives the transfer if it is at the top level.
 */
export function checkAccounts(parts: Parts, keys: string[]): Transfer | Refusal | undefined {
  const { transaction, layout, terms } = parts;
  const named = layout.transfer?.accounts.map((index) => keys[index]) ?? [];
  const transfer = layout.transfer && readTransfer(layout.transfer.program, named, layout.transfer.data);
  if (layout.transfer && !transfer) return noTransfer;
  const refusal = checkWallets(new Set([transaction.feePayer]), parts, keys);
  return refusal ?? (transfer && (checkTransfer(transfer, terms) ?? transfer));
}
