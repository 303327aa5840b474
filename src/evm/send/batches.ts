// Where a batch is formed: decides which queued payments share a transaction. recheck.ts then simulates each group,
// and drafts.ts encodes those that pass as one Multicall3 call.
import type { Settlement } from "../../protocol/payment.js";
import type { Signed } from "../context.js";
import { methodOf } from "../schemes/index.js";
import { PROBE_BYTES_PER_CALL } from "../simulator/codec.js";

export type Queued = Settlement<Signed>;

interface PlanRules {
  /** 1 on a chain without Multicall3. */
  batchSize: number;
  /** A batch that is not full waits for more payments, unless one of its own was admitted before this time. */
  dueIfBefore: number;
}

/** The most bytes that a payment adds to a simulation beside its call. A batch must fit one simulation. */
const PROBE_OVERHEAD_BYTES = 200;

interface Batch {
  members: Queued[];
  bytes: number;
  /** The transfers of those members whose logs name no nonce. */
  anonymous: Set<string>;
}

const needsOwnTransaction = ({ solo, sender, signed }: Queued): boolean =>
  solo || sender !== null || signed.hasCode;

/**
 * Payments with the same key may share a batch: they have the same method and builder codes. A payment whose
 * transaction has failed may be the cause, so it is batched only with others of the same asset, payer and
 * recipient.
 */
function batchKeyOf(settlement: Queued): string {
  const { id, strikes, asset, payer, payTo, signed } = settlement;
  // Claims, settles and refunds share batches with each other.
  if (signed.plan) return strikes > 0 ? id : `steps ${signed.suffix}`;
  const { scheme, name } = methodOf(settlement);
  const kind = `${scheme} ${name} ${signed.suffix}`;
  return strikes > 0 ? `${kind} ${asset} ${payer} ${payTo}` : kind;
}

/** Groups queued payments, in their order, into the transactions to send now. */
export function planGroups(queued: Queued[], { batchSize, dueIfBefore }: PlanRules): Queued[][] {
  const groups: Queued[][] = [];
  const filling = new Map<string, Batch[]>();
  for (const settlement of queued) {
    if (needsOwnTransaction(settlement)) {
      groups.push([settlement]);
      continue;
    }
    const { asset, payer, payTo, amount, signed } = settlement;
    // Identical transfers that logs cannot tell apart go in different transactions, so that it is clear which one
    // failed.
    const isAnonymous = !signed.plan && methodOf(settlement).anonymousLogs;
    const transfer = isAnonymous ? `${asset} ${payer} ${payTo} ${amount}` : undefined;
    const bytes = signed.call.data.length / 2 + PROBE_OVERHEAD_BYTES;
    const batchKey = batchKeyOf(settlement);
    const open = (filling.get(batchKey) ?? []).filter((each) => each.bytes + bytes <= PROBE_BYTES_PER_CALL);
    let batch = open.find(({ anonymous }) => !transfer || !anonymous.has(transfer));
    if (!batch) {
      batch = { members: [], bytes: 0, anonymous: new Set() };
      open.push(batch);
      groups.push(batch.members);
    }
    batch.members.push(settlement);
    batch.bytes += bytes;
    if (transfer) batch.anonymous.add(transfer);
    filling.set(
      batchKey,
      open.filter(({ members }) => members.length < batchSize),
    );
  }

  const waitingForMore = new Set(
    [...filling.values()]
      .flat()
      .map(({ members }) => members)
      .filter((members) => members.every(({ createdAt }) => createdAt.getTime() >= dueIfBefore)),
  );
  return groups.filter((group) => !waitingForMore.has(group));
}
