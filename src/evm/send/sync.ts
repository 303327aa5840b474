// Sends a transaction by `eth_sendRawTransactionSync` (EIP-7966), which answers with its receipt and so saves polling.
import { LRUCache } from "lru-cache";
import { createLimit } from "../../async/limit.js";
import type { PendingTransaction } from "../../protocol/book.js";
import type { Settlement } from "../../protocol/payment.js";
import { RpcError } from "../../rpc/endpoint.js";
import { type ChainReceipt, type RpcReceipt, readReceipt } from "../confirm/receipts.js";
import { recordReceipt } from "../confirm/record.js";
import { resendAfterMs } from "../confirm/stuck.js";
import type { Context, Detail, Signed } from "../context.js";
import { headerAt } from "../heights.js";

/** A transaction that the ledger holds, with the settlements that it carries, in order. */
export interface StoredTransaction {
  raw: Buffer;
  hash: string;
  settlements: Settlement<Signed>[];
}

/** It is only a shortcut. Whatever goes wrong, the transaction is broadcast and followed in the usual way. */
export interface SyncSender {
  isInUse(): boolean;
  /** Resolves to whether the transaction was mined and its receipt recorded. Never throws. */
  send(transaction: StoredTransaction): Promise<boolean>;
  /**
   * True while its receipt is expected, which is no longer than until it would be sent again. It stays true for a
   * moment after the receipt is recorded, since the caller may have read the ledger just before that.
   */
  isAwaited(hash: string): boolean;
}

/** Each one holds a connection for a block. */
const MAX_AT_ONCE = 16;
/** After a failure the method is left alone for a time, which grows until it works again. */
const PAUSE_MS = { first: 2000, longest: 600_000 };

export function createSyncSender(context: Context, rpcTimeoutMs: number): SyncSender {
  const { network, rpc, book, log } = context;
  const suitsChain =
    network.confirmations === 1 && !network.waitForFinality && 2 * network.blockTimeMs <= rpcTimeoutMs;
  const sentAt = new Map<string, number>();
  const justRecorded = new LRUCache<string, true>({ max: 1000, ttl: 500 });
  /** By the block hash in a receipt: whether the chain has that block. */
  const sealed = new LRUCache<string, Promise<boolean>>({ max: 16, ttl: 1000 });
  let pause = { ms: 0, until: 0 };

  const isInUse = (): boolean => suitsChain && Date.now() >= pause.until && sentAt.size < MAX_AT_ONCE;

  /** Chains with preconfirmations answer before the block is sealed, with a hash that it will not have. */
  function isSealed({ height, blockHash }: ChainReceipt): Promise<boolean> {
    const answer =
      sealed.get(`${blockHash}`) ?? headerAt(context, height).then((header) => header?.hash === blockHash);
    sealed.set(`${blockHash}`, answer);
    return answer;
  }

  /** Undefined if a follower has recorded it already. */
  async function pendingOf(hash: string): Promise<PendingTransaction<Detail> | undefined> {
    return (await book.pending()).find(({ attempts }) => attempts.some((each) => each.hash === hash));
  }

  /** Receipts are recorded one at a time, so that the first one's sellers need not wait for a whole block's. */
  const inTurn = createLimit(1);

  async function sendAndRecord({ raw, hash, settlements }: StoredTransaction): Promise<void> {
    const [answer, pending] = await Promise.all([
      rpc.tryOnce<RpcReceipt>("eth_sendRawTransactionSync", [`0x${raw.toString("hex")}`]),
      pendingOf(hash),
    ]);
    const receipt = answer.transactionHash === hash && (await readReceipt(context, hash, answer));
    if (!receipt) throw new RangeError("The answer is no receipt of this transaction in a block.");
    if (!(await isSealed(receipt))) throw new RangeError("The receipt's block is not in the chain.");
    if (pending) await inTurn(() => recordReceipt(context, pending, receipt, settlements));
  }

  function pauseAfter(error: unknown): void {
    // Sends that were under way together count as one failure.
    if (Date.now() < pause.until) return;
    const isMissing = error instanceof RpcError && error.kind === "no_method";
    const ms = isMissing ? PAUSE_MS.longest : Math.min(4 * pause.ms || PAUSE_MS.first, PAUSE_MS.longest);
    pause = { ms, until: Date.now() + ms };
  }

  return {
    isInUse,
    isAwaited: (hash) =>
      justRecorded.has(hash) || Date.now() - (sentAt.get(hash) ?? 0) < resendAfterMs(network),
    async send(transaction) {
      if (!isInUse()) return false;
      const { hash } = transaction;
      sentAt.set(hash, Date.now());
      try {
        await sendAndRecord(transaction);
        justRecorded.set(hash, true);
        pause.ms = 0;
        return true;
      } catch (err) {
        log.debug({ err, transaction: hash }, "synchronous send gave no receipt");
        pauseAfter(err);
        return false;
      } finally {
        sentAt.delete(hash);
      }
    },
  };
}
