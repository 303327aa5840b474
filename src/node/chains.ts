import type { Config } from "../config/config.js";
import type { Chain, ChainOptions } from "../protocol/chain.js";
import type { Network } from "../protocol/network.js";
import { createSignerHealth } from "../signers/health.js";

type Options = ChainOptions<Network>;
/** A command that sends no payments can leave out the last two. */
type Parts = Pick<Options, "book" | "log" | "events"> & Partial<Pick<Options, "signing" | "earlierHashes">>;

/** Loads a chain family only when a network needs it. */
export async function createChain(network: Network, config: Config, parts: Parts): Promise<Chain> {
  const options = {
    ...parts,
    log: parts.log.child({ network: network.id }),
    signing: parts.signing ?? createSignerHealth(config, parts.log),
    earlierHashes: parts.earlierHashes ?? (async () => new Map()),
    wallets: config.wallets[network.family],
    treasury: config.treasuries[network.id],
    channelAuthorizer: config.channelAuthorizer,
    rpcTimeoutMs: config.rpcTimeoutMs,
  };
  if (network.family === "evm")
    return (await import("../evm/chain.js")).createEvmChain({ ...options, network });
  return (await import("../solana/chain.js")).createSolanaChain({ ...options, network });
}
