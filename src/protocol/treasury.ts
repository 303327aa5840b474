import type { NewTransaction } from "./book.js";

/** A signed transfer from the treasury, which has not left the process. */
export interface TopUp {
  recipient: string;
  amount: bigint;
  /** Where the recipient's balance was read. */
  height: number;
  transaction: NewTransaction<unknown>;
}

/** One network's treasury, as a chain family serves it. Amounts are in the network's smallest unit. */
export interface Treasury {
  address: string;
  /** From memory, as the last probe saw it. */
  balance(): bigint;
  /**
   * Reads the recipient's balance afresh, and signs a transfer of what `lack` makes of it. Nothing, if that is
   * zero or the read is known to be old. Throws `Unavailable` if the treasury cannot pay.
   */
  sign(recipient: string, lack: (balance: bigint) => bigint): Promise<TopUp | undefined>;
  /** Never fails: the follower resends. */
  broadcast(raw: Buffer): Promise<void>;
}
