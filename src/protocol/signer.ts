/** Signs with one key, wherever that key is kept. */
export interface Signer {
  /** Lower-case on EVM, base58 on Solana. */
  address: string;
  /** The key is outside this process, so signing takes time, can fail, and may give another signature each time. */
  remote: boolean;
  /**
   * On EVM it takes a 32-byte digest, and gives 65 bytes: `r`, a low `s`, and the recovery id, 0 or 1. On Solana it
   * takes the message, and gives 64 bytes. The signature is valid for `address`. It rejects only with a `SignerError`.
   */
  sign(payload: Uint8Array): Promise<Uint8Array>;
}

/** `misconfigured` lasts until the operator changes something. The other kinds may pass by themselves. */
export type SignerFault = "unreachable" | "timeout" | "throttled" | "bad_signature" | "misconfigured";

/** The message is for the operator, not for callers. It names the setting and the cause, and holds no secret. */
export class SignerError extends Error {
  constructor(
    readonly kind: SignerFault,
    message: string,
  ) {
    super(message);
  }
}
