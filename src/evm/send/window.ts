// How long a payment waits for others to share its transaction.
import type { EvmNetwork } from "../../protocol/network.js";
import type { Settlement } from "../../protocol/payment.js";

/**
 * A batch that is not full is sent if one of its payments was admitted before the time returned. Without a window of
 * the operator's, payments wait only while a transaction is under way. Nothing waits if a payment is about to expire.
 */
export function dueIfBefore(
  { batchWindowMs, blockTimeMs, expiryMarginSeconds }: EvmNetwork,
  queued: Pick<Settlement, "expiresAt">[],
  isBusy: boolean,
  now = Date.now(),
): number {
  if (batchWindowMs === undefined)
    return isBusy ? now - Math.min(blockTimeMs / 4, 250) : Number.POSITIVE_INFINITY;
  const isUrgent = queued.some(
    ({ expiresAt }) => expiresAt.getTime() - now <= expiryMarginSeconds * 1000 + 1000,
  );
  return isUrgent || batchWindowMs === 0 ? Number.POSITIVE_INFINITY : now - batchWindowMs;
}
