import { LRUCache } from "lru-cache";
import { chunks } from "../async/chunks.js";
import type { MinedTransaction } from "../protocol/book.js";
import { RpcError } from "../rpc/endpoint.js";
import { type Hex, quantity } from "./abi.js";
import type { Context } from "./context.js";
import { createPatience } from "./patience.js";
import { chainHeight } from "./receipts.js";

type Header = { number: Hex; hash: Hex } | null;
type Block = [hash: string, transactions: MinedTransaction[]];
type Standing = "kept" | "removed" | "unknown";

/** A pass is bounded, so that a restart or a wave of finality is worked off without a burst of calls. */
const WATCHED_PER_PASS = 32;
const FINALIZED_PER_PASS = 256;

export function createFinalizer(context: Context): () => Promise<void> {
  const { network, book, rpc, log } = context;
  const absence = createPatience(Math.max(5 * network.blockTimeMs, 5000));
  /** Blocks that an earlier pass found in the chain. */
  const known = new LRUCache<string, true>({ max: 50_000 });

  async function finalHeight(): Promise<number> {
    try {
      const header = await rpc.call<Header>("eth_getBlockByNumber", ["finalized", false]);
      if (header) return Number(header.number);
    } catch (error) {
      if (!(error instanceof RpcError)) throw error;
    }
    return (await chainHeight(context)) - network.finalityDepth;
  }

  /** A missing block is a lagging RPC, until it has been missing for long enough to be a shorter chain. */
  async function standing(height: number, hash: string): Promise<Standing> {
    const header = await rpc.call<Header>("eth_getBlockByNumber", [quantity(height), false]);
    if (!header) return absence.hasLasted(hash) ? "removed" : "unknown";
    absence.forget(hash);
    return header.hash === hash ? "kept" : "removed";
  }

  /** Acts on what it finds. */
  async function examine([hash, transactions]: Block, isFinal: boolean): Promise<Standing> {
    const { height } = transactions[0] as MinedTransaction;
    const found = await standing(height, hash);
    if (found === "kept" && isFinal) for (const each of transactions) await book.finalize([each]);
    if (found === "removed") {
      log.warn({ height, transactions: transactions.map((each) => each.hash) }, "reorg removed transactions");
      for (const transaction of transactions) await book.reopen(transaction);
    }
    return found;
  }

  /**
   * From the top down, looks at the blocks that are new, and at known ones until one is still there: a reorg
   * that took a lower one would have taken it too. Whatever this misses is found when the block is due to be final.
   */
  async function watch(blocks: Block[]): Promise<void> {
    let anchored = false;
    let doubted = false;
    const fresh: string[] = [];
    let looks = 0;
    for (const block of blocks) {
      const isKnown = known.has(block[0]);
      if (isKnown && anchored) continue;
      const found = await examine(block, false);
      if (found === "kept" && !isKnown) fresh.push(block[0]);
      anchored ||= isKnown && found === "kept";
      doubted ||= isKnown && found === "unknown";
      if (found !== "removed" && ++looks >= WATCHED_PER_PASS) break;
    }
    if (!doubted) for (const hash of fresh) known.set(hash, true);
  }

  async function pass(): Promise<void> {
    const byHash = new Map<string, MinedTransaction[]>();
    for (const transaction of await book.unfinalized()) {
      const hash = transaction.blockHash as string;
      byHash.set(hash, [...(byHash.get(hash) ?? []), transaction]);
    }
    if (byHash.size === 0) return;
    const final = await finalHeight();
    const isFinal = ([, [first]]: Block): boolean => (first as MinedTransaction).height <= final;

    await watch([...byHash].filter((block) => !isFinal(block)));
    const due = [...byHash].filter(isFinal).reverse().slice(0, FINALIZED_PER_PASS);
    for (const some of chunks(due, 4)) await Promise.all(some.map((block) => examine(block, true)));
  }

  let running: Promise<void> | undefined;
  return () => {
    running ??= pass().finally(() => {
      running = undefined;
    });
    return running;
  };
}
