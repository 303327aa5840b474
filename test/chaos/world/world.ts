import { readFileSync } from "node:fs";
import type { Anvil } from "../../../src/devnet/evm/anvil.js";
import { startAnvil } from "../../../src/devnet/evm/index.js";
import { provisionSafe } from "../../support/evm/smart-wallet.js";
import { startRpcProxy } from "../../support/rpc/proxy.js";
import { ADMIN_TOKEN } from "../../support/sellers.js";
import { startKms } from "../../support/signers/kms.js";
import { startStack } from "../../support/stack.js";
import { startRedis } from "../../support/storage/redis.js";
import type { Evidence } from "../audit/evidence.js";
import { NODE_AUTHORIZER } from "../shops.js";
import { createBlockhashes } from "./blockhashes.js";
import { watchBroadcasts } from "./broadcasts.js";
import { EVM_BLOCK_MS, EVM_FINALITY_DEPTH, startMiner } from "./miner.js";
import { pastReadsBetweenBlocks } from "./past-reads.js";
import { startReplicas } from "./replicas.js";
import { SETTLE_TIMEOUT_MS } from "./seller.js";

export type Family = "evm" | "solana";
export type Queue = "postgres" | "redis";
export type Ground = Awaited<ReturnType<typeof startGround>>;
export type World = Awaited<ReturnType<Ground["open"]>>;

const SOLANA_SLOT_MS = 150;

const shippedAssets = (name: string): object[] =>
  JSON.parse(readFileSync(new URL(`../../../chains/${name}.json`, import.meta.url), "utf8")).assets;

/**
 * Anvil hashes its whole state for each block, which late in a long run takes as long as the block. It skips that on
 * a fork, so a long run's chain is a fork of an empty one.
 */
const asForkOf = ({ rpcUrl }: Anvil) => ({
  args: [`--fork-url=${rpcUrl}`, "--no-storage-caching", "--no-rate-limit"],
});

/** The chains, database and queue. Payers are funded on these before `open` starts the blocks and replicas. */
export async function startGround(queue: Queue, isLong: boolean) {
  const origin = isLong ? await startAnvil() : undefined;
  const closeOrigin = async () => origin?.close();
  const stack = await startStack({
    evm: { wallets: 2, finalityDepth: EVM_FINALITY_DEPTH, ...(origin && asForkOf(origin)) },
    solana: { slotMs: SOLANA_SLOT_MS },
  }).catch((error) => closeOrigin().then(() => Promise.reject(error)));
  const cleanups: (() => Promise<unknown>)[] = [stack.close, closeOrigin];
  const blockhashes = createBlockhashes(stack.solana, SOLANA_SLOT_MS);
  const safes = await provisionSafe(stack.evm.client).catch((error) =>
    close().then(() => Promise.reject(error)),
  );

  async function proxiesOf({ proxy, rpcUrl }: typeof stack.evm | typeof stack.solana) {
    const fallback = await startRpcProxy(rpcUrl);
    cleanups.unshift(fallback.close);
    return [proxy, fallback];
  }

  async function open() {
    const redis = queue === "redis" ? await startRedis() : undefined;
    if (redis) cleanups.unshift(redis.stop);
    const proxies = { evm: await proxiesOf(stack.evm), solana: await proxiesOf(stack.solana) };
    proxies.evm[0].serveSyncSends();
    const miner = await startMiner(stack.evm);
    cleanups.unshift(miner.stop);
    const scheduler = pastReadsBetweenBlocks(miner.exclusively);
    for (const proxy of isLong ? proxies.evm : []) proxy.scheduleBy(scheduler);
    const chains: Record<string, Record<string, unknown>> = {
      "base-sepolia": {
        blockTimeMs: EVM_BLOCK_MS,
        rpcUrls: proxies.evm.map(({ url }) => url),
        factories: [safes.factory],
      },
      "solana-devnet": { blockTimeMs: SOLANA_SLOT_MS, rpcUrls: proxies.solana.map(({ url }) => url) },
    };
    const minimums: Evidence["minimums"] = [];

    /** For each replica, from its next start. */
    function raiseMinimum(amount: bigint) {
      minimums.push({ at: Date.now(), amount: String(amount) });
      for (const [name, chain] of Object.entries(chains))
        chain.assets = shippedAssets(name).map((asset) => ({ ...asset, minAmount: String(amount) }));
    }

    const onBroadcast = watchBroadcasts([...proxies.evm, ...proxies.solana]);
    const kms = await startKms();
    cleanups.push(kms.close);
    kms.set({ varied: true });
    /** With its address, so that a replica can start while the signer is away. */
    function inKms(family: Family, { privateKey }: { privateKey: string }) {
      const { uri, address } = kms.addKey(family, privateKey);
      return `${uri}?address=${address}`;
    }
    const [remoteWallet, localWallet] = stack.evm.wallets;
    const env = {
      ADMIN_TOKEN,
      ...kms.env,
      EVM_PRIVATE_KEYS: localWallet.privateKey,
      EVM_SIGNERS: inKms("evm", remoteWallet),
      SOLANA_PRIVATE_KEYS: undefined,
      SOLANA_SIGNERS: inKms("solana", stack.solana.wallet),
      CHANNEL_AUTHORIZER_KEY: inKms("evm", NODE_AUTHORIZER),
      REDIS_URL: redis?.url,
      SETTLE_TIMEOUT_MS: String(SETTLE_TIMEOUT_MS),
      RPC_TIMEOUT_MS: "6000",
      SOLANA_SMART_WALLETS: "true",
    };
    const replicas = await startReplicas(stack, { env, chains }, isLong);
    return { stack, redis, kms, proxies, miner, replicas, blockhashes, onBroadcast, minimums, raiseMinimum };
  }

  async function close() {
    for (const cleanup of cleanups) await cleanup();
  }

  return { stack, blockhashes, safes, open, close };
}
