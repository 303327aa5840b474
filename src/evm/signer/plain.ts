// Tells whether the payer's own key signed a payment.
import type { Hex } from "../abi.js";
import { addressOfKey, plainForm } from "../crypto.js";
import { recoverKey } from "./recover.js";
import { recoverKeySoon } from "./thread.js";

/** A signature that a plain account could have made. Its signer is recovered when first asked for. */
export interface PlainSignature {
  /** In the 65-byte form that tokens want. */
  bytes: Hex;
  /** Whether the payer's key made it. Under load this leaves the main thread free. */
  verify(): Promise<boolean>;
  /** The same, which costs nothing once `verify` has answered. */
  verifySync(): boolean;
}

export function readPlain(digest: Hex, signature: Hex, payer: Hex): PlainSignature | undefined {
  const bytes = plainForm(signature);
  if (!bytes) return undefined;
  let isPayers: boolean | undefined;
  return {
    bytes,
    async verify() {
      isPayers ??= addressOfKey(await recoverKeySoon([digest, bytes])) === payer;
      return isPayers;
    },
    verifySync() {
      isPayers ??= addressOfKey(recoverKey([digest, bytes])) === payer;
      return isPayers;
    },
  };
}
