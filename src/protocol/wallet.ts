import type { Signer } from "./signer.js";

export interface KeyHolder {
  /** Lower-case on EVM, base58 on Solana. */
  address: string;
  /** 32 bytes: a secp256k1 key or an Ed25519 seed. A remote key has none, nor has an API-only process. */
  secret?: Uint8Array;
  /** Set by `openSigners`, if this process signs with the key. */
  signer?: Signer;
}

export interface Wallet extends KeyHolder {
  /** The node no longer picks it to send. It still finishes its transactions, and sends payments that name it. */
  retired: boolean;
}
