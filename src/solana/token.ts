// Decodes token accounts and `TransferChecked` instructions by offset, since every payment needs them.
// @solana/spl-token would add TypeScript to every install, as a peer, so only the local chain and the tests use it.
import { PublicKey, TransactionInstruction } from "@solana/web3.js";
import { addressAt, isTokenProgram } from "./address.js";
import type { Account } from "./cluster.js";

export const TOKEN_ACCOUNT_BYTES = 165;
export const TRANSFER_CHECKED = 12;
const [UNINITIALIZED, FROZEN] = [0, 2];

export interface TokenAccount {
  mint: string;
  owner: string;
  amount: bigint;
  frozen: boolean;
  delegate?: string;
  delegatedAmount: bigint;
}

export interface Transfer {
  program: string;
  source: string;
  mint: string;
  destination: string;
  authority: string;
  amount: bigint;
}

/** The fields that both token programs keep at the same offsets. */
export function readTokenAccount(account: Account | undefined): TokenAccount | undefined {
  if (!account || !isTokenProgram(account.owner) || account.data.length < TOKEN_ACCOUNT_BYTES)
    return undefined;
  const { data } = account;
  const state = data.readUInt8(108);
  if (state === UNINITIALIZED) return undefined;
  return {
    mint: addressAt(data, 0),
    owner: addressAt(data, 32),
    amount: data.readBigUInt64LE(64),
    frozen: state === FROZEN,
    delegate: data.readUInt32LE(72) === 1 ? addressAt(data, 76) : undefined,
    delegatedAmount: data.readBigUInt64LE(121),
  };
}

/** Undefined unless the instruction is a `TransferChecked`. */
export function readTransfer(
  program: string,
  accounts: (string | undefined)[],
  data: Buffer,
): Transfer | undefined {
  const [source, mint, destination, authority] = accounts;
  if (!isTokenProgram(program) || data[0] !== TRANSFER_CHECKED || data.length < 10) {
    return undefined;
  }
  if (!source || !mint || !destination || !authority) return undefined;
  return { program, source, mint, destination, authority, amount: data.readBigUInt64LE(1) };
}

/** The `TransferChecked` that `readTransfer` reads. */
export function transferInstruction(transfer: Transfer, decimals: number): TransactionInstruction {
  const data = Buffer.alloc(10);
  data.writeUInt8(TRANSFER_CHECKED);
  data.writeBigUInt64LE(transfer.amount, 1);
  data.writeUInt8(decimals, 9);
  const keys = (["source", "mint", "destination", "authority"] as const).map((role) => ({
    pubkey: new PublicKey(transfer[role]),
    isSigner: role === "authority",
    isWritable: role === "source" || role === "destination",
  }));
  return new TransactionInstruction({ programId: new PublicKey(transfer.program), keys, data });
}

/** The token program holds a delegate to its allowance, even one that also owns the account. */
export function spendable(account: TokenAccount, authority: string): bigint {
  const limited = account.delegate === authority && account.delegatedAmount < account.amount;
  return limited ? account.delegatedAmount : account.amount;
}
