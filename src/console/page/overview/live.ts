// The operator's view of the last minutes or hours, across the whole node.
import { el, patch, withAttributes } from "../../../browser/dom.js";
import { duration } from "../../../browser/format.js";
import { get } from "../api.js";
import { statesOf } from "../networks.js";
import { withId } from "../parts/layout.js";
import type { Live, Refusals } from "../wire.js";
import { createCharts } from "./charts.js";
import { concernsOf } from "./concerns.js";
import { networkCard } from "./network-card.js";

const ALL_WELL = "Every network is ready, the wallets are funded, and nothing is stuck.";

interface LiveFigures {
  verdict: HTMLElement;
  element: HTMLElement;
  refresh(minutes: number): Promise<{ refusals: Refusals; paid: boolean }>;
  close(): void;
}

export function createLiveFigures(): LiveFigures {
  const headline = withAttributes(el("p"), { id: "headline", role: "status" });
  const lines = withId("concerns", el("ul"));
  const verdict = withId("verdict", el("section", headline, lines));
  const shortened = el("p.muted");
  const cards = withId("networks", el("div"));
  const charts = createCharts();

  function showVerdict(tone: string, text: string, details: string[]): void {
    verdict.className = tone;
    patch(headline, text);
    patch(lines, ...details.map((line) => el("li", line)));
  }

  return {
    verdict,
    element: el("div.stack", shortened, charts.element, cards),
    close: charts.close,
    async refresh(minutes) {
      const live = await get<Live>("/console/live", { minutes: String(minutes) });
      const { total, from, to } = live.activity;
      const refusals = await get<Refusals>("/v1/refusals", {
        from: new Date(from).toISOString(),
        limit: "1",
      });
      const networks = statesOf(live);
      const concerns = concernsOf(networks, total, refusals);
      const details = concerns.map(({ text }) => text);
      if (concerns[0]?.tone === "bad") showVerdict("bad", "Payments are being turned away", details);
      else if (concerns[0]) showVerdict("warn", "Something needs attention", details);
      else if (total.settled > 0) showVerdict("good", "Payments are flowing", [ALL_WELL]);
      else showVerdict("idle", "Ready, with no payments in this period", [ALL_WELL]);

      const note = `Showing the last ${duration(to - from)}: the full period holds too many settlements.`;
      patch(shortened, live.activity.shortened && note);
      patch(cards, ...networks.map(networkCard));
      charts.show(networks, live.activity, refusals.total);
      return { refusals, paid: total.settled > 0 };
    },
  };
}
