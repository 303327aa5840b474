import { PublicKey } from "@solana/web3.js";
import bs58 from "bs58";
import { LRUCache } from "lru-cache";

export const programs = {
  token: "TokenkegQfeZyiNwAJbNbGKPFXCWuBvf9Ss623VQ5DA",
  token2022: "TokenzQdBNbLqP5VEhdkAS6EPFLC1PHnBqCXEpPxuEb",
  computeBudget: "ComputeBudget111111111111111111111111111111",
  memo: "MemoSq4gqABAXKb96qnH8TysNcWxMyWCqXgDLGmfcHr",
  lighthouse: "L2TExMFKdjpN9kozasaurPirfHy9P8sbXoAN1qA3S95",
  lookupTable: "AddressLookupTab1e1111111111111111111111111",
  system: "11111111111111111111111111111111",
} as const;

export const ADDRESS_BYTES = 32;
const ASSOCIATED_TOKEN_PROGRAM = new PublicKey("ATokenGPvbdGVxr1b2hvZbsiqW5xWH25efTNsLJA8knL");

const encoded = new LRUCache<string, string>({ max: 20_000 });
const decoded = new LRUCache<string, Buffer>({ max: 5000 });
const derived = new LRUCache<string, string>({ max: 10_000 });

export function isTokenProgram(address: string): boolean {
  return address === programs.token || address === programs.token2022;
}

/** Undefined if the text is no address. The bytes are shared, and must not be changed. */
export function bytesOfAddress(text: string): Buffer | undefined {
  if (text.length > 44) return undefined;
  const known = decoded.get(text);
  if (known) return known;
  const bytes = bs58.decodeUnsafe(text);
  if (bytes?.length !== ADDRESS_BYTES) return undefined;
  // A slice of Node's shared pool would keep the whole pool in memory.
  const own = Buffer.alloc(ADDRESS_BYTES, bytes);
  decoded.set(text, own);
  return own;
}

export const isAddress = (text: string): boolean => bytesOfAddress(text) !== undefined;

/** The base58 form of the 32 bytes at `offset`. */
export function addressAt(bytes: Buffer, offset: number): string {
  const key = bytes.toString("latin1", offset, offset + ADDRESS_BYTES);
  let address = encoded.get(key);
  if (address === undefined) {
    address = bs58.encode(bytes.subarray(offset, offset + ADDRESS_BYTES));
    encoded.set(key, address);
  }
  return address;
}

/** The associated token account. Its owner may be off the curve, as a program's vault is. */
export function tokenAccountOf(owner: string, mint: string, program: string): string {
  const key = `${owner} ${mint} ${program}`;
  let address = derived.get(key);
  if (address === undefined) {
    const seeds = [owner, program, mint].map((seed) => new PublicKey(seed).toBuffer());
    address = PublicKey.findProgramAddressSync(seeds, ASSOCIATED_TOKEN_PROGRAM)[0].toBase58();
    derived.set(key, address);
  }
  return address;
}
