import { startRedis } from "../support/redis.js";
import { startRpcProxy } from "../support/rpc-proxy.js";
import { startStack } from "../support/stack.js";
import { EVM_BLOCK_MS, EVM_FINALITY_DEPTH, startMiner } from "./miner.js";
import { startReplicas } from "./replicas.js";
import { SETTLE_TIMEOUT_MS } from "./seller.js";

export type Family = "evm" | "solana";
export type Queue = "postgres" | "redis";
type Ground = Awaited<ReturnType<typeof startGround>>;
export type World = Awaited<ReturnType<Ground["open"]>>;

export const SOLANA_SLOT_MS = 150;

/** The chains, database and queue. Payers are funded on these before `open` starts the blocks and replicas. */
export async function startGround(queue: Queue) {
  const stack = await startStack({
    evm: { wallets: 2, finalityDepth: EVM_FINALITY_DEPTH },
    solana: { slotMs: SOLANA_SLOT_MS },
  });
  const cleanups: (() => Promise<unknown>)[] = [stack.close];

  async function proxiesOf({ proxy, rpcUrl }: typeof stack.evm | typeof stack.solana) {
    const fallback = await startRpcProxy(rpcUrl);
    cleanups.unshift(fallback.close);
    return [proxy, fallback];
  }

  async function open() {
    const redis = queue === "redis" ? await startRedis() : undefined;
    if (redis) cleanups.unshift(redis.stop);
    const proxies = { evm: await proxiesOf(stack.evm), solana: await proxiesOf(stack.solana) };
    const miner = await startMiner(stack.evm);
    cleanups.unshift(miner.stop);
    const replicas = await startReplicas(stack, {
      env: {
        REDIS_URL: redis?.url,
        SETTLE_TIMEOUT_MS: String(SETTLE_TIMEOUT_MS),
        RPC_TIMEOUT_MS: "6000",
        SOLANA_SMART_WALLETS: "true",
      },
      chains: {
        "base-sepolia": { blockTimeMs: EVM_BLOCK_MS, rpcUrls: proxies.evm.map(({ url }) => url) },
        "solana-devnet": { blockTimeMs: SOLANA_SLOT_MS, rpcUrls: proxies.solana.map(({ url }) => url) },
      },
    });
    return { stack, redis, proxies, miner, replicas };
  }

  async function close() {
    for (const cleanup of cleanups) await cleanup();
  }

  return { stack, open, close };
}
