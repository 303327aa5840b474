import type { Markers } from "./markers.js";
import type { Secrets } from "./secrets.js";

/** One of dev's chains, running and funded. */
export interface LocalChain {
  rpcUrl: string;
  asset: string;
  payTo: string;
  buyerPrivateKey: string;
  blockTimeMs: number;
  /** This data folder's ledger has not used the chain, or has used another one since. */
  fresh: boolean;
}

export interface LocalChainOptions {
  /** The URL of a chain that is already running. Unset: one is started. */
  rpcUrl?: string;
  secrets: Secrets;
  markers: Markers;
  /** Not to be taken by a chain, though nothing listens on it yet. */
  nodePort: number;
  onStop(step: () => unknown): void;
}

/** 1,000 USDC. */
export const BUYER_BALANCE = 1_000_000_000n;
