import { LRUCache } from "lru-cache";
import type { MinedTransaction } from "../protocol/book.js";
import { RpcError } from "../rpc/endpoint.js";
import { type Hex, quantity } from "./abi.js";
import type { Context } from "./context.js";
import { createPatience } from "./patience.js";
import { chainHeight } from "./receipts.js";

type Header = { number: Hex; hash: Hex } | null;

export function createFinalizer(context: Context): () => Promise<void> {
  const { network, book, rpc, log } = context;
  const absence = createPatience(Math.max(5 * network.blockTimeMs, 5000));
  /** Blocks that were found in the chain, together with all of ours below them. */
  const vouched = new LRUCache<string, true>({ max: 10_000 });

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
  async function standing(height: number, hash: string): Promise<"kept" | "removed" | "unknown"> {
    const header = await rpc.call<Header>("eth_getBlockByNumber", [quantity(height), false]);
    if (!header) return absence.hasLasted(hash) ? "removed" : "unknown";
    absence.forget(hash);
    return header.hash === hash ? "kept" : "removed";
  }

  return async () => {
    const blocks = new Map<string, MinedTransaction[]>();
    for (const transaction of await book.unfinalized()) {
      const hash = transaction.blockHash as string;
      blocks.set(hash, [...(blocks.get(hash) ?? []), transaction]);
    }
    if (blocks.size === 0) return;
    const final = await finalHeight();

    // From the top down. A block that is still there and was vouched for answers for those below it, but
    // none is finalized without a look of its own.
    let covered = false;
    const kept: string[] = [];
    for (const [hash, transactions] of blocks) {
      const { height } = transactions[0] as MinedTransaction;
      if (covered && height > final && vouched.has(hash)) continue;
      const found = await standing(height, hash);
      if (found === "removed") {
        log.warn(
          { height, transactions: transactions.map((each) => each.hash) },
          "reorg removed transactions",
        );
        for (const transaction of transactions) await book.reopen(transaction);
      }
      if (found !== "kept") {
        kept.length = 0;
        vouched.clear();
        continue;
      }
      covered ||= vouched.has(hash);
      kept.push(hash);
      if (height <= final) await book.finalize(transactions);
    }
    for (const hash of kept) vouched.set(hash, true);
  };
}
