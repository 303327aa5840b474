/** Signing with the node's keys, by address, and what is known of their signers. `signers/health.ts` implements it. */
export interface Signing {
  /** As `Signer.sign`, but a signer's failure is thrown as `Unavailable`. */
  sign(address: string, payload: Uint8Array): Promise<Uint8Array>;
  isRemote(address: string): boolean;
  /** This process holds the signer, and it has not failed since it last passed a probe. */
  canSign(address: string): boolean;
  /** The signer fails in every worker that reports on it, so no new payment may rely on it. */
  isDown(address: string): boolean;
}

/** What the other workers say of one key's signer. Both are true if it works in some of them only. */
export interface SignerReport {
  address: string;
  works: boolean;
  fails: boolean;
}
