// Hex types, hand-written ABI encoding, and the parsers of hex fields in a request.
import { z } from "zod";

// Our calls have fixed layouts, so they are encoded by joining strings. Inside `evm/`, hex is always lower-case,
// which lets addresses, topics and words be compared as strings.

export type Hex = `0x${string}`;

export interface Call {
  to: Hex;
  data: Hex;
}

/** One 32-byte ABI word, without `0x`. */
export function word(value: bigint | number | Hex): string {
  return (typeof value === "string" ? value.slice(2) : value.toString(16)).padStart(64, "0");
}

/** The number in the 32 bytes from `byte` on, or undefined if the data ends sooner. */
export function readWord(data: Hex, byte: number): bigint | undefined {
  const digits = data.slice(2 + 2 * byte, 66 + 2 * byte);
  return digits.length < 64 ? undefined : BigInt(`0x${digits}`);
}

/** The tail of a `bytes` argument: its length, then its content padded to whole words. */
export function bytesTail(bytes: Hex): string {
  const content = bytes.slice(2);
  return word(content.length / 2) + content.padEnd(Math.ceil(content.length / 64) * 64, "0");
}

export function quantity(value: bigint | number): Hex {
  return `0x${value.toString(16)}`;
}

function hexField(pattern: RegExp, expected: string): z.ZodType<Hex> {
  const message = `must be ${expected}`;
  return z
    .string(message)
    .regex(pattern, message)
    .transform((text) => text.toLowerCase() as Hex);
}

export const addressField = hexField(/^0x[0-9a-f]{40}$/i, "an address: 0x and 40 hex digits");
export const bytes32Field = hexField(/^0x[0-9a-f]{64}$/i, "32 bytes: 0x and 64 hex digits");
export const signatureField = hexField(/^0x(?:[0-9a-f]{2}){0,8192}$/i, "at most 8192 bytes in hex, after 0x");
