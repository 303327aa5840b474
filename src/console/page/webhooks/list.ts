import { el } from "../../../browser/dom.js";
import { date } from "../../../browser/format.js";
import { button, foreign, linkTo } from "../parts/controls.js";
import { emptyState } from "../parts/layout.js";
import { createTable } from "../parts/table.js";
import type { View } from "../view.js";
import type { Webhook } from "../wire.js";
import { eventsOf, openNewWebhook, readWebhooks } from "./actions.js";

export function webhooksView(): View {
  const table = createTable<Webhook>("Webhooks", [
    ["URL", ({ id, url }) => linkTo({ section: "webhooks", id }, foreign(url)), "prose"],
    ["Events", eventsOf, "prose.muted"],
    ["Added", ({ createdAt }) => date(createdAt), "wide"],
  ]);
  const none = (): HTMLElement =>
    emptyState(
      "No webhooks yet.",
      "Add one, and the node tells your server when a payment settles, fails or is refunded.",
    );
  return {
    title: "Webhooks",
    actions: [button("Add a webhook", openNewWebhook, { kind: "primary" })],
    content: [el("section.card.records", table.element)],
    refresh: async () => table.show(await readWebhooks(), none()),
  };
}
