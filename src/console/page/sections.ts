// The console's sections, and who is offered each.
import { el, withAttributes } from "../../browser/dom.js";
import { linkView } from "./links/detail.js";
import { linksView } from "./links/list.js";
import { denyListView } from "./operator/deny-list.js";
import { keysView } from "./operator/keys.js";
import { sellerView } from "./operator/seller.js";
import { sellersView } from "./operator/sellers.js";
import { overviewView } from "./overview/index.js";
import { emptyState } from "./parts/layout.js";
import { refusalsView } from "./refusals.js";
import { hrefOf, type Route } from "./route.js";
import { hasScope, isOperator, session } from "./session.js";
import { settlementView } from "./settlements/detail.js";
import { settlementsView } from "./settlements/list.js";
import type { View } from "./view.js";
import { webhookView } from "./webhooks/detail.js";
import { webhooksView } from "./webhooks/list.js";

interface Section {
  name: string;
  label: string;
  /** Why the account cannot use it, if it cannot. */
  obstacle(): string | false;
  list(): View;
  item?(id: string): View;
}

const lacks = (scope: string): string =>
  `This needs a key with the scope "${scope}", and this key has only "${session.account.scopes.join('" and "')}". Ask the operator for one.`;
const toRead = (): string | false => !isOperator() && !hasScope("read") && lacks("read");
const toOperate = (): string | false => !isOperator() && "Only the node's operator can open this.";

function toManage(): string | false {
  if (isOperator()) return "Each seller keeps its own webhooks. Sign in with the seller's key.";
  return !hasScope("manage") && lacks("manage");
}

const SECTIONS: Section[] = [
  { name: "", label: "Overview", obstacle: toRead, list: overviewView },
  {
    name: "settlements",
    label: "Settlements",
    obstacle: toRead,
    list: settlementsView,
    item: settlementView,
  },
  { name: "refusals", label: "Refusals", obstacle: toRead, list: refusalsView },
  {
    name: "links",
    label: "Links",
    obstacle: () => !hasScope("manage") && toRead(),
    list: linksView,
    item: linkView,
  },
  { name: "webhooks", label: "Webhooks", obstacle: toManage, list: webhooksView, item: webhookView },
  { name: "sellers", label: "Sellers", obstacle: toOperate, list: sellersView, item: sellerView },
  { name: "keys", label: "Keys", obstacle: toOperate, list: keysView },
  { name: "denylist", label: "Deny list", obstacle: toOperate, list: denyListView },
];

const message = (title: string, text: string): View => ({
  title,
  content: [el("div.card", emptyState(text))],
});

export function openView({ section: name, id }: Route): View {
  const section = SECTIONS.find((each) => each.name === name);
  if (!section || (id && !section.item)) return message("Not found", "The console has no such page.");
  const obstacle = section.obstacle();
  if (obstacle) return message(section.label, obstacle);
  return (id && section.item?.(id)) || section.list();
}

export function navigation({ section: current }: Route): HTMLElement[] {
  return SECTIONS.filter(({ obstacle }) => !obstacle()).map(({ name, label }) =>
    withAttributes(el("a", label), {
      href: hrefOf({ section: name }),
      "aria-current": name === current ? "page" : "false",
    }),
  );
}
