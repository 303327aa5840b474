// What the list and the page of a link both say of it.
import { amount, count, duration } from "../../../browser/format.js";
import { lookUp } from "../networks.js";
import type { Deliver, Link } from "../wire.js";

export const LINKS_OFF = "Payment links are off. The operator turns them on with LINKS=true.";
export const READ_ONLY = 'Only a seller\'s key with the scope "manage" can create or change links.';

export function priceOf({ accepts }: Link): string {
  return [...new Set(accepts.map((way) => amount(way.amount, lookUp(way).token)))].join(" or ");
}

export const salesOf = ({ payments, maxPayments }: Link): string =>
  count(payments) + (maxPayments ? ` of ${count(maxPayments)}` : "");

export function goodsOf(deliver: Deliver): string {
  if (deliver.type === "content") return `${count(deliver.bytes)} bytes of ${deliver.contentType}`;
  if (deliver.type === "redirect") return `A redirect to ${deliver.url}`;
  if (deliver.type === "pass") return `A pass for ${duration(deliver.seconds * 1000)}`;
  const calls = deliver.passSeconds ? `Calls for ${duration(deliver.passSeconds * 1000)}` : "One call";
  const headers =
    deliver.headerNames.length > 0 ? `, with the headers ${deliver.headerNames.join(", ")}` : "";
  return `${calls} to ${deliver.url}${headers}`;
}
