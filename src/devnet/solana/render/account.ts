import bs58 from "bs58";
import { addressAt, TOKEN_PROGRAM } from "../chain/address.js";
import { decodeLookupTable } from "../chain/lookup-table.js";
import type { Account } from "../chain/runtime.js";
import type { ReadAccount } from "../chain/state.js";
import { decimalsOf, decodeHolding } from "../chain/token.js";

interface AccountFormat {
  encoding: "binary" | "base58" | "base64" | "jsonParsed";
  dataSlice?: { offset: number; length: number } | null;
}

export function renderAccount(
  account: Account | null,
  format: AccountFormat,
  read: ReadAccount,
): object | null {
  if (!account?.lamports) return null;
  const { lamports, owner, executable, data } = account;
  return {
    data: (format.encoding === "jsonParsed" && parseData(account, read)) || encodeData(data, format),
    executable,
    lamports: Number(lamports),
    owner,
    rentEpoch: 2 ** 64,
    space: data.length,
  };
}

export function renderTokenAmount(amount: bigint, decimals: number): object {
  const digits = String(amount).padStart(decimals + 1, "0");
  const point = digits.length - decimals;
  const uiAmountString = `${digits.slice(0, point)}.${digits.slice(point)}`.replace(/\.?0*$/, "");
  return { amount: String(amount), decimals, uiAmount: Number(uiAmountString), uiAmountString };
}

function encodeData(whole: Buffer, { encoding, dataSlice }: AccountFormat): string | [string, string] {
  const data = dataSlice ? whole.subarray(dataSlice.offset, dataSlice.offset + dataSlice.length) : whole;
  if (encoding === "base64" || encoding === "jsonParsed") return [data.toString("base64"), "base64"];
  const text = data.length > 128 ? "error: data too large for bs58 encoding" : bs58.encode(data);
  return encoding === "binary" ? text : [text, "base58"];
}

/** Parses lookup tables, mints and token accounts, the last two without their Token-2022 extensions. */
function parseData(account: Account, read: ReadAccount): object | undefined {
  const space = account.data.length;
  const table = decodeLookupTable(account);
  if (table) return { program: "address-lookup-table", parsed: { type: "lookupTable", info: table }, space };
  const parsed = parseMint(account) ?? parseTokenAccount(account, read);
  return (
    parsed && { program: account.owner === TOKEN_PROGRAM ? "spl-token" : "spl-token-2022", parsed, space }
  );
}

/** An address behind a four-byte flag. */
function optionalAddress(data: Buffer, offset: number): string | undefined {
  return data[offset] ? addressAt(data, offset + 4) : undefined;
}

function parseMint(account: Account): object | undefined {
  const decimals = decimalsOf(account);
  if (decimals === undefined) return undefined;
  const { data } = account;
  const info = {
    decimals,
    freezeAuthority: optionalAddress(data, 46) ?? null,
    isInitialized: true,
    mintAuthority: optionalAddress(data, 0) ?? null,
    supply: String(data.readBigUInt64LE(36)),
  };
  return { type: "mint", info };
}

function parseTokenAccount(account: Account, read: ReadAccount): object | undefined {
  const holding = decodeHolding(account, read);
  if (!holding) return undefined;
  const { data } = account;
  const { mint, owner, amount, decimals } = holding;
  const delegate = optionalAddress(data, 72);
  const info = {
    closeAuthority: optionalAddress(data, 129),
    delegate,
    delegatedAmount: delegate && renderTokenAmount(data.readBigUInt64LE(121), decimals),
    isNative: data[109] === 1,
    mint,
    owner,
    state: data[108] === 2 ? "frozen" : "initialized",
    tokenAmount: renderTokenAmount(amount, decimals),
  };
  return { type: "account", info };
}
