import type { Network } from "../config/network.js";
import type { Logger } from "../telemetry/logger.js";

/** A node that has stopped syncing answers every call, so only the other endpoints' heights give it away. */
interface LagWatch<Slot> {
  /** Heights are compared only while calls are frequent, which leaves an idle node silent. */
  noteCall(): void;
  trails(slot: Slot): boolean;
}

const WINDOW_MS = 5000;
const BUSY_CALLS = 5;
const TOLERATED_MS = 5000;
const TOLERATED_BLOCKS = 3;

export function createLagWatch<Slot>(
  { blockTimeMs }: Network,
  log: Logger,
  slots: Slot[],
  heightOf: (slot: Slot) => Promise<number>,
): LagWatch<Slot> {
  const tolerance = Math.max(TOLERATED_BLOCKS, TOLERATED_MS / blockTimeMs);
  const trailing = new Set<Slot>();
  let window = { endsAt: 0, calls: 0 };

  async function compare(): Promise<void> {
    const heights = await Promise.all(slots.map((slot) => heightOf(slot).catch(() => Number.NaN)));
    const best = Math.max(...heights.filter(Number.isFinite));
    for (const [index, slot] of slots.entries()) {
      const behind = best - (heights[index] as number);
      if (behind <= tolerance) trailing.delete(slot);
      if (!(behind > tolerance) || trailing.has(slot)) continue;
      trailing.add(slot);
      log.warn({ endpoint: index + 1, behind }, "an RPC trails the others, and is passed over");
    }
  }

  return {
    noteCall() {
      if (slots.length === 1) return;
      if (Date.now() >= window.endsAt) window = { endsAt: Date.now() + WINDOW_MS, calls: 0 };
      if (++window.calls === BUSY_CALLS) void compare();
    },
    trails: (slot) => trailing.has(slot),
  };
}
