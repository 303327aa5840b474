// Keeps the retries of a payment within its seller's daily gas budget.
import { Refusal } from "../../protocol/errors.js";
import type { Context } from "../context.js";
import { type Decision, ofKind } from "./decision.js";

const BUDGET_USED_UP = new Refusal(
  "gas_budget_exhausted",
  "The payment's transaction failed, and today's gas budget does not cover another. Nothing was charged.",
);

/** Admission reserved the fee of one transaction, so a payment is sent again only if its seller's budget allows. */
export async function withinBudgets({ book }: Context, decisions: Decision[][]): Promise<Decision[][]> {
  const retries = ofKind(decisions.flat(), "send").filter(
    ({ settlement }) => settlement.transaction !== null,
  );
  const over = await book.overBudget(retries.map(({ settlement }) => settlement.id));
  if (over.length === 0) return decisions;
  const exhausted = retries.filter(({ settlement }) =>
    over.some(({ id, exhausted }) => exhausted && id === settlement.id),
  );
  await book.refuse(exhausted.map(({ settlement }) => ({ settlement, refusal: BUDGET_USED_UP })));
  const held = new Set(over.map(({ id }) => id));
  return decisions.map((group) =>
    group.map((decision) =>
      held.has(decision.settlement.id) ? { kind: "wait", settlement: decision.settlement } : decision,
    ),
  );
}
