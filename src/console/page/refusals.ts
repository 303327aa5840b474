// Why requests were refused: the counts by reason, and the recent ones with their messages.
import { type Child, el, patch, withAttributes } from "../../browser/dom.js";
import { abridged, amount, count, time } from "../../browser/format.js";
import { get, type Query } from "./api.js";
import { lookUp } from "./networks.js";
import { foreign, linkTo } from "./parts/controls.js";
import { type Choice, filterBar, selectFilter, sellerFilter, sellerIn } from "./parts/filters.js";
import { cardHeader, emptyState, withId } from "./parts/layout.js";
import { createPeriod } from "./parts/period.js";
import { createPagedTable } from "./parts/table.js";
import { isOperator } from "./session.js";
import type { View } from "./view.js";
import type { Refusals, RefusedRequest } from "./wire.js";

const PAGE_SIZE = "20";

/** The content of a card. Each reason leads to its messages, under the filters in `query`. */
export function reasonCounts({ total, counts, from }: Refusals, query: Query): HTMLElement[] {
  const lines = counts.map(({ reason, count: times }) =>
    el(
      "li",
      linkTo({ section: "refusals", query: { ...query, cursor: undefined, reason } }, el("code", reason)),
      withAttributes(el("meter.bad"), { value: String(times), max: String(total), "aria-hidden": "true" }),
      el("strong", count(times)),
    ),
  );
  return [
    cardHeader(
      "Why requests were refused",
      el("span.muted", `${total ? count(total) : "None"} since ${time(from)}`),
    ),
    el("ul.reasons", ...lines),
  ];
}

/** What the request claimed, which may be anything. */
function claims(refusal: RefusedRequest): Child[] {
  const { phase, status, network, asset, payer, link, settlementId } = refusal;
  const { name, token } = lookUp({ network: network ?? "", asset: asset ?? undefined });
  const texts = [
    `${link ? "link" : `/${phase}`}${status === 200 ? "" : `, HTTP ${status}`}`,
    name,
    token && /^\d+$/.test(refusal.amount ?? "") && amount(refusal.amount ?? "", token),
    payer && `from ${abridged(payer)}`,
  ];
  return [
    foreign(texts.filter(Boolean).join(" · ")),
    ...(settlementId ? [" · ", linkTo({ section: "settlements", id: settlementId }, "its settlement")] : []),
  ];
}

const callerOf = ({ seller }: RefusedRequest): Child => foreign(seller) ?? el("span.muted", "unknown key");

const describe = (refusal: RefusedRequest): HTMLElement =>
  el(
    "div",
    el("div.narrow", time(refusal.at), " ", isOperator() && callerOf(refusal)),
    el("code", refusal.reason),
    el("div", foreign(refusal.message)),
    el("div.hint", ...claims(refusal)),
  );

export function refusalsView(): View {
  let reasons: Choice[] = [];
  const period = createPeriod(["5m", "1h", "24h", "kept"], "kept");
  const bar = filterBar([
    selectFilter("reason", "Reason", () => [["", "Any reason"], ...reasons]),
    selectFilter("phase", "Route", () => [
      ["", "Any route"],
      ["verify", "/verify"],
      ["settle", "/settle"],
    ]),
    sellerFilter(),
    period,
  ]);
  const summary = withId("reasons", el("section.card.data"));
  const table = createPagedTable<RefusedRequest>(
    "Recent refusals",
    [
      ["Time", ({ at }) => time(at), "wide"],
      isOperator() && ["Seller", callerOf, "clip.wide"],
      ["Reason", describe, "prose"],
    ],
    { pauses: true },
  );
  const header = cardHeader("Recent refusals", el("span.muted", "Only the newest of each reason are kept"));

  return {
    title: "Refusals",
    content: [bar.element, summary, withId("refusals", el("section.card.records", header, table.element))],
    async refresh(query) {
      bar.show(query);
      const { from, through } = period.rangeOf(query);
      const { reason, phase, cursor } = query;
      const filters = { reason, phase, seller: sellerIn(query), from, through, cursor, limit: PAGE_SIZE };
      const found = await get<Refusals>("/v1/refusals", filters);
      if (!reason) reasons = found.counts.map((each) => [each.reason, each.reason]);
      bar.show(query);
      patch(summary, ...reasonCounts(found, query));
      const none = emptyState(
        "No refusals to show.",
        "A payment or request that the node turns down appears here, with what to change.",
      );
      table.show({ rows: found.refusals, nextCursor: found.nextCursor }, query, none);
    },
  };
}
