// A policy in words.
import { count } from "../../browser/format.js";
import { lookUp } from "./networks.js";
import type { Policy } from "./wire.js";

const listed = (items: string[] | undefined): string | undefined => items && (items.join(", ") || "none");

/** Only the limits that it sets, by their names. */
export function limitsOf(policy: Policy): Record<string, string> {
  const { networks, payTo, batching, verifyPerMinute, settlePerMinute, dailyGasBudget = {} } = policy;
  const budgets = Object.entries(dailyGasBudget).map(([network, coins]) => {
    const { name, currency } = lookUp({ network });
    return `${coins} ${currency?.symbol ?? "coins"} on ${name}`;
  });
  const limits = {
    "Daily gas budget": budgets.join(", "),
    Networks: listed(networks?.map((network) => lookUp({ network }).name)),
    Recipients: listed(payTo),
    "Lowest price": policy.minPrice && `${policy.minPrice}, in whole tokens`,
    "Highest price": policy.maxPrice && `${policy.maxPrice}, in whole tokens`,
    "Verify rate": verifyPerMinute && `${count(verifyPerMinute)} a minute`,
    "Settle rate": settlePerMinute && `${count(settlePerMinute)} a minute`,
    Batching: batching !== undefined && (batching ? "always" : "never"),
    "Builder code": policy.builderCode,
  };
  return Object.fromEntries(
    Object.entries(limits).filter((entry): entry is [string, string] => Boolean(entry[1])),
  );
}
