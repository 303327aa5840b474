import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { attachNode } from "../test/support/node.js";
import { type Env, startProcess } from "../test/support/process.js";
import { type Stack, startStack } from "../test/support/stack.js";
import { waitFor } from "../test/support/wait.js";
import { type LoadOptions, load, type Target } from "./load.js";
import { startCountingProxy } from "./proxy.js";

export type Family = "evm" | "solana";
export type Arena = Awaited<ReturnType<typeof startArena>>;

export interface ArenaOptions {
  blockTimeMs?: number;
  /** On EVM. */
  finalityDepth?: number;
  /** Added to each RPC request. */
  rpcDelayMs?: number;
}

const PAYERS = 200;
const PRICE = 10_000n;
const BLOCK_MS = { evm: 1000, solana: 400 };
/** Anvil's default of 30 million would cap a one-second block at 590 payments. */
const BLOCK_GAS = 150_000_000;
const ANVIL_FINALITY_DEPTH = 64;
const SOLANA_FINALITY_SLOTS = 32;
const FINALIZE_TIMEOUT_MS = 120_000;

async function evmMarket({ evm }: Stack, blockTimeMs: number) {
  const [buyers, payTo] = [await evm.buyers(PAYERS, 10n ** 12n), evm.newAddress()];
  await evm.mint([payTo], 1n);
  const validBefore = BigInt(Math.floor(Date.now() / 1000) + 3600);
  return {
    chain: evm,
    keys: { EVM_PRIVATE_KEYS: evm.wallets[0].privateKey },
    sign: async (count: number) =>
      Array.from({ length: count }, (_, index) =>
        evm.pay(buyers[index % PAYERS], { payTo, authorization: { validBefore } }),
      ),
    received: () => evm.balanceOf(payTo),
    skipToFinality: () => evm.client.mine({ blocks: ANVIL_FINALITY_DEPTH + 2, interval: 0 }),
    pause: () => evm.client.setIntervalMining({ interval: 0 }),
    resume: () => evm.client.setIntervalMining({ interval: blockTimeMs / 1000 }),
  };
}

async function solanaMarket({ solana }: Stack) {
  const [buyers, payTo] = [solana.buyers(PAYERS, 10n ** 12n), solana.seller()];
  return {
    chain: solana,
    keys: { SOLANA_PRIVATE_KEYS: solana.wallet.privateKey },
    /** With the chain paused, so that the time spent signing does not age the blockhash. */
    async sign(count: number) {
      solana.pause();
      const blockhash = await solana.blockhash();
      const signed = Array.from({ length: count }, (_, index) =>
        solana.pay(buyers[index % PAYERS], { payTo, blockhash }),
      );
      return Promise.all(signed).finally(solana.resume);
    },
    received: () => solana.balanceOf(payTo),
    skipToFinality: () => solana.advance(SOLANA_FINALITY_SLOTS + 2),
    pause: solana.pause,
    resume: solana.resume,
  };
}

/** A fresh chain and database, with funded payers and one hot wallet, behind the counting proxy. */
export async function startArena(family: Family, options: ArenaOptions = {}) {
  const { blockTimeMs = BLOCK_MS[family], finalityDepth = ANVIL_FINALITY_DEPTH, rpcDelayMs = 20 } = options;
  const name = family === "evm" ? "base-sepolia" : "solana-devnet";
  const stack = await startStack(
    family === "evm"
      ? { evm: { blockTimeMs, finalityDepth, args: [`--gas-limit=${BLOCK_GAS}`] } }
      : { solana: { slotMs: blockTimeMs } },
  );
  const market = await (family === "evm" ? evmMarket(stack, blockTimeMs) : solanaMarket(stack));
  const proxy = await startCountingProxy(market.chain.rpcUrl, rpcDelayMs);
  const running = [];

  function targetOf(child, ...otherPids: number[]) {
    running.push(child);
    return { ...child, pids: [child.pid, ...otherPids], countCalls: proxy.countCalls };
  }
  const sign = async (count: number) => (await market.sign(count)).map(({ body }) => JSON.stringify(body));

  return {
    stack,
    sign,
    /** Stops the blocks. Even an empty one costs Anvil the hashing of its whole state. */
    pause: market.pause,
    resume: market.resume,

    /** Its CPU time includes that of its Postgres. */
    async startTollkeeper(env?: Env) {
      const [{ pid: backend }] = await stack.sql(
        "SELECT pid FROM pg_stat_activity WHERE backend_type = 'checkpointer'",
      );
      const postmaster = Number(readFileSync(`/proc/${backend}/stat`, "utf8").split(") ")[1].split(" ")[1]);
      return targetOf(
        await stack.startNode({ env, chains: { [name]: { blockTimeMs, rpcUrls: [proxy.url] } } }),
        postmaster,
      );
    },

    async startPeer() {
      const script = fileURLToPath(new URL("peer.ts", import.meta.url));
      const env = { ...market.keys, RPC_URL: proxy.url };
      const child = startProcess(process.execPath, ["--import", "tsx", script], { cwd: process.cwd(), env });
      return targetOf(await attachNode(child, { ready: false }));
    },

    /** Settles the payments, and checks on chain that every success was paid. */
    async settle(target: Target, bodies: string[], options: LoadOptions) {
      const before = await market.received();
      const result = await load(target, "/settle", bodies, options);
      const paid = Number(((await market.received()) - before) / PRICE);
      assert.ok(paid >= result.count, `${result.count} successes, but only ${paid} payments on chain`);
      return { ...result, chargedAndRefused: paid - result.count };
    },

    /** Makes the chain final and waits for the ledger to follow, after which a node has no work left. */
    async finalize() {
      await market.skipToFinality();
      const open = "SELECT FROM settlements WHERE status NOT IN ('finalized', 'failed') LIMIT 1";
      await waitFor("finality", async () => (await stack.sql(open)).length === 0, FINALIZE_TIMEOUT_MS);
    },

    async gasUsed(hashes: Iterable<string>) {
      let gas = 0;
      for (const hash of hashes)
        gas += Number((await stack.evm.client.getTransactionReceipt({ hash })).gasUsed);
      return gas;
    },

    async close() {
      await Promise.all(running.map((child) => child.stop()));
      await proxy.close();
      await stack.close();
    },
  };
}
