// Finds the transaction that made a queued claim, settle or refund: another step of ours, or somebody else's call.
import { Refusal } from "../../protocol/errors.js";
import { channelReason } from "../../protocol/reasons/channels.js";
import { OVERLAP } from "../confirm/block-search.js";
import { getLogs } from "../confirm/log-search.js";
import { fetchReceipt } from "../confirm/receipts.js";
import type { Context, StepPlan } from "../context.js";
import { askEachUrl, confirmedHeight, isConfirmed } from "../heights.js";
import { type Log, topic } from "../logs.js";
import type { Queued } from "../send/batches.js";
import { ESCROW } from "./contract.js";
import { amountOf, CLAIMED, outcomeOfStep, REFUNDED, SETTLED, totalOf, WITHDRAWN } from "./logs.js";

/** The log that completed the step, "other" if something else used up its refund nonce, or nothing if unknown. */
type Finding = Log | "other" | undefined;

const NONCE_USED = new Refusal(
  channelReason("refund_simulation_failed"),
  "Another refund has used this refundNonce. Read the channel's state, and ask again.",
);

async function search(
  context: Context,
  settlement: Queued,
  plan: StepPlan,
  madeBy: number,
): Promise<Finding> {
  const { height } = settlement;
  const { logRange } = context.network.limits;
  async function logsSince(first: number, topics: unknown[]): Promise<Log[]> {
    const logs: Log[] = [];
    for (let from = Math.max(first, 0); from <= madeBy; from += logRange)
      logs.push(
        ...(await getLogs(context, { address: ESCROW, topics }, from, Math.min(from + logRange - 1, madeBy))),
      );
    return logs;
  }

  if (plan.type === "settle")
    return (await logsSince(height + 1, [SETTLED, topic(plan.receiver), topic(plan.token)]))[0];
  if (!plan.refund) {
    const open = plan.claims.filter(({ changes }) => changes);
    const logs = await logsSince(height - OVERLAP, [CLAIMED, open.map(({ channel }) => channel)]);
    const places = open.map(({ channel, total }) =>
      logs.findIndex((log) => log.topics[1] === channel && totalOf(log) >= BigInt(total)),
    );
    return places.includes(-1) ? undefined : logs[Math.max(...places)];
  }

  const { channel, amount } = plan.refund;
  const logs = await logsSince(height + 1, [[REFUNDED, WITHDRAWN], channel]);
  const [state] = await context.channels.at(madeBy, [channel]);
  const refund = logs.find((log) => log.topics[0] === REFUNDED);
  // Without a log, only a balance that has not fallen shows that nothing was refunded.
  if (!refund)
    return logs.length > 0 || (state && state.balance >= BigInt(plan.before ?? 0)) ? "other" : undefined;
  const isClaimed = plan.claims.every(({ total }) => BigInt(total) <= (state?.totalClaimed ?? 0n));
  return isClaimed && [BigInt(amount), settlement.amount].includes(amountOf(refund)) ? refund : "other";
}

/** For a step that the chain showed as made at `madeBy`. While the chain does not tell by what, it stays queued. */
export async function settleMadeStep(
  context: Context,
  settlement: Queued,
  plan: StepPlan,
  madeBy: number,
): Promise<void> {
  const { book, rpc } = context;
  let finding = await search(context, settlement, plan, madeBy);
  if (!finding && rpc.urls.length > 1)
    finding = (await askEachUrl(context, (each) => search(each, settlement, plan, madeBy))).find(Boolean);
  if (!finding) return;
  if (finding !== "other") {
    const receipt = await fetchReceipt(context, finding.transactionHash);
    if (!receipt || !(await isConfirmed(context, receipt, await confirmedHeight(context)))) return;
    const outcome = outcomeOfStep(settlement, receipt.logs);
    if (!outcome || (await book.adopt(settlement, receipt, outcome.logIndex, outcome)) || !plan.refund)
      return;
  }
  await book.refuse([{ settlement, refusal: NONCE_USED }]);
}
