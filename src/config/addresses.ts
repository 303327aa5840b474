import bs58 from "bs58";
import { SetupError } from "../protocol/errors.js";

const EVM_ADDRESS = /^0x[0-9a-f]{40}$/i;

/** Solana's addresses, program ids and hashes all have this form. */
export function isBase58Of32Bytes(text: string): boolean {
  return bs58.decodeUnsafe(text)?.length === 32;
}

export function evmAddress(text: string): `0x${string}` {
  if (!EVM_ADDRESS.test(text)) throw new SetupError("must be an EVM address: 0x and 40 hex digits");
  return text.toLowerCase() as `0x${string}`;
}

export function solanaAddress(text: string): string {
  if (!isBase58Of32Bytes(text)) throw new SetupError("must be a Solana address: 32 bytes in base58");
  return text;
}

export function anyAddress(text: string): string {
  if (EVM_ADDRESS.test(text)) return text.toLowerCase();
  if (isBase58Of32Bytes(text)) return text;
  throw new SetupError("must be an EVM address (0x and 40 hex digits) or a Solana address (base58)");
}
