import { RpcError } from "../rpc/endpoint.js";
import { type Hex, quantity } from "./abi.js";
import type { Context } from "./context.js";
import type { Log } from "./logs.js";
import { createPatience } from "./patience.js";
import type { Queued } from "./plan.js";
import { chainHeight, fetchReceipt } from "./receipts.js";
import { methodOf, transferOf } from "./schemes/index.js";
import { spentRefusal } from "./simulation.js";

/** A nonce can be spent without a log that names it. After this long without a match, that is the answer. */
const SILENCE_MS = 15_000;
/** Where every spend has its log, silence is the RPC's fault, and is waited out for as long as is bearable. */
const FAULTY_SILENCE_MS = 3_600_000;
/** The search starts a little before admission, in case a reorg has renumbered the blocks since. */
const OVERLAP = 16;

async function getLogs(context: Context, filter: object, from: number, to: number): Promise<Log[]> {
  try {
    const range = { fromBlock: quantity(from), toBlock: quantity(to) };
    return await context.rpc.call<Log[]>("eth_getLogs", [{ ...filter, ...range }]);
  } catch (error) {
    // Providers cap the range, each at its own figure.
    if (!(error instanceof RpcError) || from === to) throw error;
    const middle = Math.floor((from + to) / 2);
    return [
      ...(await getLogs(context, filter, from, middle)),
      ...(await getLogs(context, filter, middle + 1, to)),
    ];
  }
}

/**
 * For a queued payment whose nonce was seen spent at `spentBy`. Finds the transaction that spent it: the same
 * transfer is a success, and anything else a failure. When the chain does not tell yet, it stays queued.
 */
export function createSpenderSearch(
  context: Context,
): (settlement: Queued, spentBy: number) => Promise<void> {
  const { network, book, rpc } = context;
  const silences = { natural: createPatience(SILENCE_MS), faulty: createPatience(FAULTY_SILENCE_MS) };

  /** "unknown" while the transaction cannot be read, or is not deep enough. */
  async function examine(settlement: Queued, hash: Hex, head: number): Promise<"paid" | "other" | "unknown"> {
    const [method, transfer] = [methodOf(settlement), transferOf(settlement)];
    const receipt = await fetchReceipt(context, hash);
    if (!receipt?.logs.length || head - receipt.height + 1 < network.confirmations) return "unknown";
    if (method.anonymousLogs) {
      const sent = await rpc.call<{ to: Hex | null; input: Hex } | null>("eth_getTransactionByHash", [hash]);
      if (!sent) return "unknown";
      if (receipt.height <= settlement.height || !method.isMadeBy?.(settlement.signed.call, sent))
        return "other";
      // Until one of our own is confirmed, the ledger does not know which of its logs are taken.
      const pending = await book.pending();
      if (pending.some(({ attempts }) => attempts.some((attempt) => attempt.hash === hash))) return "unknown";
    }
    const nextProof = method.proofs(receipt.logs, false);
    let verdict: "other" | "unknown" = "other";
    for (let proof = nextProof(transfer); proof; proof = nextProof(transfer)) {
      if (await book.adopt(settlement, receipt, Number(proof.logIndex))) return "paid";
      if (!method.anonymousLogs) verdict = "unknown";
    }
    return verdict;
  }

  return async (settlement, spentBy) => {
    const method = methodOf(settlement);
    const silence = method.anonymousLogs ? silences.natural : silences.faulty;
    const filter = method.spendFilter(transferOf(settlement));
    const head = await chainHeight(context);
    if (head < spentBy) return;

    let conclusive = false;
    const { logRange } = network.limits;
    for (
      let from = Math.max(settlement.height - OVERLAP, 0);
      from <= spentBy && !conclusive;
      from += logRange
    ) {
      const logs = await getLogs(context, filter, from, Math.min(from + logRange - 1, spentBy));
      for (const hash of new Set(logs.map((log) => log.transactionHash))) {
        if ((await examine(settlement, hash, head)) !== "other") return silence.forget(settlement.id);
        conclusive = !method.anonymousLogs;
      }
    }
    if (conclusive || silence.hasLasted(settlement.id))
      await book.refuse([{ settlement, refusal: spentRefusal(method) }]);
  };
}
