// The charts of a range of days. They come from the daily totals, and so cost the same on a ledger of any size.
import { el, offer, withAttributes } from "../../../browser/dom.js";
import { amount, count, decimal, tenths } from "../../../browser/format.js";
import { now, Refused } from "../api.js";
import { DAY_MS, dayOf, type Range } from "../parts/period.js";
import { sumsOf } from "../parts/sums.js";
import type { Usage } from "../wire.js";
import { createChart, type Plot } from "./chart.js";
import { groupedBy, paymentsIn, readUsage, refundsIn, refusedIn, requestsIn, volumeIn } from "./usage.js";

const MAX_DAYS = 90;

interface DailyFigures {
  element: HTMLElement;
  refresh(range: Range, seller: string | undefined): Promise<Usage[]>;
  close(): void;
}

function daysOf({ from = "", through }: Range): number[] {
  const first = Date.parse(from);
  const length = (Date.parse(through || dayOf(now())) - first) / DAY_MS + 1;
  if (Number.isInteger(length) && length >= 1 && length <= MAX_DAYS) {
    return Array.from({ length }, (_, index) => first + index * DAY_MS);
  }
  throw new Refused(400, `Choose a first and a last day that span 1 to ${MAX_DAYS} days.`);
}

function volumePlot(kind: string, days: Usage[][], times: number[]): Plot {
  const { units = 0n, unit } = sumsOf(volumeIn(days.flat())).get(kind) ?? {};
  const refunded = sumsOf(refundsIn(days.flat())).get(kind)?.units;
  const whole = (value: number): bigint => BigInt(Math.round(value));
  return {
    figure: kind ? amount(units, unit) : "–",
    caption: refunded
      ? `before ${amount(refunded, unit)} of refunds`
      : kind
        ? "with no refunds"
        : "nothing was paid",
    times,
    values: [volumeIn, refundsIn].map((partsIn) =>
      days.map((rows) => Number(sumsOf(partsIn(rows)).get(kind)?.units ?? 0)),
    ),
    format: (value) => amount(whole(value), unit),
    formatTick: (value) => decimal(whole(value), unit?.decimals ?? 0),
  };
}

export function createDailyFigures(): DailyFigures {
  const choice = withAttributes(el("select"), {
    "aria-label": "Asset of the volume chart",
  }) as HTMLSelectElement;
  const kind = { bars: true, daily: true };
  const charts = [
    createChart("volume", {
      ...kind,
      title: "Volume",
      beside: choice,
      series: [
        { label: "Paid", colour: "accent" },
        { label: "Refunded", colour: "second" },
      ],
    }),
    createChart("payments", { ...kind, title: "Payments", series: [{ label: "Settled", colour: "accent" }] }),
    createChart("refused", {
      ...kind,
      title: "Refused requests",
      series: [{ label: "Refused", colour: "bad" }],
    }),
  ] as const;
  const [volumeChart, paymentsChart, refusedChart] = charts;

  return {
    element: el("div.charts", ...charts.map(({ element }) => element)),
    async refresh(range, seller) {
      const times = daysOf(range);
      const dates = times.map(dayOf);
      const usage = await readUsage({ from: dates[0], through: dates.at(-1), seller });
      const byDay = groupedBy(usage, "day");
      const days = dates.map((date) => byDay.get(date) ?? []);

      paymentsChart.show({
        figure: `${count(paymentsIn(usage))} settled`,
        caption: `${tenths(paymentsIn(usage) / days.length)} a day`,
        times,
        values: [days.map(paymentsIn)],
        format: count,
      });
      refusedChart.show({
        figure: `${count(refusedIn(usage))} refused`,
        caption: `of ${count(requestsIn(usage))} to verify or settle`,
        times,
        values: [days.map(refusedIn)],
        format: count,
      });
      // Real money comes first.
      const kinds = [...sumsOf(volumeIn(usage))].sort(([, a], [, b]) => Number(a.test) - Number(b.test));
      offer(
        choice,
        ...kinds.map(
          ([name, { unit, test }]) => new Option(`${unit?.symbol ?? name}${test ? " (test)" : ""}`, name),
        ),
      );
      choice.hidden = kinds.length < 2 && !kinds[0]?.[1].test;
      const showVolume = (): void => volumeChart.show(volumePlot(choice.value, days, times));
      choice.onchange = showVolume;
      showVolume();
      return usage;
    },
    close() {
      for (const chart of charts) chart.close();
    },
  };
}
