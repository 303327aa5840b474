import { byId, offer, patch } from "../../browser/dom.js";
import { count, decimal, duration, roughAmount, tenths } from "../../browser/format.js";
import { createChart, type Plot } from "./chart.js";
import type { NetworkState } from "./networks.js";
import type { Activity, Cost } from "./wire.js";

const RATES = [
  ["a second", 1000],
  ["a minute", 60_000],
  ["an hour", 3_600_000],
] as const;

function timesOf({ from, to, stepMs }: Activity): number[] {
  return Array.from({ length: Math.ceil((to - from) / stepMs) }, (_, step) => from + step * stepMs);
}

function throughput({ total, steps, from, to }: Activity, times: number[]): Plot {
  const perMs = total.settled / Math.max(to - from, 1);
  const [per, ms] = RATES.find(([, size]) => perMs * size >= 1) ?? RATES[2];
  return {
    figure: `${count(total.settled)} settled`,
    caption: `${tenths(perMs * ms)} ${per}, ${count(total.failed)} failed`,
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

export function createCharts(): (networks: NetworkState[], activity: Activity) => void {
  const showThroughput = createChart("throughput", {
    bars: true,
    series: [
      { label: "Settled", colour: "accent" },
      { label: "Failed", colour: "bad" },
    ],
  });
  const showLatency = createChart("latency", {
    series: [
      { label: "Median", colour: "accent" },
      { label: "95th percentile", colour: "second" },
    ],
  });
  const showCost = createChart("cost", { series: [{ label: "Mean fee", colour: "accent" }] });
  const choice = byId<HTMLSelectElement>("cost-network");

  return (networks, activity) => {
    const times = timesOf(activity);
    patch(byId("step"), `per ${duration(activity.stepMs)}`);
    showThroughput(throughput(activity, times));
    showLatency(latency(activity, times));
    offer(choice, ...networks.map(({ id, name }) => new Option(name, id)));
    const showChosen = (): void => {
      const chosen = networks.find(({ id }) => id === choice.value);
      if (chosen) showCost(cost(chosen, times));
    };
    choice.onchange = showChosen;
    showChosen();
  };
}
