import { el, facts, patch } from "../../../browser/dom.js";
import { path, Refused, send } from "../api.js";
import { budgetUse, readBudgets } from "../budgets.js";
import { button, foreign, linkTo, toast } from "../parts/controls.js";
import { openForm } from "../parts/dialog.js";
import { inputField } from "../parts/fields.js";
import { cardHeader, withId } from "../parts/layout.js";
import { outdateSession, refreshSession, session } from "../session.js";
import type { View } from "../view.js";
import type { Seller } from "../wire.js";
import { openNewKey } from "./key-forms.js";
import { createKeys } from "./keys.js";
import { policyCard } from "./policy-form.js";

const KEYLESS = "keyless";

function openRename(name: string): void {
  const hint = "Its keys, records, webhooks and links stay with it.";
  openForm({
    title: "Rename the seller",
    fields: [inputField("Name", "name", { value: name, required: "", hint })],
    verb: "Rename",
    submit: (data) =>
      send("PATCH", path`/v1/sellers/${name}`, { name: data.get("name") }).then(() => toast("Renamed.")),
  });
}

function recordLinks(seller: string): HTMLElement {
  return el(
    "span.actions",
    linkTo({ section: "", query: { seller, period: "30d" } }, "Daily totals"),
    linkTo({ section: "settlements", query: { seller } }, "Its settlements"),
    linkTo({ section: "refusals", query: { seller } }, "Its refusals"),
  );
}

/** It reads the sellers anew, since every request of this page names the seller, and its name may have changed. */
async function findSeller(id: string): Promise<Seller> {
  outdateSession();
  await refreshSession();
  const seller = session.sellers.find((each) => each.id === id);
  if (!seller) throw new Refused(404, "No seller has this id.");
  return seller;
}

export function sellerView(id: string): View {
  const summary = withId("seller", el("section.card.detail"));
  const policy = withId("policy", el("section.card.detail"));
  const [keys, keysHeader] = [createKeys({ withSellers: false }), el("div")];
  const hasKeys = id !== KEYLESS;
  return {
    title: "Seller",
    parent: linkTo({ section: "sellers" }, "All sellers"),
    content: [
      el("div.stack.data", summary, policy, hasKeys && el("section.card.records", keysHeader, keys.element)),
    ],
    async refresh() {
      const { name, policy: limits } = await findSeller(id);
      const [budgets] = await Promise.all([readBudgets(name), hasKeys && keys.refresh({ seller: name })]);
      patch(
        summary,
        el(
          "header",
          el("p.figure", foreign(name)),
          hasKeys && button("Rename", () => openRename(name), { uses: name }),
        ),
        facts({
          Who: !hasKeys && "Every caller without a key",
          "Gas used today": budgetUse(budgets),
          Records: recordLinks(name),
        }),
      );
      patch(policy, ...policyCard("Policy", limits, path`/v1/sellers/${name}/policy`));
      patch(
        keysHeader,
        cardHeader(
          "Keys",
          button("Create a key", () => openNewKey(name), { uses: name }),
        ),
      );
    },
  };
}
