import { isUtf8 } from "node:buffer";
import bs58 from "bs58";
import { addressAt, SYSTEM_PROGRAM, TOKEN_2022_PROGRAM, TOKEN_PROGRAM } from "../chain/address.js";
import type { InnerInstructions } from "../chain/runtime.js";
import type { Instruction } from "../chain/wire.js";
import { renderTokenAmount } from "./account.js";

type Call = Instruction & { stackHeight?: number };

/** An instruction's type, the names of its accounts in order, and the fields in its data. */
type Layout = [type: string, accounts: string[], fields?: (data: Buffer) => object];

const amount = (data: Buffer): object => ({ amount: String(data.readBigUInt64LE(1)) });
const tokenAmount = (data: Buffer): object => ({
  tokenAmount: renderTokenAmount(data.readBigUInt64LE(1), data.readUInt8(9)),
});
const u64 = (data: Buffer, offset: number): number => Number(data.readBigUInt64LE(offset));

const SYSTEM: Record<number, Layout> = {
  0: [
    "createAccount",
    ["source", "newAccount"],
    (data) => ({ lamports: u64(data, 4), space: u64(data, 12), owner: addressAt(data, 20) }),
  ],
  1: ["assign", ["account"], (data) => ({ owner: addressAt(data, 4) })],
  2: ["transfer", ["source", "destination"], (data) => ({ lamports: u64(data, 4) })],
  8: ["allocate", ["account"], (data) => ({ space: u64(data, 4) })],
};

const TOKEN: Record<number, Layout> = {
  3: ["transfer", ["source", "destination", "authority"], amount],
  4: ["approve", ["source", "delegate", "owner"], amount],
  5: ["revoke", ["source", "owner"]],
  7: ["mintTo", ["mint", "account", "mintAuthority"], amount],
  8: ["burn", ["account", "mint", "authority"], amount],
  9: ["closeAccount", ["account", "destination", "owner"]],
  12: ["transferChecked", ["source", "mint", "destination", "authority"], tokenAmount],
  13: ["approveChecked", ["source", "mint", "delegate", "owner"], tokenAmount],
  14: ["mintToChecked", ["mint", "account", "mintAuthority"], tokenAmount],
  15: ["burnChecked", ["account", "mint", "authority"], tokenAmount],
  18: ["initializeAccount3", ["account", "mint"], (data) => ({ owner: addressAt(data, 1) })],
  21: ["getAccountDataSize", ["mint"]],
  22: ["initializeImmutableOwner", ["account"]],
};

const CREATE_ACCOUNTS = ["source", "account", "wallet", "mint", "systemProgram", "tokenProgram"];
const ASSOCIATED_TOKEN: Record<number, Layout> = {
  0: ["create", CREATE_ACCOUNTS],
  1: ["createIdempotent", CREATE_ACCOUNTS],
};

/** A token authority followed by more accounts is shown as a multisig, under another name. */
const MULTISIG: Record<string, string> = {
  authority: "multisigAuthority",
  owner: "multisigOwner",
  mintAuthority: "multisigMintAuthority",
};

function parse(layout: Layout | undefined, accounts: string[], data: Buffer): object | undefined {
  if (!layout || accounts.length < layout[1].length) return undefined;
  const [type, names, fields] = layout;
  const signers = accounts.slice(names.length);
  const named = names.flatMap((name, index): [string, unknown][] => {
    const multisig = signers.length > 0 && MULTISIG[name];
    if (!multisig) return [[name, accounts[index]]];
    return [
      [multisig, accounts[index]],
      ["signers", signers],
    ];
  });
  try {
    return { type, info: { ...Object.fromEntries(named), ...fields?.(data) } };
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

type Parser = [program: string, parse: (accounts: string[], data: Buffer) => object | string | undefined];

const token: Parser = ["spl-token", (accounts, data) => parse(TOKEN[data[0] ?? -1], accounts, data)];
const PARSERS: Record<string, Parser> = {
  [SYSTEM_PROGRAM]: ["system", (accounts, data) => parse(SYSTEM[data[0] ?? -1], accounts, data)],
  [TOKEN_PROGRAM]: token,
  [TOKEN_2022_PROGRAM]: token,
  ATokenGPvbdGVxr1b2hvZbsiqW5xWH25efTNsLJA8knL: [
    "spl-associated-token-account",
    (accounts, data) => parse(ASSOCIATED_TOKEN[data[0] ?? 0], accounts, data),
  ],
  MemoSq4gqABAXKb96qnH8TysNcWxMyWCqXgDLGmfcHr: [
    "spl-memo",
    (_, data) => (isUtf8(data) ? data.toString() : undefined),
  ],
};

/**
 * Parsed when `keys` are given, else with account indexes. A validator parses more instructions than
 * those above; the rest come out as it shows those of an unknown program.
 */
export function renderInstruction(call: Call, keys?: string[]): object {
  const { programIndex, data, stackHeight = 1 } = call;
  if (!keys)
    return { programIdIndex: programIndex, accounts: call.accounts, data: bs58.encode(data), stackHeight };
  const programId = keys[programIndex] as string;
  const accounts = call.accounts.map((index) => keys[index] as string);
  const [program, parser] = PARSERS[programId] ?? [];
  const parsed = parser?.(accounts, data);
  return parsed === undefined
    ? { programId, accounts, data: bs58.encode(data), stackHeight }
    : { program, programId, parsed, stackHeight };
}

export function renderInnerInstructions(groups: InnerInstructions[], keys?: string[]): object[] {
  return groups.map(({ index, instructions }) => ({
    index,
    instructions: instructions.map((call) => renderInstruction(call, keys)),
  }));
}
