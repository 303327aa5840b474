import {
  cutBy,
  isUncollected,
  movedThoughRefused,
  repeatedIdentifiers,
  repeatedSuccess,
  takenByStranger,
  unrecorded,
  untrueSuccess,
} from "./answers.js";
import { admittedWhileCooling, resentReverts, unfairRefusals } from "./blame.js";
import { casesOf, type Finding, inEach } from "./cases.js";
import { brokenChannels } from "./channels.js";
import { type Evidence, nameOf, successesOf } from "./evidence.js";
import { misbookedFees, overspentBudgets } from "./fees.js";

export interface Audit {
  violations: { rule: string; subject: string; problem: string }[];
  /** Payments whose success was recorded as delivered, and whose answer was lost to a crash or a hang-up. */
  window: Record<"crash" | "hangUp", string[]>;
  /** Payments whose success a reorg took away for good, and which the ledger marks so. */
  flagged: string[];
}

function leftOpen({ rows, openTransactions, nonces }: Evidence): Finding[] {
  return [
    ...rows
      .filter(({ status }) => status !== "finalized" && status !== "failed")
      .map((row): Finding => [nameOf(row), `row ${row.id} is ${row.status}`]),
    ...openTransactions.map((hash): Finding => [hash, "the transaction is still open"]),
    ...nonces
      .filter(({ mined, waiting, taken }) => waiting > 0 || taken > mined)
      .map(
        ({ wallet, mined, waiting, taken }): Finding => [
          wallet,
          `${taken} nonces are taken, ${mined} mined, and ${waiting} in the mempool`,
        ],
      ),
  ];
}

/** Holds what the callers were told, and what the ledger booked, against what the chains show. */
export function audit(evidence: Evidence): Audit {
  const cases = casesOf(evidence);
  const uncollected = cases.filter((payment) => !unrecorded(payment) && isUncollected(payment));
  const lostTo = (cause?: string) =>
    uncollected.filter((payment) => cutBy(payment, evidence.kills) === cause);

  const findings: Record<string, Finding[]> = {
    true: inEach(cases, untrueSuccess),
    once: [...inEach(cases, repeatedSuccess), ...repeatedIdentifiers(cases)],
    first: inEach(cases, takenByStranger),
    final: inEach(cases, movedThoughRefused),
    "never lost": [
      ...inEach(cases, unrecorded),
      ...inEach(lostTo(undefined), () => "it was paid, and its success was neither received nor collectable"),
    ],
    fees: misbookedFees(evidence),
    budget: overspentBudgets(evidence, cases),
    "not again": [...resentReverts(evidence, cases), ...admittedWhileCooling(cases)],
    fair: unfairRefusals(evidence, cases),
    channels: brokenChannels(evidence),
    closed: leftOpen(evidence),
  };
  return {
    violations: Object.entries(findings).flatMap(([rule, found]) =>
      found.map(([subject, problem]) => ({ rule, subject, problem })),
    ),
    window: { crash: lostTo("crash").map(nameOf), hangUp: lostTo("hangUp").map(nameOf) },
    flagged: cases
      .filter((each) => each.transfers.length === 0 && successesOf(each).length > 0 && !untrueSuccess(each))
      .map(nameOf),
  };
}
