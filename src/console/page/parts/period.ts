// The period on show: a preset in the URL's `period`, or two UTC dates in its `from` and `through`.
import { el, withAttributes } from "../../../browser/dom.js";
import { now, type Query } from "../api.js";
import { currentRoute, setQuery } from "../route.js";
import { type Filter, inputFilter } from "./filters.js";

export const DAY_MS = 86_400_000;
const DATES = "dates";
const FIRST_DATES_DAYS = 30;

const PRESETS = {
  all: { label: "Any time" },
  kept: { label: "All that are kept" },
  "5m": { label: "Last 5 minutes", minutes: 5 },
  "1h": { label: "Last hour", minutes: 60 },
  "24h": { label: "Last 24 hours", minutes: 1440 },
  today: { label: "Today (UTC)", days: 1 },
  "7d": { label: "Last 7 days", days: 7 },
  "30d": { label: "Last 30 days", days: 30 },
  "90d": { label: "Last 90 days", days: 90 },
};

export type Preset = keyof typeof PRESETS;

/** Both ends are included, and an end that is unset is open. */
export interface Range {
  from?: string;
  through?: string;
  /** Set if it is the last so many minutes. */
  minutes?: number;
}

export const dayOf = (epochMs: number): string => new Date(epochMs).toISOString().slice(0, 10);
const firstOfLast = (days: number): string => dayOf(now() - (days - 1) * DAY_MS);

export function createPeriod(presets: Preset[], usual: Preset): Filter & { rangeOf(query: Query): Range } {
  const chosen = ({ period, from, through }: Query): Preset | typeof DATES =>
    from || through || period === DATES ? DATES : (presets.find((preset) => preset === period) ?? usual);

  function rangeOf(query: Query): Range {
    const choice = chosen(query);
    if (choice === DATES) return { from: query.from, through: query.through };
    const { minutes, days }: { label: string; minutes?: number; days?: number } = PRESETS[choice];
    if (minutes) return { minutes, from: new Date(now() - minutes * 60_000).toISOString() };
    return days ? { from: firstOfLast(days) } : {};
  }

  const options = presets.map((preset) => new Option(PRESETS[preset].label, preset));
  const select = el("select", ...options, new Option("Choose dates", DATES)) as HTMLSelectElement;
  select.addEventListener("change", () => {
    if (select.value !== DATES)
      return setQuery({ period: select.value, from: undefined, through: undefined });
    const { from = firstOfLast(FIRST_DATES_DAYS) } = rangeOf(currentRoute().query);
    setQuery({ period: DATES, from: from.slice(0, 10), through: dayOf(now()) });
  });
  const limits = { type: "date", min: "2000-01-01", max: "9999-12-31" };
  const first = inputFilter("from", "First day, in UTC", limits);
  const last = inputFilter("through", "Last day, in UTC", limits);
  const dates = el(
    "span.dates",
    first.element,
    el("span.muted", "to"),
    last.element,
    el("span.muted", "UTC"),
  );
  dates.hidden = true;

  return {
    element: el("span.period", withAttributes(select, { "aria-label": "Period" }), dates),
    rangeOf,
    show(query) {
      if (select.value !== chosen(query)) select.value = chosen(query);
      dates.hidden = select.value !== DATES;
      first.show(query);
      last.show(query);
    },
  };
}
