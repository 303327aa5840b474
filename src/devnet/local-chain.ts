import type { Secrets } from "./secrets.js";

/** One of dev's chains, running and funded. */
export interface LocalChain {
  rpcUrl: string;
  asset: string;
  payTo: string;
  buyerPrivateKey: string;
  blockTimeMs: number;
  /** The chain has not been used from this data folder's ledger, or another has been since. */
  fresh: boolean;
}

export interface LocalChainOptions {
  /** Of a chain that is already running. Unset: one is started. */
  rpcUrl?: string;
  secrets: Secrets;
  /**
   * Each run funds an account of its own. Where the last run's has a balance, this is still that chain,
   * whatever its URL.
   */
  markers: { last?: Buffer; next: Buffer };
  onStop(step: () => unknown): void;
}

/** 1,000 USDC. */
export const BUYER_BALANCE = 1_000_000_000n;
