// ECDSA recovery. The worker thread loads this file too, so it imports nothing else.
import secp256k1 from "secp256k1";

// `secp256k1` is libsecp256k1 where a prebuilt binary fits the machine, and pure JavaScript elsewhere.

/** In hex: a digest, and a signature of 65 bytes whose `v` is 27 or 28. */
export type SignedDigest = [digest: string, signature: string];

/** The signer's public key, as 64 bytes in hex without `0x`. Undefined if no key can have made the signature. */
export function recoverKey([digest, signature]: SignedDigest): string | undefined {
  const bytes = Buffer.from(digest.slice(2) + signature.slice(2), "hex");
  const [message, rs, v] = [bytes.subarray(0, 32), bytes.subarray(32, 96), bytes.readUInt8(96)];
  const key = Buffer.allocUnsafe(65);
  try {
    secp256k1.ecdsaRecover(rs, v - 27, message, false, key);
  } catch {
    return undefined;
  }
  return key.toString("hex", 1);
}
