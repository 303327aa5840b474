// The charts of the last minutes or hours.
import { el, offer, patch, withAttributes } from "../../../browser/dom.js";
import { count, decimal, duration, roughAmount, tenths } from "../../../browser/format.js";
import type { NetworkState } from "../networks.js";
import type { Activity, Cost } from "../wire.js";
import { createChart, type Plot } from "./chart.js";

const RATES = [
  ["a second", 1000],
  ["a minute", 60_000],
  ["an hour", 3_600_000],
] as const;

function timesOf({ from, to, stepMs }: Activity): number[] {
  return Array.from({ length: Math.ceil((to - from) / stepMs) }, (_, step) => from + step * stepMs);
}

function throughput({ total, steps, from, to }: Activity, times: number[], refused: number): Plot {
  const perMs = total.settled / Math.max(to - from, 1);
  const [per, ms] = RATES.find(([, size]) => perMs * size >= 1) ?? RATES[2];
  return {
    figure: `${count(total.settled)} settled`,
    caption: [
      `${tenths(perMs * ms)} ${per}`,
      total.failed > 0 && `${count(total.failed)} failed`,
      refused > 0 && `${count(refused)} refused`,
    ]
      .filter(Boolean)
      .join(", "),
    times,
    values: (["settled", "failed"] as const).map((kind) => times.map((_, step) => steps[step]?.[kind] ?? 0)),
    format: count,
  };
}

function latency({ total: { medianMs, p95Ms }, steps }: Activity, times: number[]): Plot {
  return {
    figure: medianMs === null ? "–" : duration(medianMs),
    caption: p95Ms === null ? "nothing has settled" : `median, and 95% within ${duration(p95Ms)}`,
    times,
    values: (["medianMs", "p95Ms"] as const).map((kind) =>
      times.map((_, step) => steps[step]?.[kind] ?? null),
    ),
    format: duration,
  };
}

function cost(network: NetworkState, times: number[]): Plot {
  const { settled, transactions, currency, steps } = network;
  const each = (part: Cost): bigint => BigInt(part.fees) / BigInt(part.settled);
  const units = (value: number): bigint => BigInt(Math.round(value));
  return {
    figure: settled ? roughAmount(each(network), currency) : "–",
    caption: transactions
      ? `mean, at ${tenths(settled / transactions)} to a transaction`
      : "nothing has settled",
    times,
    values: [times.map((_, step) => (steps[step]?.settled ? Number(each(steps[step])) : null))],
    format: (value) => roughAmount(units(value), currency),
    formatTick: (value) => decimal(units(value), currency.decimals),
  };
}

interface Charts {
  element: HTMLElement;
  show(networks: NetworkState[], activity: Activity, refused: number): void;
  close(): void;
}

export function createCharts(): Charts {
  const step = el("span.muted");
  const choice = withAttributes(el("select"), {
    "aria-label": "Network of the fee chart",
  }) as HTMLSelectElement;
  const charts = [
    createChart("throughput", {
      title: "Throughput",
      beside: step,
      bars: true,
      series: [
        { label: "Settled", colour: "accent" },
        { label: "Failed", colour: "bad" },
      ],
    }),
    createChart("latency", {
      title: "Time to settle",
      series: [
        { label: "Median", colour: "accent" },
        { label: "95th percentile", colour: "second" },
      ],
    }),
    createChart("cost", {
      title: "Fee per payment",
      beside: choice,
      series: [{ label: "Mean fee", colour: "accent" }],
    }),
  ] as const;
  const [throughputChart, latencyChart, costChart] = charts;

  return {
    element: el("div.charts", ...charts.map(({ element }) => element)),
    show(networks, activity, refused) {
      const times = timesOf(activity);
      patch(step, `per ${duration(activity.stepMs)}`);
      throughputChart.show(throughput(activity, times, refused));
      latencyChart.show(latency(activity, times));
      offer(choice, ...networks.map(({ id, name }) => new Option(name, id)));
      const showChosen = (): void => {
        const chosen = networks.find(({ id }) => id === choice.value);
        if (chosen) costChart.show(cost(chosen, times));
      };
      choice.onchange = showChosen;
      showChosen();
    },
    close() {
      for (const chart of charts) chart.close();
    },
  };
}
