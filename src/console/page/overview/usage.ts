// Reads and adds up the daily totals of `/v1/usage`.
import { get, type Query } from "../api.js";
import type { Part } from "../parts/sums.js";
import type { Usage } from "../wire.js";

export async function readUsage(query: Query): Promise<Usage[]> {
  return (await get<{ usage: Usage[] }>("/v1/usage", query)).usage;
}

const sum = (usage: Usage[], of: (row: Usage) => number): number =>
  usage.reduce((total, row) => total + of(row), 0);

export const paymentsIn = (usage: Usage[]): number =>
  sum(usage, ({ volume }) => volume.reduce((total, { payments }) => total + payments, 0));

export const requestsIn = (usage: Usage[]): number =>
  sum(usage, ({ verify, settle }) => verify.requests + settle.requests);

/** Whether the answer was a no or an error, as in the log of refusals. */
export const refusedIn = (usage: Usage[]): number =>
  sum(usage, ({ verify, settle }) => verify.refusals + verify.errors + settle.refusals + settle.errors);

export const volumeIn = (usage: Usage[]): Part[] => usage.flatMap(({ volume }) => volume);

export const refundsIn = (usage: Usage[]): Part[] =>
  usage.flatMap(({ volume }) => volume.map((part) => ({ ...part, amount: part.refunded })));

export const feesIn = (usage: Usage[]): Part[] =>
  usage.flatMap(({ gas }) => gas.map(({ network, fee }) => ({ network, amount: fee })));

export function groupedBy(usage: Usage[], field: "day" | "seller"): Map<string, Usage[]> {
  const groups = new Map<string, Usage[]>();
  for (const row of usage) {
    const group = groups.get(row[field]) ?? [];
    group.push(row);
    groups.set(row[field], group);
  }
  return groups;
}
