// How the page names networks, prices and goods.
import { amount } from "../../browser/format.js";
import type { Link, Option } from "./wire.js";

const SPANS = [
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
  ["second", 1],
] as const;

export const networkName = ({ name }: Option): string =>
  name.replace(/(^|-)(\w)/g, (_, dash: string, first: string) => (dash && " ") + first.toUpperCase());

export const priceOf = (option: Option): string => amount(option.amount, option);

export const anyOf = (words: string[]): string =>
  new Intl.ListFormat("en", { type: "disjunction" }).format(new Set(words));

export const dateOf = (at: number | string): string =>
  new Date(at).toLocaleString("en-US", { dateStyle: "medium", timeStyle: "short" });

function spanOf(seconds: number): string {
  const [unit, size] = SPANS.find(([, length]) => seconds % length === 0) ?? SPANS[3];
  return (seconds / size).toLocaleString("en-US", { style: "unit", unit, unitDisplay: "long" });
}

export function goodsOf({ type, passSeconds }: Link): string {
  if (passSeconds) return `${type === "proxy" ? "API access" : "A pass"} for ${spanOf(passSeconds)}`;
  if (type === "redirect") return "A link to the seller's page";
  return type === "proxy" ? "The answer to one API call" : "Content to view or download";
}
