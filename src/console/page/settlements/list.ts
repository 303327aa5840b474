import { type Child, el, withAttributes } from "../../../browser/dom.js";
import { abridged, amount, time } from "../../../browser/format.js";
import { now, type Query } from "../api.js";
import { lookUp } from "../networks.js";
import { button, foreign, linkTo, statusBadge, toast } from "../parts/controls.js";
import {
  type Choice,
  filterBar,
  searchFilter,
  selectFilter,
  sellerFilter,
  sellerIn,
} from "../parts/filters.js";
import { emptyState, withId } from "../parts/layout.js";
import { createPeriod } from "../parts/period.js";
import { type Column, createPagedTable } from "../parts/table.js";
import { currentRoute } from "../route.js";
import { isOperator, session } from "../session.js";
import type { View } from "../view.js";
import type { Settlement } from "../wire.js";
import { hasPayer, isUndelivered } from "./facts.js";
import { search, searchAsCsv } from "./search.js";

const STATUSES = ["queued", "submitted", "settled", "finalized", "failed", "undelivered"];
/** The browser needs the file's URL only until its download has begun. */
const DOWNLOAD_MS = 60_000;
/** Every success is undelivered for a moment, which is no news. */
const DELIVERY_MS = 5000;

const looksUndelivered = (settlement: Settlement): boolean =>
  isUndelivered(settlement) && now() - Date.parse(settlement.createdAt) > DELIVERY_MS;

const priceOf = (settlement: Settlement): string =>
  `${settlement.refundOf ? "−" : ""}${amount(settlement.amount, lookUp(settlement).token)}`;

function opener(settlement: Settlement): HTMLElement {
  const { id, createdAt, status } = settlement;
  const label = `${time(createdAt)}, ${priceOf(settlement)}, ${status}`;
  return withAttributes(linkTo({ section: "settlements", id }, time(createdAt)), { "aria-label": label });
}

const columns = (): (Column<Settlement> | false)[] => [
  ["Time", opener],
  isOperator() && ["Seller", ({ seller }) => foreign(seller), "clip"],
  ["Resource", ({ refundOf, resource }) => foreign(refundOf ? "refund" : resource), "clip.wide.muted"],
  ["Payer", (each) => hasPayer(each) && el("code", abridged(each.payer)), "wide"],
  ["Network", (each) => lookUp(each).name, "wide"],
  [
    "Amount",
    (each) => el("span", each.step && el("span.muted", `channel ${each.step} `), priceOf(each)),
    "number",
  ],
  [
    "Status",
    (each) =>
      el("span.badges", statusBadge(each.status), looksUndelivered(each) && statusBadge("undelivered")),
  ],
];

function save(file: Blob, name: string): void {
  const href = URL.createObjectURL(file);
  withAttributes(el("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_MS);
}

/** A card of settlements with its filters and its export. `fixed` narrows it for good. */
export function createSettlements(
  fixed: Query,
  whenNone: Child,
): { element: HTMLElement; refresh(query: Query): Promise<void> } {
  const period = createPeriod(["all", "today", "7d", "30d", "90d"], "all");
  const table = createPagedTable("Settlements", columns(), { pauses: true });

  function filtersOf(query: Query): Query {
    const { from, through } = period.rangeOf(query);
    const status = query.status === "undelivered" ? { undelivered: "true" } : { status: query.status };
    return { ...status, network: query.network, seller: sellerIn(query), from, through };
  }

  async function exportCsv(): Promise<void> {
    const { query } = currentRoute();
    toast("Preparing the file…");
    save(await searchAsCsv(query.text ?? "", { ...filtersOf(query), ...fixed }), "settlements.csv");
    toast("Exported settlements.csv.");
  }

  const bar = filterBar(
    [
      searchFilter("Search settlements", "Id, hash, address or reference"),
      selectFilter("status", "Status", () => [
        ["", "Any status"],
        ...STATUSES.map((name): Choice => [name, name]),
      ]),
      selectFilter("network", "Network", () => [
        ["", "All networks"],
        ...session.networks.map(({ id, name }): Choice => [id, name]),
      ]),
      sellerFilter(),
      period,
    ],
    button("Export CSV", exportCsv),
  );

  return {
    element: withId("settlements", el("section.card.records", bar.element, table.element)),
    async refresh(query) {
      bar.show(query);
      const [{ text = "", cursor }, filters] = [query, filtersOf(query)];
      const { settlements: rows, nextCursor } = await search(text, { ...filters, ...fixed, cursor });
      const unfiltered = linkTo({ ...currentRoute(), query: {} }, "Clear the filters");
      const noMatch = emptyState("Nothing matches.", text && "A search needs the whole value. ", unfiltered);
      const narrowed = text || cursor || Object.values(filters).some(Boolean);
      table.show({ rows, nextCursor }, query, narrowed ? noMatch : whenNone);
    },
  };
}

export function settlementsView(): View {
  const none = emptyState(
    "No settlements yet.",
    linkTo({ section: "" }, "See how to take the first payment"),
  );
  const { element, refresh } = createSettlements({}, none);
  return { title: "Settlements", content: [element], refresh };
}
