import bs58 from "bs58";
import { bytesOfAddress } from "./address.js";
import { verifyEd25519 } from "./ed25519.js";
import { SIGNATURE_BYTES, type Transaction } from "./transaction.js";

/** The first signer after the fee payer whose signature a validator would reject. */
export async function findBadSigner({ keys, signatures, message }: Transaction): Promise<string | undefined> {
  for (const [index, signature] of signatures.entries()) {
    const address = keys[index] as string;
    if (index > 0 && !(await isSignedBy(address, message, signature))) return address;
  }
  return undefined;
}

/** Whether `hash` is the fee payer's signature of this transaction, and so one of the ids that it can have. */
export async function isHashOf({ feePayer, message }: Transaction, hash: string): Promise<boolean> {
  return isSignedBy(feePayer, message, Buffer.from(bs58.decode(hash)));
}

function isSignedBy(address: string, message: Buffer, signature: Buffer): boolean | Promise<boolean> {
  const key = bytesOfAddress(address);
  return key !== undefined && signature.length === SIGNATURE_BYTES && verifyEd25519(signature, message, key);
}

/**
 * The transaction with the fee payer's signature, which is also its hash. A remote signer may give another signature
 * each time, so these bytes may be sent only once the ledger has stored them.
 */
export function withFeePayerSignature(
  { bytes }: Transaction,
  signature: Uint8Array,
): { hash: string; raw: Buffer } {
  const raw = Buffer.from(bytes);
  raw.set(signature, 1);
  return { hash: bs58.encode(signature), raw };
}
