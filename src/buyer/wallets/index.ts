import type { KeyPair } from "../../config/private-keys.js";
import { createEvents } from "../../protocol/events.js";
import type { Network } from "../../protocol/network.js";
import { createLogger } from "../../telemetry/logger.js";
import type { BuyerConfig } from "../config.js";
import type { Wallet } from "./wallet.js";

export interface Wallets {
  /** The network's family must have a key. */
  on(network: Network): Promise<Wallet>;
  close(): Promise<void>;
}

/** A family's SDK takes a second to load, so it is loaded only when it is first needed. */
export function createWallets({ keys, rpcTimeoutMs }: BuyerConfig): Wallets {
  const opened = new Map<string, Promise<Wallet>>();

  async function open(network: Network): Promise<Wallet> {
    const key = keys[network.family] as KeyPair;
    // Standard output belongs to the body, or to the MCP host.
    const options = { network, rpcTimeoutMs, events: createEvents(), log: createLogger("silent") };
    return network.family === "evm"
      ? (await import("./evm.js")).openEvmWallet(network, key, options)
      : (await import("./solana.js")).openSolanaWallet(network, key, options);
  }

  return {
    on(network) {
      const wallet = opened.get(network.id) ?? open(network);
      opened.set(network.id, wallet);
      return wallet;
    },
    async close() {
      await Promise.allSettled([...opened.values()].map(async (wallet) => (await wallet).rpc.close()));
    },
  };
}
