import bs58 from "bs58";
import { LRUCache } from "lru-cache";

export const SYSTEM_PROGRAM = "11111111111111111111111111111111";
export const TOKEN_PROGRAM = "TokenkegQfeZyiNwAJbNbGKPFXCWuBvf9Ss623VQ5DA";
export const TOKEN_2022_PROGRAM = "TokenzQdBNbLqP5VEhdkAS6EPFLC1PHnBqCXEpPxuEb";

// Base58 takes quadratic time, and the same few addresses come up in every call.
const texts = new LRUCache<string, string>({ max: 20_000 });
const keys = new LRUCache<string, Uint8Array>({ max: 20_000 });

/** The 32 bytes at `offset`, in base58. */
export function addressAt(bytes: Buffer, offset = 0): string {
  const raw = bytes.toString("latin1", offset, offset + 32);
  let text = texts.get(raw);
  if (text === undefined) {
    text = bs58.encode(bytes.subarray(offset, offset + 32));
    texts.set(raw, text);
  }
  return text;
}

export function isAddress(text: string): boolean {
  return keys.has(text) || (text.length <= 44 && bs58.decodeUnsafe(text)?.length === 32);
}

export function addressBytes(address: string): Uint8Array {
  let bytes = keys.get(address);
  if (bytes === undefined) {
    // LiteSVM aborts the process on a key of another length.
    if (!isAddress(address)) throw new Error(`"${address}" is not a Solana address`);
    bytes = bs58.decode(address);
    keys.set(address, bytes);
  }
  return bytes;
}
