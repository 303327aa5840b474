import { setTimeout as sleep } from "node:timers/promises";
import { type Hex, toHex } from "viem";
import type { TestEvm } from "../../support/evm/chain.js";
import type { Transfer } from "../audit/evidence.js";
import { evmTransfers } from "../audit/read-evm.js";
import type { Random } from "../random.js";

export const EVM_BLOCK_MS = 200;
export const EVM_FINALITY_DEPTH = 16;
/** How far behind a faulty RPC's state may be. */
export const LONGEST_LAG_BLOCKS = 60;

/** Makes Anvil's blocks, so that none is mined between noting what a reorg will remove and removing it. */
export async function startMiner(evm: TestEvm) {
  const { client } = evm;
  const rpc = <T>(method: string, ...params: unknown[]) =>
    client.request({ method, params } as never) as Promise<T>;
  const orphaned: Transfer[] = [];
  let [height, timestamp] = [0, 0];
  let baseFee: bigint | undefined;
  let running = true;

  let turn: Promise<unknown> = Promise.resolve();
  function exclusively<T>(step: () => Promise<T>) {
    const result = turn.then(step);
    turn = result.catch(() => {});
    return result;
  }

  async function mine() {
    if (baseFee) await client.setNextBlockBaseFeePerGas({ baseFeePerGas: baseFee });
    // Left to itself, Anvil's clock falls behind with each reorg. But it refuses a time before its last block's, and
    // it may still mine blocks that the funding asked for after automining is turned off.
    const time = Math.max(timestamp, Math.floor(Date.now() / 1000));
    await rpc("evm_mine", time).catch((error) =>
      /lower than previous block/.test(error.details) ? rpc("evm_mine") : Promise.reject(error),
    );
    const block = await client.getBlock();
    [height, timestamp] = [Number(block.number), Number(block.timestamp)];
  }

  await client.setAutomine(false);
  // What was set up must be final, and older than any stale read.
  for (let block = 0; block <= EVM_FINALITY_DEPTH + LONGEST_LAG_BLOCKS; block++) await mine();
  const mining = (async () => {
    while (running) await Promise.all([exclusively(mine), sleep(EVM_BLOCK_MS)]);
  })();

  /** Of the removed transactions, some return to the mempool and some are forgotten. */
  async function replaceBlocks(snapshot: Hex, depth: number, random: Random) {
    const numbers = Array.from({ length: depth }, (_, index) => height - depth + 1 + index);
    const blocks = await Promise.all(
      numbers.map((number) => rpc<{ transactions: Hex[] }>("eth_getBlockByNumber", toHex(number), false)),
    );
    const hashes = blocks.flatMap(({ transactions }) => transactions);
    const raws = await Promise.all(hashes.map((hash) => rpc<Hex>("eth_getRawTransactionByHash", hash)));
    const removed = await evmTransfers(evm, height - depth + 1, height);
    orphaned.push(...removed);
    if (!(await rpc("evm_revert", snapshot))) throw new Error("Anvil has lost the snapshot for a reorg");
    for (let block = 0; block < depth; block++) await mine();
    const returning = random.pick([0, 0.5, 1]);
    for (const raw of raws)
      if (random.chance(returning)) await rpc("eth_sendRawTransaction", raw).catch(() => {});
    return removed.filter(({ ours }) => ours).length;
  }

  /** By a snapshot, because on a fork `anvil_reorg` keeps the storage slots that the removed blocks first wrote. */
  async function reorg(depth: number, random: Random) {
    const [snapshot, base] = await exclusively(async () => [await rpc<Hex>("evm_snapshot"), height] as const);
    while (running && height < base + depth) await sleep(20);
    return exclusively(() => replaceBlocks(snapshot, height - base, random));
  }

  return {
    orphaned,
    height: () => height,
    /** Runs a step by itself, and between two blocks. */
    exclusively,
    /** Until it is called with nothing. */
    holdBaseFee(wei?: bigint) {
      baseFee = wei;
    },
    /** Lets so many blocks be mined, then replaces them. Resolves to how many of our transfers they held. One at a time. */
    reorg,
    /** Empties the mempool. Resolves to how many transactions it held. */
    forgetMempool: () =>
      exclusively(async () => {
        const { pending, queued } = await client.getTxpoolStatus();
        await rpc("anvil_dropAllTransactions");
        return pending + queued;
      }),
    stop() {
      running = false;
      return mining;
    },
  };
}
