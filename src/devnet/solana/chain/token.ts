import { addressAt, TOKEN_2022_PROGRAM, TOKEN_PROGRAM } from "./address.js";
import type { Account } from "./runtime.js";
import type { ReadAccount } from "./state.js";

const MINT = { bytes: 82, type: 1, initializedAt: 45 };
const HOLDING = { bytes: 165, type: 2, initializedAt: 108 };

export interface Holding {
  mint: string;
  owner: string;
  programId: string;
  amount: bigint;
  decimals: number;
}

/** A Token-2022 account with extensions is longer, and names its type in the byte after the 165th. */
function is(kind: typeof MINT, { owner, data }: Account): boolean {
  if (owner !== TOKEN_PROGRAM && owner !== TOKEN_2022_PROGRAM) return false;
  const extended = owner === TOKEN_2022_PROGRAM && data[HOLDING.bytes] === kind.type;
  return (data.length === kind.bytes || extended) && data[kind.initializedAt] !== 0;
}

/** `undefined` unless the account is a mint. */
export function decimalsOf(account: Account | null): number | undefined {
  return account && is(MINT, account) ? account.data[44] : undefined;
}

/** `undefined` unless the account is a token account whose mint exists. */
export function decodeHolding(account: Account | null, read: ReadAccount): Holding | undefined {
  if (!account || !is(HOLDING, account)) return undefined;
  const { data, owner: programId } = account;
  const mint = addressAt(data);
  const decimals = decimalsOf(read(mint));
  if (decimals === undefined) return undefined;
  return { mint, owner: addressAt(data, 32), programId, amount: data.readBigUInt64LE(64), decimals };
}
