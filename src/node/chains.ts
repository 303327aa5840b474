import type { Config } from "../config/config.js";
import type { Chain, ChainOptions } from "../protocol/chain.js";
import type { Network } from "../protocol/network.js";

/** Loads a chain family only when a network needs it. */
export async function createChain(
  network: Network,
  config: Config,
  parts: Pick<ChainOptions<Network>, "book" | "log" | "events">,
): Promise<Chain> {
  const options = {
    ...parts,
    log: parts.log.child({ network: network.id }),
    wallets: config.wallets[network.family],
    treasury: config.treasuries[network.id],
    channelAuthorizer: config.channelAuthorizer,
    rpcTimeoutMs: config.rpcTimeoutMs,
  };
  if (network.family === "evm")
    return (await import("../evm/chain.js")).createEvmChain({ ...options, network });
  return (await import("../solana/chain.js")).createSolanaChain({ ...options, network });
}
