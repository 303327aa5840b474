// How much of each daily gas budget is used.
import { el, withAttributes } from "../../browser/dom.js";
import { roughAmount } from "../../browser/format.js";
import { get } from "./api.js";
import type { Budget } from "./wire.js";

/** From here on the node refuses `/verify`, and keeps the rest for buyers who have been served. */
const CLOSED_PERCENT = 90;
const WARNING_PERCENT = 75;

export async function readBudgets(seller?: string): Promise<Budget[]> {
  return (await get<{ budgets: Budget[] }>("/v1/budgets", { seller })).budgets;
}

function line({ networkName, currency, limit, spent, reserved }: Budget): HTMLElement {
  const used = BigInt(spent) + BigInt(reserved);
  const figure = `${networkName}: ${roughAmount(used, currency)}`;
  if (limit === null) return el("li", figure, el("span.muted", ", no budget"));
  const percent = BigInt(limit) > 0n ? Number((used * 100n) / BigInt(limit)) : 100;
  const tone = percent >= CLOSED_PERCENT ? "bad" : percent >= WARNING_PERCENT ? "warn" : "accent";
  return el(
    "li",
    `${figure} of ${roughAmount(limit, currency)}`,
    el("span.muted", ` (${percent}%${tone === "bad" ? ", new payments are refused" : ""})`),
    withAttributes(el(`meter.${tone}`), { value: String(percent), max: "100", "aria-hidden": "true" }),
  );
}

export const budgetUse = (budgets: Budget[]): HTMLElement =>
  budgets.length > 0
    ? el("ul.budgets", ...budgets.map(line))
    : el("span.muted", "No fees today, and no budget");
