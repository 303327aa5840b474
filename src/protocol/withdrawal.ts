import type { NewTransaction } from "./book.js";

/** A signed transfer of a wallet's coin that has not been broadcast yet. */
export interface Withdrawal {
  /** In the network's smallest unit. */
  amount: bigint;
  transaction: NewTransaction<unknown>;
}

/** Empties retired wallets, as a chain family does it. */
export interface Withdrawals {
  /**
   * Signs a transfer of all that the wallet holds, less what its fee may cost. Throws `SetupError` if that is nothing,
   * or if `to` is no place for the coin, and `Unavailable` if a retry may help.
   */
  sign(wallet: string, to: string): Promise<Withdrawal>;
  /** Never rejects: if the broadcast fails, the chain's `follow` sends it again. */
  broadcast(raw: Buffer): Promise<void>;
  /** Whether a mined transaction moved the coin. Undefined if the RPC does not show it yet. */
  succeeded(hash: string): Promise<boolean | undefined>;
}
