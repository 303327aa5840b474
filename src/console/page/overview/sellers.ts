// The operator's table of what each seller did.
import { el, patch } from "../../../browser/dom.js";
import { count, roughAmount } from "../../../browser/format.js";
import { sellerLink } from "../operator/seller-link.js";
import { cardHeader, emptyState, withId } from "../parts/layout.js";
import { totals } from "../parts/sums.js";
import { createTable } from "../parts/table.js";
import type { Usage } from "../wire.js";
import { feesIn, groupedBy, paymentsIn, refusedIn, requestsIn, volumeIn } from "./usage.js";

const MAX_ROWS = 50;

export function createSellerTotals(): { element: HTMLElement; show(usage: Usage[], period: string): void } {
  const note = el("span.muted");
  const table = createTable<[string, Usage[]]>("Sellers", [
    ["Seller", ([name]) => sellerLink(name), "clip"],
    ["Payments", ([, usage]) => count(paymentsIn(usage)), "number"],
    ["Volume", ([, usage]) => totals(volumeIn(usage)), "number"],
    ["Fees paid", ([, usage]) => totals(feesIn(usage), roughAmount), "number.wide"],
    ["Requests", ([, usage]) => count(requestsIn(usage)), "number.wide"],
    ["Refused", ([, usage]) => count(refusedIn(usage)), "number"],
  ]);
  return {
    element: withId("sellers", el("section.card.records", cardHeader("Sellers", note), table.element)),
    show(usage, period) {
      const busiest = [...groupedBy(usage, "seller")].sort(([, a], [, b]) => paymentsIn(b) - paymentsIn(a));
      patch(
        note,
        period,
        busiest.length > MAX_ROWS && `: the busiest ${MAX_ROWS} of ${count(busiest.length)}`,
      );
      table.show(busiest.slice(0, MAX_ROWS), emptyState("No seller made a request."));
    },
  };
}
