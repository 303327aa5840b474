// Takes payments out of a group that is already simulated.
import { TRANSFER_GAS } from "../gas/formulas.js";
import type { ClearedPayment } from "./decision.js";

/** A payment may have been measured after one that is now left out, so it gets the gas that it needed by itself. */
export function keepOnly(ids: Set<string>, group: ClearedPayment[]): ClearedPayment[] {
  const kept = group.filter(({ settlement }) => ids.has(settlement.id));
  if (kept.length === group.length) return kept;
  return kept.map((each) => ({
    ...each,
    callGas: each.callGas && Math.max(each.callGas, each.settlement.signed.gas - TRANSFER_GAS),
  }));
}
