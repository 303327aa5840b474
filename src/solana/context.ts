// What the code of one Solana network shares, and what it stores in the ledger.
import type { LRUCache } from "lru-cache";
import type { Book } from "../protocol/book.js";
import type { ChainOptions } from "../protocol/chain.js";
import type { SolanaNetwork } from "../protocol/network.js";
import type { Logger } from "../telemetry/logger.js";
import type { Cluster } from "./cluster.js";
import type { SolanaUrl } from "./urls.js";
import type { Simulator } from "./verify/blockhash.js";
import type { FeePayers } from "./wallets.js";

/** What the ledger keeps of a payment. */
export interface Signed {
  /** Base64, with the fee payer's signature blank. */
  transaction: string;
  source: string;
  destination: string;
  authority: string;
  /** The transfer is made by a smart wallet, so only a trace shows it. */
  inner: boolean;
  /**
   * It calls only the Token, Memo and Compute Budget programs, as the source's owner or delegate. So once it has
   * passed a simulation, its two token accounts alone decide whether it still would.
   */
  plain: boolean;
  /** In lamports. */
  fee: string;
  exactFee: boolean;
  /** Set by a restore: the node may have sent it after the backup, so only its signature's status can tell its outcome. */
  maybeSent?: boolean;
}

/** What the ledger keeps of a transaction. */
export interface Detail {
  blockhash: string;
  /** A confirmed slot at which the blockhash was valid and the transaction had not run. */
  slot: number;
  /** In lamports. Absent when only the landed transaction can tell its fee or its outcome. */
  fee?: string;
}

export interface Context extends Pick<ChainOptions<SolanaNetwork>, "signing" | "earlierHashes"> {
  network: SolanaNetwork;
  cluster: Cluster;
  urls: SolanaUrl[];
  simulator: Simulator;
  log: Logger;
  feePayers: FeePayers;
  book: Book<Signed, Detail>;
  /** Hashes that went out too recently to send again. Forgetting one costs only an early resend. */
  justSent: LRUCache<string, true>;
}

export { unlessUnavailable } from "../protocol/errors.js";
