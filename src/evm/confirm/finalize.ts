// Watches mined transactions until their blocks are final, and reopens those that a reorg removes.
import { LRUCache } from "lru-cache";
import { chunks } from "../../async/chunks.js";
import type { MinedTransaction } from "../../protocol/book.js";
import type { Context } from "../context.js";
import { askEachUrl, finalHeight, headerAt } from "../heights.js";
import { createAncestry } from "./ancestry.js";

type Block = [hash: string, transactions: MinedTransaction[]];
type BlockStatus = "kept" | "removed" | "unknown";

/** A pass is bounded, so that a restart, or many blocks becoming final at once, causes no burst of calls. */
const WATCHED_PER_PASS = 32;
const FINALIZED_PER_PASS = 256;
/** Each half of a pass asks for no more headers after this long, which a rate limit can make a few. */
const HEADERS_MS = 2000;

export function createFinalizer(context: Context): () => Promise<void> {
  const { book, rpc, log } = context;
  /** Blocks that an earlier pass found in the chain. */
  const known = new LRUCache<string, true>({ max: 50_000 });
  const ancestry = createAncestry(context);
  /** Blocks that this pass has found in the chain, and their ancestors. They need no further call. */
  let kept = new Set<string>();

  /** A missing block may be a node that is behind. Only another block at its height, seen twice, is a reorg. */
  async function statusOf(height: number, hash: string): Promise<BlockStatus> {
    if (kept.has(hash)) return "kept";
    let header = await headerAt(context, height);
    if (!header && rpc.urls.length > 1)
      header = (await askEachUrl(context, (each) => headerAt(each, height))).find(Boolean) ?? null;
    if (!header?.hash) return "unknown";
    if (header.hash === hash) return "kept";
    return (await headerAt(context, height))?.hash === header.hash ? "removed" : "unknown";
  }

  /** Finalizes a block's transactions if it is final and still in the chain, and reopens them if it was removed. */
  async function checkBlock([hash, transactions]: Block, isFinal: boolean): Promise<BlockStatus> {
    const { height } = transactions[0] as MinedTransaction;
    const found = await statusOf(height, hash);
    if (found === "kept") ancestry.addLine(kept, hash);
    if (found === "kept" && isFinal) for (const each of transactions) await book.finalize([each]);
    if (found === "removed") {
      log.warn({ height, transactions: transactions.map((each) => each.hash) }, "reorg removed transactions");
      for (const transaction of transactions) await book.reopen(transaction);
    }
    return found;
  }

  /**
   * Checks known blocks from the highest down, until one is still in the chain: a reorg that removed a lower block
   * would have removed that one too. False if that could not be established.
   */
  async function checkKnown(blocks: Block[]): Promise<boolean> {
    let unread = 0;
    for (const block of blocks) {
      const found = await checkBlock(block, false);
      if (found === "kept" || (found === "unknown" && ++unread >= WATCHED_PER_PASS)) break;
    }
    return unread === 0;
  }

  /** New blocks become known only after the known ones were checked, so that they cannot hide a reorg below them. */
  async function checkForReorg(blocks: Block[]): Promise<void> {
    const isChecked = await checkKnown(blocks.filter(([hash]) => known.has(hash)));
    const ends = Date.now() + HEADERS_MS;
    let headers = 0;
    for (const block of blocks.filter(([hash]) => !known.has(hash))) {
      if (!kept.has(block[0]) && (++headers > WATCHED_PER_PASS || Date.now() >= ends)) continue;
      if ((await checkBlock(block, false)) === "kept" && isChecked) known.set(block[0], true);
    }
  }

  /** The highest block goes first and alone, since it usually vouches for all the rest. */
  async function finalizeDue([highest, ...rest]: Block[]): Promise<void> {
    if (!highest) return;
    await checkBlock(highest, true);
    const ends = Date.now() + HEADERS_MS;
    for (const some of chunks(rest, 4)) {
      const now = Date.now() < ends ? some : some.filter(([hash]) => kept.has(hash));
      await Promise.all(now.map((block) => checkBlock(block, true)));
    }
  }

  async function pass(): Promise<void> {
    const byHash = new Map<string, MinedTransaction[]>();
    for (const transaction of await book.unfinalized()) {
      const hash = transaction.blockHash as string;
      byHash.set(hash, [...(byHash.get(hash) ?? []), transaction]);
    }
    if (byHash.size === 0) return;
    const lowest = ([...byHash.values()].at(-1) as [MinedTransaction])[0].height;
    let final = await finalHeight(context);
    // Finalizing erases the signed payments, which a reorg would need to resend, so the height is read twice.
    if (lowest <= final) final = Math.min(final, await finalHeight(context));
    const isFinal = ([, [first]]: Block): boolean => (first as MinedTransaction).height <= final;

    kept = new Set();
    for (const hash of await ancestry.findInChain(
      [...byHash.values()].map(([first]) => first as MinedTransaction),
    ))
      ancestry.addLine(kept, hash);
    await checkForReorg([...byHash].filter((block) => !isFinal(block)));
    await finalizeDue([...byHash].filter(isFinal).slice(-FINALIZED_PER_PASS));
  }

  let running: Promise<void> | undefined;
  return () => {
    running ??= pass().finally(() => {
      running = undefined;
    });
    return running;
  };
}
