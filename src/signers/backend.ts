/** One key in AWS KMS or an HSM. Its calls reject with a `SignerError` whose message follows the setting's name. */
export interface Backend {
  /** How many calls may be under way at once. */
  concurrency: number;
  /** The bare point: 33 or 65 bytes on secp256k1, 32 on Ed25519. */
  publicKey(signal: AbortSignal): Promise<Uint8Array>;
  /** Called only after `publicKey` has succeeded. An ECDSA signature may be in DER, and may have a high `s`. */
  sign(payload: Uint8Array, signal: AbortSignal): Promise<Uint8Array>;
  close(): Promise<void> | void;
}
