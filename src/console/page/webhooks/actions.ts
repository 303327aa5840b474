import { el } from "../../../browser/dom.js";
import { duration } from "../../../browser/format.js";
import { get, path, send } from "../api.js";
import { toast } from "../parts/controls.js";
import { askFirst, openForm, showSecret } from "../parts/dialog.js";
import { checkbox, group, inputField } from "../parts/fields.js";
import { hrefOf } from "../route.js";
import type { Webhook } from "../wire.js";

interface TestResult {
  delivered: boolean;
  status: number | null;
  problem: string | null;
  ms: number;
}

const EVENTS = {
  "settlement.submitted": "it was sent to the chain",
  "settlement.settled": "it was confirmed",
  "settlement.finalized": "its block is final",
  "settlement.failed": "it will never be paid",
  "settlement.reorged": "its block was removed",
  "settlement.refunded": "a refund of it was paid",
};
const PROBLEMS: Record<string, string> = {
  timeout: "no answer in time",
  connection_failed: "could not connect",
  private_address: "the host has a private address",
};

export const answerOf = (status: number | null, problem: string | null): string =>
  problem ? (PROBLEMS[problem] ?? problem) : status ? `HTTP ${status}` : "no answer yet";

export const eventsOf = ({ events }: Webhook): string =>
  events.length === Object.keys(EVENTS).length ? "All events" : events.join(", ");

export async function readWebhooks(): Promise<Webhook[]> {
  return (await get<{ webhooks: Webhook[] }>("/v1/webhooks")).webhooks;
}

export function openNewWebhook(): void {
  const boxes = Object.entries(EVENTS).map(([type, meaning]) =>
    checkbox(el("span", el("code", type), el("span.muted", ` ${meaning}`)), "events", true, type),
  );
  openForm({
    title: "Add a webhook",
    fields: [
      inputField("URL", "url", {
        required: "",
        inputmode: "url",
        placeholder: "https://shop.example/webhooks",
      }),
      group("Events", ...boxes),
    ],
    verb: "Add",
    async submit(data) {
      const body = { url: data.get("url"), events: data.getAll("events") };
      const { secret } = await send<{ secret: string }>("POST", "/v1/webhooks", body);
      showSecret(
        "signing secret",
        secret,
        "Your server checks each event with it, using any Standard Webhooks library.",
      );
    },
  });
}

export async function sendTest(id: string): Promise<HTMLElement> {
  const { delivered, status, problem, ms } = await send<TestResult>("POST", path`/v1/webhooks/${id}/test`);
  const outcome = `The test event was ${delivered ? "" : "not "}delivered: ${answerOf(status, problem)}, after ${duration(ms)}.`;
  return el(delivered ? "p.outcome.good" : "p.outcome.bad", outcome);
}

export function askToRemove({ id, url }: Webhook): void {
  askFirst(
    "Remove",
    "this webhook",
    `Nothing more will be sent to ${url}, and its signing secret is lost.`,
    async () => {
      await send("DELETE", path`/v1/webhooks/${id}`);
      location.replace(hrefOf({ section: "webhooks" }));
      toast("Removed the webhook.");
    },
  );
}
