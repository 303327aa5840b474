import { el, facts, patch, withAttributes } from "../../../browser/dom.js";
import { count, date, time } from "../../../browser/format.js";
import { explain, get, path, Refused, send } from "../api.js";
import { button, linkTo, statusBadge, toast } from "../parts/controls.js";
import { copyable } from "../parts/copy.js";
import { type Choice, selectFilter } from "../parts/filters.js";
import { cardHeader, emptyState, withId } from "../parts/layout.js";
import { createPagedTable } from "../parts/table.js";
import { hasScope } from "../session.js";
import type { View } from "../view.js";
import type { WebhookDelivery } from "../wire.js";
import { answerOf, askToRemove, eventsOf, readWebhooks, sendTest } from "./actions.js";

const PAGE_SIZE = "20";
const STATUSES = ["pending", "delivered", "failed"].map((name): Choice => [name, name]);

function eventOf({ event: { type, timestamp, data } }: WebhookDelivery): HTMLElement {
  const name = hasScope("read") ? linkTo({ section: "settlements", id: data.id }, type) : type;
  return el("div", name, el("div.hint", time(timestamp)));
}

function outcomeOf({ status, lastStatus, lastProblem, nextAttemptAt }: WebhookDelivery): HTMLElement {
  return el(
    "div",
    statusBadge(status),
    el("div.hint", answerOf(lastStatus, lastProblem), nextAttemptAt && `, next try ${time(nextAttemptAt)}`),
  );
}

export function webhookView(id: string): View {
  const route = path`/v1/webhooks/${id}`;
  const [summary, outcome] = [el("div"), withAttributes(el("div"), { role: "status" })];
  const status = selectFilter("status", "Status", () => [["", "Any status"], ...STATUSES]);

  async function test(): Promise<void> {
    patch(outcome, el("p.outcome.idle", "Sending…"));
    patch(outcome, await sendTest(id).catch((error) => el("p.outcome.bad", explain(error))));
  }

  function resendButton(delivery: WebhookDelivery): HTMLElement {
    async function resend(): Promise<void> {
      await send("POST", route + path`/deliveries/${delivery.id}/redeliver`);
      table.resume();
      toast("It will be sent again now.");
    }
    return button("Resend", resend, { kind: "small", about: delivery.event.type, uses: delivery.id });
  }

  const table = createPagedTable<WebhookDelivery>(
    "Deliveries",
    [
      ["Event", eventOf, "prose"],
      ["Status", outcomeOf],
      ["Attempts", ({ attempts }) => count(attempts), "wide"],
      ["", resendButton, "number"],
    ],
    { pauses: true },
  );

  return {
    title: "Webhook",
    parent: linkTo({ section: "webhooks" }, "All webhooks"),
    content: [
      el(
        "div.stack.data",
        el("section.card.detail", summary, outcome),
        withId(
          "deliveries",
          el("section.card.records", cardHeader("Deliveries", status.element), table.element),
        ),
      ),
    ],
    async refresh(query) {
      status.show(query);
      const webhook = (await readWebhooks()).find((each) => each.id === id);
      if (!webhook) throw new Refused(404, "No webhook has this id.");
      const { deliveries: rows, nextCursor } = await get<{
        deliveries: WebhookDelivery[];
        nextCursor: string | null;
      }>(`${route}/deliveries`, { status: query.status, cursor: query.cursor, limit: PAGE_SIZE });
      patch(
        summary,
        cardHeader(
          "Endpoint",
          button("Send a test", test),
          button("Remove", () => askToRemove(webhook), { kind: "danger" }),
        ),
        facts({
          URL: copyable(webhook.url, "the URL"),
          Events: eventsOf(webhook),
          Added: date(webhook.createdAt),
          Id: copyable(id, "the id"),
        }),
      );
      const none = emptyState(
        "No deliveries to show.",
        "Each event appears here with your server's answer. A test is not listed.",
      );
      table.show({ rows, nextCursor }, query, none);
    },
  };
}
