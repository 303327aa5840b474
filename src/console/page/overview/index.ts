// The first page. Only the operator has the periods in minutes and hours, since their figures are the whole node's.
import { el, facts, patch } from "../../../browser/dom.js";
import { get, now, type Query } from "../api.js";
import { budgetUse, readBudgets } from "../budgets.js";
import { filterBar, sellerFilter, sellerIn } from "../parts/filters.js";
import { cardHeader, withId } from "../parts/layout.js";
import { createPeriod, dayOf, type Preset, type Range } from "../parts/period.js";
import { limitsOf } from "../policy.js";
import { reasonCounts } from "../refusals.js";
import { isOperator, session } from "../session.js";
import type { View } from "../view.js";
import type { Refusals } from "../wire.js";
import { createDailyFigures } from "./daily.js";
import { firstSteps } from "./first-steps.js";
import { createLiveFigures } from "./live.js";
import { createSellerTotals } from "./sellers.js";
import { paymentsIn, readUsage } from "./usage.js";

const DAYS: Preset[] = ["today", "7d", "30d", "90d"];
const LIVE_MS = 2000;
const DAILY_MS = 5000;

async function hasSettlements(): Promise<boolean> {
  return (await get<{ settlements: unknown[] }>("/v1/settlements", { limit: "1" })).settlements.length > 0;
}

async function ownLimits(): Promise<HTMLElement[]> {
  const limits = facts({
    "Gas used today": budgetUse(await readBudgets()),
    ...limitsOf(session.account.policy ?? {}),
  });
  return [cardHeader("Your limits", el("span.muted", "Set by the operator")), limits];
}

export function overviewView(): View {
  const period = isOperator() ? createPeriod(["5m", "1h", "24h", ...DAYS], "5m") : createPeriod(DAYS, "30d");
  const seller = sellerFilter();
  const bar = filterBar([seller, period]);
  const live = isOperator() ? createLiveFigures() : undefined;
  const sellers = isOperator() ? createSellerTotals() : undefined;
  const daily = createDailyFigures();
  const [steps, reasons, limits] = [
    el("section.card"),
    withId("reasons", el("section.card")),
    el("section.card.detail"),
  ];

  async function readFigures(range: Range, query: Query): Promise<{ refusals: Refusals; paid: boolean }> {
    if (live && range.minutes) {
      const [figures, usage] = await Promise.all([
        live.refresh(range.minutes),
        readUsage({ from: dayOf(now()) }),
      ]);
      sellers?.show(usage, "Today, in UTC");
      return figures;
    }
    const usage = await daily.refresh(range, sellerIn(query));
    sellers?.show(usage, "In this period");
    const { from, through } = range;
    const refusals = await get<Refusals>("/v1/refusals", {
      from,
      through,
      seller: sellerIn(query),
      limit: "1",
    });
    if (!isOperator()) patch(limits, ...(await ownLimits()));
    return { refusals, paid: paymentsIn(usage) > 0 };
  }

  return {
    title: "Overview",
    actions: [bar.element],
    content: [
      el(
        "div.stack.data",
        live?.verdict,
        steps,
        live?.element,
        daily.element,
        reasons,
        sellers?.element,
        limits,
      ),
    ],
    everyMs: (query) => (period.rangeOf(query).minutes ? LIVE_MS : DAILY_MS),
    async refresh(query) {
      const range = period.rangeOf(query);
      const isLive = Boolean(range.minutes);
      bar.show(query);
      if (seller) seller.element.hidden = isLive;
      const { refusals, paid } = await readFigures(range, query);
      if (live) [live.verdict.hidden, live.element.hidden] = [!isLive, !isLive];
      daily.element.hidden = isLive;
      const sameFilters = isLive ? { period: query.period ?? "5m" } : { ...range, seller: sellerIn(query) };
      patch(reasons, ...(refusals.total > 0 ? reasonCounts(refusals, sameFilters as Query) : []));
      patch(steps, ...(paid || (await hasSettlements()) ? [] : firstSteps()));
    },
    close() {
      live?.close();
      daily.close();
    },
  };
}
