export interface Unit {
  symbol: string;
  decimals: number;
}

const LOCALE = "en-US";
const SPANS = [
  ["days", 86_400_000, 2],
  ["h", 3_600_000, 1],
  ["min", 60_000, 1],
  ["s", 1000, 1],
] as const;
const SIGNIFICANT_DIGITS = 3;

export const count = (value: number | bigint): string => value.toLocaleString(LOCALE);
export const tenths = (value: number): string => value.toLocaleString(LOCALE, { maximumFractionDigits: 1 });

/** Exact, with at least `places` decimals. */
export function decimal(units: bigint, decimals: number, places = 0): string {
  const digits = String(units).padStart(decimals + 1, "0");
  const point = digits.length - decimals;
  const fraction = digits.slice(point).replace(/0+$/, "").padEnd(places, "0");
  return count(BigInt(digits.slice(0, point))) + (fraction && `.${fraction}`);
}

/** Without a unit, as for an asset that this node no longer serves, the smallest units are shown as such. */
export function amount(units: bigint | string, unit: Unit | undefined): string {
  if (!unit) return `${count(BigInt(units))} units`;
  return `${decimal(BigInt(units), unit.decimals, 2)} ${unit.symbol}`;
}

/** Cut to three significant digits or three decimals, whichever keeps more. */
export function roughAmount(units: bigint | string, unit: Unit | undefined): string {
  const cut = Math.min(String(units).length, unit?.decimals ?? 0) - SIGNIFICANT_DIGITS;
  const grain = 10n ** BigInt(Math.max(cut, 0));
  return amount((BigInt(units) / grain) * grain, unit);
}

export function duration(ms: number): string {
  const span = SPANS.find(([, size, least]) => ms >= size * least);
  if (!span) return `${Math.round(ms)} ms`;
  const value = ms / span[1];
  return `${value < 10 ? tenths(value) : count(Math.round(value))} ${span[0]}`;
}

/** In the browser's time zone, with the date unless it is today's. */
export function time(at: number | string): string {
  const moment = new Date(at);
  const clock = moment.toLocaleTimeString(LOCALE, { hourCycle: "h23" });
  if (moment.toDateString() === new Date().toDateString()) return clock;
  return `${moment.toLocaleDateString(LOCALE, { month: "short", day: "numeric" })}, ${clock}`;
}

/** The UTC day of a moment, without its year. */
export const day = (at: number): string =>
  new Date(at).toLocaleDateString(LOCALE, { month: "short", day: "numeric", timeZone: "UTC" });

/** In the browser's time zone, for a moment that may be in another year. */
export const date = (at: string): string =>
  new Date(at).toLocaleString(LOCALE, { dateStyle: "medium", timeStyle: "short", hourCycle: "h23" });

export const abridged = (text: string): string => `${text.slice(0, 6)}…${text.slice(-4)}`;
