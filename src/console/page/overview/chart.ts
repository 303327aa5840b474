import { type Child, el, patch, withAttributes } from "../../../browser/dom.js";
import { day, time } from "../../../browser/format.js";
import { cardHeader, withId } from "../parts/layout.js";
import { DAY_MS } from "../parts/period.js";

interface ChartOptions {
  title: string;
  beside?: Child;
  /** `colour` names a CSS class, and the custom property that it uses. */
  series: { label: string; colour: string }[];
  bars?: boolean;
  /** Each point is a UTC day. */
  daily?: boolean;
}

export interface Plot {
  figure: string;
  caption: string;
  /** In milliseconds. */
  times: number[];
  /** One list for each series. Floats are for drawing: money is worked out before it gets here. */
  values: (number | null)[][];
  format(value: number): string;
  /** For the axis, where it differs. */
  formatTick?(value: number): string;
}

export interface Chart {
  element: HTMLElement;
  show(plot: Plot): void;
  close(): void;
}

const HEIGHT = 150;
const MAX_BAR_PX = 48;
const DAY_LABEL_PX = 56;
const FONT = "11px system-ui, sans-serif";
const TICK_CHARACTER_PX = 6.6;
const WHOLE_STEPS = Array.from({ length: 24 }, (_, power) => [1, 2, 5].map((n) => n * 10 ** power)).flat();

const paint =
  (name: string, alpha = ""): (() => string) =>
  (): string =>
    getComputedStyle(document.body).getPropertyValue(`--${name}`).trim() + alpha;

/** As many of the days as there is room to name, counted back from the last. */
function dayTicks({ data: [times = []], width }: uPlot): number[] {
  const every = Math.ceil((times.length * DAY_LABEL_PX) / Math.max(width - DAY_LABEL_PX, 1));
  return Array.from(times).filter((_, index) => (times.length - 1 - index) % every === 0);
}

const dayRange = ({ data: [times = []] }: uPlot): [number, number] => [
  (times[0] ?? 0) - DAY_MS / 2,
  (times[times.length - 1] ?? 0) + DAY_MS / 2,
];

function optionsFor({ series, bars, daily }: ChartOptions, tick: (value: number) => string): uPlot.Options {
  const axis = { stroke: paint("muted"), font: FONT, ticks: { show: false } };
  const clock = (ms: number, stepMs: number): string => time(ms).slice(-8, stepMs < 60_000 ? undefined : -3);
  return {
    width: 0,
    height: HEIGHT,
    ms: 1,
    padding: [8, 18, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
    scales: {
      // Room for the first and the last bar.
      x: { range: daily ? dayRange : (_, min, max) => [min - (max - min) / 100, max + (max - min) / 100] },
      y: { range: (_, __, max) => [0, (max || 1) * 1.1] },
    },
    axes: [
      {
        ...axis,
        size: 24,
        space: (_, __, min, max) => (max - min < 240_000 ? 64 : 38),
        grid: { show: false },
        values: (_, ticks, __, ___, stepMs) => ticks.map((ms) => (daily ? day(ms) : clock(ms, stepMs))),
        ...(daily && { splits: dayTicks }),
      },
      {
        ...axis,
        space: 22,
        incrs: WHOLE_STEPS,
        grid: { stroke: paint("line"), width: 1 },
        values: (_, ticks) => ticks.map((value) => (value ? tick(value) : "0")),
        size: (_, labels) =>
          12 + TICK_CHARACTER_PX * Math.max(1, ...(labels ?? []).map(({ length }) => length)),
      },
    ],
    series: [
      {},
      ...series.map(({ colour }, index) => ({
        stroke: paint(colour),
        ...(bars
          ? {
              width: 0,
              fill: paint(colour),
              // A later bar is narrower, so that it cannot hide the one behind it.
              paths: uPlot.paths.bars?.({ size: [0.75 / (index + 1), MAX_BAR_PX / (index + 1)] }),
              points: { show: false },
            }
          : {
              width: 1.5,
              fill: paint(colour, "14"),
              spanGaps: true,
              points: { show: true, size: 3, width: 0, fill: paint(colour) },
            }),
      })),
    ],
  };
}

/** A card with a figure, a chart and the same numbers as a table. */
export function createChart(id: string, options: ChartOptions): Chart {
  const nameOf = options.daily ? day : time;
  const [figure, caption, legend] = [el("p.figure"), el("p.muted"), el("p.legend")];
  const frame = withAttributes(el("div.plot"), { role: "img" });
  const table = el("table");
  const scroller = withAttributes(el("div.numbers", table), { tabindex: "0" });
  const details = el("details", el("summary", "Show as a table"), scroller) as HTMLDetailsElement;
  const header = cardHeader(options.title, options.beside);
  const element = withId(id, el("article.card", header, figure, caption, frame, legend, details));

  let shown: Plot | undefined;
  const readings = (index: number): string[] =>
    (shown?.values ?? []).map(
      ({ [index]: value }) => (typeof value === "number" && shown?.format(value)) || "–",
    );

  function showLegend({ cursor }: uPlot): void {
    const at = shown?.times[cursor.idx ?? -1];
    const values = at ? readings(cursor.idx ?? -1) : [];
    const keys = options.series.map(({ label, colour }, index) =>
      el(`span.key.${colour}`, `${label} ${values[index] ?? ""}`),
    );
    patch(legend, ...keys, at !== undefined && el("span", nameOf(at)));
  }

  function showTable(): void {
    if (!shown || !details.open) return;
    const row = (tag: string, cells: string[]): HTMLElement =>
      el("tr", ...cells.map((cell) => el(tag, cell)));
    const rows = shown.times.map((at, index) => row("td", [nameOf(at), ...readings(index)]));
    const labels = options.series.map(({ label }) => label);
    patch(
      table,
      el("thead", row("th", [options.daily ? "Day" : "From", ...labels])),
      el("tbody", ...rows.reverse()),
    );
  }

  const tick = (value: number): string => (shown?.formatTick ?? shown?.format)?.(value) ?? "";
  const chart = new uPlot(
    { ...optionsFor(options, tick), hooks: { setCursor: [showLegend] } },
    undefined,
    frame,
  );
  const resizing = new ResizeObserver(() => chart.setSize({ width: frame.clientWidth, height: HEIGHT }));
  resizing.observe(frame);
  const scheme = matchMedia("(prefers-color-scheme: dark)");
  scheme.onchange = () => chart.redraw();
  details.addEventListener("toggle", showTable);

  function show(plot: Plot): void {
    shown = plot;
    patch(figure, plot.figure);
    patch(caption, plot.caption);
    frame.setAttribute("aria-label", `Chart. ${plot.figure}, ${plot.caption}. A table of it follows.`);
    frame.classList.toggle("blank", !plot.values.flat().some(Boolean));
    chart.setData([plot.times, ...plot.values]);
    showLegend(chart);
    showTable();
  }

  function close(): void {
    resizing.disconnect();
    scheme.onchange = null;
    chart.destroy();
  }

  return { element, show, close };
}
