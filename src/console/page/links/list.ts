import { el } from "../../../browser/dom.js";
import { get } from "../api.js";
import { button, foreign, linkTo, statusBadge } from "../parts/controls.js";
import { copyButton } from "../parts/copy.js";
import { filterBar, sellerFilter, sellerIn } from "../parts/filters.js";
import { emptyState } from "../parts/layout.js";
import { totals } from "../parts/sums.js";
import { createPagedTable } from "../parts/table.js";
import { hasScope, isOperator, session } from "../session.js";
import type { View } from "../view.js";
import type { Link } from "../wire.js";
import { openNewLink } from "./form.js";
import { LINKS_OFF, priceOf, READ_ONLY, salesOf } from "./words.js";

const PAGE_SIZE = "20";

export function linksView(): View {
  if (!session.account.links) return { title: "Links", content: [el("div.card", emptyState(LINKS_OFF))] };
  const bar = filterBar([sellerFilter()]);
  const table = createPagedTable<Link>("Links", [
    ["Title", ({ id, title }) => linkTo({ section: "links", id }, foreign(title)), "clip"],
    isOperator() && ["Seller", ({ seller }) => foreign(seller), "clip.wide"],
    ["Price", priceOf, "number"],
    ["Sales", salesOf, "number"],
    ["Earned", ({ earnings }) => totals(earnings), "number.wide"],
    ["Status", ({ status }) => statusBadge(status)],
    ["URL", ({ url, title }) => copyButton(url, `the URL of ${title}`), "number"],
  ]);
  const mayManage = hasScope("manage");
  return {
    title: "Links",
    actions: [bar.element, mayManage && button("Create a link", openNewLink, { kind: "primary" })],
    content: [el("section.card.records", table.element), !mayManage && el("p.hint", READ_ONLY)],
    async refresh(query) {
      bar.show(query);
      const { links: rows, nextCursor } = await get<{ links: Link[]; nextCursor: string | null }>(
        "/v1/links",
        {
          seller: sellerIn(query),
          cursor: query.cursor,
          limit: PAGE_SIZE,
        },
      );
      const next =
        mayManage &&
        "Create one to sell text, a file, a URL or calls to your API, with no server of your own.";
      table.show({ rows, nextCursor }, query, emptyState("No links yet.", next));
    },
  };
}
