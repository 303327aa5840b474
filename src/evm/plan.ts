import type { Settlement } from "../protocol/payment.js";
import type { Signed } from "./context.js";
import { PROBE_BYTES_PER_CALL } from "./lens/codec.js";
import { methodOf } from "./schemes/index.js";
import type { Method } from "./schemes/method.js";

export type Queued = Settlement<Signed>;

interface PlanRules {
  /** 1 on a chain without Multicall3. */
  batchSize: number;
  /** A batch that is not full waits for company, unless one of its payments was admitted before this time. */
  dueIfBefore: number;
}

/** What a probe holds beside its call, at most. A batch must fit one simulation. */
const PROBE_OVERHEAD_BYTES = 200;

function travelsAlone({ solo, sender, strikes, signed }: Queued): boolean {
  return solo || sender !== null || strikes > 0 || signed.hasCode;
}

/** Groups queued payments, the most urgent first, into the transactions to send now. */
export function planGroups(queued: Queued[], { batchSize, dueIfBefore }: PlanRules): Queued[][] {
  const groups: Queued[][] = [];
  const filling = new Map<Method, { members: Queued[]; bytes: number }>();
  for (const settlement of queued) {
    if (travelsAlone(settlement)) {
      groups.push([settlement]);
      continue;
    }
    const method = methodOf(settlement);
    const bytes = settlement.signed.call.data.length / 2 + PROBE_OVERHEAD_BYTES;
    let batch = filling.get(method);
    if (!batch || batch.bytes + bytes > PROBE_BYTES_PER_CALL) {
      batch = { members: [], bytes: 0 };
      filling.set(method, batch);
      groups.push(batch.members);
    }
    batch.members.push(settlement);
    batch.bytes += bytes;
    if (batch.members.length === batchSize) filling.delete(method);
  }

  const lingering = [...filling.values()]
    .map(({ members }) => members)
    .filter((members) => members.every(({ createdAt }) => createdAt.getTime() >= dueIfBefore));
  return groups.filter((group) => !lingering.includes(group));
}
