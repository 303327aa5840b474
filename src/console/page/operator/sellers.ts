import { el, patch } from "../../../browser/dom.js";
import { count } from "../../../browser/format.js";
import { get } from "../api.js";
import { budgetUse, readBudgets } from "../budgets.js";
import { button } from "../parts/controls.js";
import { filterBar, searchFilter } from "../parts/filters.js";
import { emptyState, withId } from "../parts/layout.js";
import { createTable } from "../parts/table.js";
import { limitsOf } from "../policy.js";
import { session } from "../session.js";
import type { View } from "../view.js";
import type { Budget, Policy, Seller } from "../wire.js";
import { openNewKey } from "./key-forms.js";
import { policyCard } from "./policy-form.js";
import { sellerLink } from "./seller-link.js";

const MAX_ROWS = 200;
const DEFAULT_POLICY = "/v1/default-policy";

export function sellersView(): View {
  const bar = filterBar([searchFilter("Search sellers", "Search by name")]);
  const table = createTable<Seller & { budgets: Budget[] }>("Sellers", [
    ["Seller", ({ name }) => sellerLink(name), "clip"],
    ["Limits", ({ policy }) => Object.keys(limitsOf(policy)).join(", ") || "None", "prose.wide.muted"],
    ["Gas used today (UTC)", ({ budgets }) => budgetUse(budgets), "prose"],
  ]);
  const more = el("p.hint");
  const defaults = withId("default-policy", el("section.card.detail.data"));
  return {
    title: "Sellers",
    actions: [button("Add a seller", () => openNewKey(), { kind: "primary" })],
    content: [withId("sellers", el("section.card.records", bar.element, table.element, more)), defaults],
    async refresh(query) {
      bar.show(query);
      const [budgets, { policy }] = await Promise.all([
        readBudgets(),
        get<{ policy: Policy }>(DEFAULT_POLICY),
      ]);
      const text = query.text?.toLowerCase() ?? "";
      const found = session.sellers.filter(({ name }) => name.toLowerCase().includes(text));
      const rows = found
        .slice(0, MAX_ROWS)
        .map((each) => ({ ...each, budgets: budgets.filter(({ seller }) => seller === each.name) }));
      table.show(rows, emptyState("No seller has such a name."));
      patch(
        more,
        found.length > MAX_ROWS && `The first ${MAX_ROWS} of ${count(found.length)}. Search for the others.`,
      );
      const note = el(
        "p.hint",
        "A new seller starts with a copy of it. Sellers that exist already keep theirs.",
      );
      patch(defaults, ...policyCard("Default policy", policy, DEFAULT_POLICY), note);
    },
  };
}
