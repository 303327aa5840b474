// Finds the transaction that spent a queued payment's nonce. Anyone can submit a signed payment, so that
// transaction may have paid the seller, and then it proves a success.
import { LRUCache } from "lru-cache";
import type { Hex } from "../abi.js";
import { readContract } from "../calls.js";
import { settleMadeStep } from "../channels/spender.js";
import type { Context } from "../context.js";
import { askEachUrl, confirmedHeight, headerAt, isConfirmed } from "../heights.js";
import type { Log } from "../logs.js";
import { methodOf, transferOf } from "../schemes/index.js";
import type { Queued } from "../send/batches.js";
import { spentRefusal } from "../verify/simulation.js";
import { type BlockTransaction, createBlockSearch, lastBlockBefore, OVERLAP } from "./block-search.js";
import { getLogs } from "./log-search.js";
import { faultOf } from "./outcomes.js";
import { fetchReceipt } from "./receipts.js";

/** "unknown" while the transaction cannot be read, or lacks its confirmations. */
type Finding = "paid" | "other" | "unknown";

/** Settles the payment if the transaction made its transfer. `sent` is needed where logs name no nonce. */
async function settleIfPaid(
  context: Context,
  settlement: Queued,
  hash: Hex,
  sent?: BlockTransaction,
): Promise<Finding> {
  const { book, network } = context;
  const [method, transfer] = [methodOf(settlement), transferOf(settlement)];
  const receipt = await fetchReceipt(context, hash);
  if (!receipt || !(await isConfirmed(context, receipt, await confirmedHeight(context)))) return "unknown";
  // A nonce is not spent without a log, so a receipt that should have one and has none is incomplete.
  if (!sent && receipt.logs.length === 0) return "unknown";

  const nextProof = method.proofs(receipt.logs, false);
  const proofs: Log[] = [];
  for (let proof = nextProof(transfer); proof; proof = nextProof(transfer)) proofs.push(proof);
  if (sent) {
    const evidence = { transfers: proofs.length, tokens: network.assets.map(({ address }) => address) };
    if (!method.isMadeBy?.(settlement.signed.call, sent, evidence)) return "other";
    // If it is our own pending transaction, the ledger does not know yet which logs belong to other payments.
    const pending = await book.pending();
    if (pending.some(({ attempts }) => attempts.some((attempt) => attempt.hash === hash))) return "unknown";
  }
  for (const proof of proofs)
    if (await book.adopt(settlement, receipt, Number(proof.logIndex))) return "paid";
  return "other";
}

/** For methods that log the nonce: that log names the transaction. Until it is found, the result is "unknown". */
async function searchLogs(
  context: Context,
  settlement: Queued,
  filter: object,
  spentBy: number,
): Promise<Finding> {
  const { logRange } = context.network.limits;
  for (let from = Math.max(settlement.height - OVERLAP, 0); from <= spentBy; from += logRange) {
    const [log] = await getLogs(context, filter, from, Math.min(from + logRange - 1, spentBy));
    if (log) return settleIfPaid(context, settlement, log.transactionHash);
  }
  return "unknown";
}

/**
 * For a queued payment whose nonce was seen spent at `spentBy`. Finds the transaction that spent it: the same
 * transfer is a success, and anything else a failure. While the chain does not tell, it stays queued.
 */
export function createSpenderSearch(
  context: Context,
): (settlement: Queued, spentBy: number) => Promise<void> {
  const { book, rpc } = context;
  const searchBlocks = createBlockSearch(context);

  const spentIn = new LRUCache<string, { height: number; hash: Hex }>({ max: 10_000, ttl: 3_600_000 });

  /** A block at which the nonce reads as spent. The search stays valid while that block is in the chain. */
  async function blockOfSpending(
    settlement: Queued,
    height: number,
  ): Promise<{ height: number; hash: Hex } | undefined> {
    const known = spentIn.get(settlement.id);
    if (known) return known;
    const [method, transfer] = [methodOf(settlement), transferOf(settlement)];
    const header = await headerAt(context, height);
    const word = header && (await readContract(rpc, method.reads(transfer)[0], height));
    if (!header || !word || !method.isSpent(transfer, BigInt(word))) return undefined;
    spentIn.set(settlement.id, { height, hash: header.hash });
    return { height, hash: header.hash };
  }

  /** For methods that log no nonce: checks every transaction whose calldata contains the payment's arguments. */
  async function searchCalls(settlement: Queued, calldataPart: string, spentBy: number): Promise<Finding> {
    const { id, height, createdAt, expiresAt } = settlement;
    const block = await blockOfSpending(settlement, spentBy);
    if (!block || block.height > (await confirmedHeight(context))) return "unknown";
    const candidates = await searchBlocks({
      name: id + block.hash,
      top: await lastBlockBefore(context, expiresAt.getTime(), height, block.height),
      after: { height, time: createdAt.getTime() },
      matches: ({ input }) => input.includes(calldataPart),
    });
    if (!candidates) return "unknown";
    if ((await headerAt(context, block.height))?.hash !== block.hash) {
      spentIn.delete(id);
      return "unknown";
    }
    let finding: Finding = "other";
    for (const sent of candidates) {
      const found = await settleIfPaid(context, settlement, sent.hash, sent);
      if (found === "paid") return found;
      if (found === "unknown") finding = found;
    }
    return finding;
  }

  return async (settlement, spentBy) => {
    const { plan } = settlement.signed;
    if (plan) return settleMadeStep(context, settlement, plan, spentBy);
    const method = methodOf(settlement);
    const search = method.spendSearch(transferOf(settlement), settlement.signed.call);
    const findings =
      "calldata" in search
        ? [await searchCalls(settlement, search.calldata, spentBy)]
        : [await searchLogs(context, settlement, search.filter, spentBy)];
    if ("filter" in search && findings[0] === "unknown" && rpc.urls.length > 1)
      findings.push(
        ...(await askEachUrl(context, (each) => searchLogs(each, settlement, search.filter, spentBy))),
      );
    if (findings.includes("other") && !findings.includes("paid"))
      await book.refuse([{ settlement, refusal: spentRefusal(method), fault: faultOf(settlement) }]);
  };
}
