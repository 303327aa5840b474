import { el, facts, patch } from "../../../browser/dom.js";
import { date } from "../../../browser/format.js";
import { get, path, Refused, send } from "../api.js";
import { lookUp } from "../networks.js";
import { button, foreign, linkTo, outsideLink, statusBadge, toast } from "../parts/controls.js";
import { copyable } from "../parts/copy.js";
import { askFirst } from "../parts/dialog.js";
import { emptyState, withId } from "../parts/layout.js";
import { totals } from "../parts/sums.js";
import { hrefOf } from "../route.js";
import { hasScope, isOperator, session } from "../session.js";
import { createSettlements } from "../settlements/list.js";
import type { View } from "../view.js";
import type { Link } from "../wire.js";
import { openEditLink } from "./form.js";
import { goodsOf, LINKS_OFF, priceOf, READ_ONLY, salesOf } from "./words.js";

function actions(link: Link): HTMLElement {
  const route = path`/v1/links/${link.id}`;
  const setDisabled = (disabled: boolean): Promise<void> =>
    send("PATCH", route, { disabled }).then(() =>
      toast(disabled ? "Disabled the link." : "Enabled the link."),
    );
  const askToDisable = (): void =>
    askFirst(
      "Disable",
      "this link",
      "It will take no payments and honour no passes until you enable it again.",
      () => setDisabled(true),
    );
  const askToDelete = (): void =>
    askFirst("Delete", "this link", "Its URL stops working for good. Its settlements are kept.", async () => {
      await send("DELETE", route);
      location.replace(hrefOf({ section: "links" }));
      toast("Deleted the link.");
    });
  return el(
    "div.actions",
    // Read anew, since it may have changed while this button stayed.
    button("Edit", async () => openEditLink(await get<Link>(route))),
    link.disabled ? button("Enable", () => setDisabled(false)) : button("Disable", askToDisable),
    button("Delete", askToDelete, { kind: "danger" }),
  );
}

function describe(link: Link): HTMLElement {
  const { url, description, accepts, earnings, expiresAt } = link;
  const refunds = earnings
    .filter(({ refunded }) => refunded !== "0")
    .map((part) => ({ ...part, amount: part.refunded }));
  const recipients = accepts.map((way) =>
    el("div", copyable(way.payTo, "the recipient"), el("div.hint", lookUp(way).name)),
  );
  return facts({
    URL: el("span", copyable(url, "the URL"), el("div", outsideLink(url, "Open the checkout"))),
    Seller: isOperator() && foreign(link.seller),
    Description: foreign(description),
    Price: priceOf(link),
    "The buyer gets": foreign(goodsOf(link.deliver)),
    "Paid to": el("div", ...recipients),
    Sales: salesOf(link),
    Earned: earnings.length > 0 && totals(earnings),
    Refunded: refunds.length > 0 && totals(refunds),
    Expires: expiresAt && date(expiresAt),
    Catalogue: link.listed && "Listed",
    Created: date(link.createdAt),
    Id: copyable(link.id, "the id"),
  });
}

export function linkView(id: string): View {
  const card = withId("link", el("section.card.detail"));
  const sales =
    (isOperator() || hasScope("read")) &&
    createSettlements(
      { link: id },
      emptyState("No sales yet.", "Send the link's URL to a buyer, or put it on your site."),
    );
  return {
    title: "Link",
    parent: linkTo({ section: "links" }, "All links"),
    content: [
      el(
        "div.stack.data",
        card,
        !hasScope("manage") && el("p.hint", READ_ONLY),
        sales ? el("h3", "Sales") : el("p.hint", 'Listing its sales needs a key with the scope "read".'),
        sales ? sales.element : undefined,
      ),
    ],
    async refresh(query) {
      if (!session.account.links) throw new Refused(404, LINKS_OFF);
      const link = await get<Link>(path`/v1/links/${id}`);
      const heading = el("p.figure", foreign(link.title), statusBadge(link.status));
      patch(card, el("header", heading, hasScope("manage") && actions(link)), describe(link));
      if (sales) await sales.refresh(query);
    },
  };
}
