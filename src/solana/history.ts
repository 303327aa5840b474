import type { Cluster, Status } from "./cluster.js";

interface Missing {
  hash: string;
  /** It cannot be in a slot before this one. */
  from: number;
  /** A finalized slot, up to which the search must reach. */
  to: number;
}

export function isConfirmed(status: Status | null | undefined): status is Status {
  return status?.confirmationStatus === "confirmed" || status?.confirmationStatus === "finalized";
}

/**
 * Looks beyond the couple of minutes that a node keeps in memory. Finding nothing counts as "absent" only
 * from a node that holds the whole range of slots.
 */
export async function searchHistory(
  cluster: Cluster,
  missing: Missing[],
): Promise<(Status | "absent" | undefined)[]> {
  const answers = await cluster.statuses(
    missing.map(({ hash }) => hash),
    true,
  );
  const oldest = answers.some(({ status }) => !status) ? await cluster.oldestSlot() : 0;
  return missing.map(({ from, to }, index) => {
    const answer = answers[index];
    if (answer?.status) return answer.status;
    return answer && answer.nodeSlot >= to && oldest <= from ? "absent" : undefined;
  });
}
