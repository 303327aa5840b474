// What is sold, for how much, and to whom.
import { byId, el, facts, patch, withAttributes } from "../../browser/dom.js";
import { decimal } from "../../browser/format.js";
import type { Link } from "./wire.js";
import { anyOf, goodsOf, networkName } from "./words.js";

/** A seller's words keep their own direction, and cannot turn the text around them. */
const sellers = (selector: string, text: string): HTMLElement =>
  withAttributes(el(selector, text), { dir: "auto" });

export function showSummary(link: Link): void {
  const { title, description, seller, accepts } = link;
  const [first] = accepts;
  const initial = [...seller][0]?.toUpperCase();
  const recipients = [...new Set(accepts.map(({ payTo }) => payTo))];
  document.title = `${title} · ${seller}`;
  patch(
    byId("summary"),
    el(
      "header",
      withAttributes(el("span.initial", initial), { "aria-hidden": "true" }),
      sellers("span.seller", seller),
      first && accepts.every(({ testnet }) => testnet) && el("span.badge.warn", "Test mode"),
    ),
    sellers("h1", title),
    first &&
      el(
        "p.price",
        decimal(BigInt(first.amount), first.decimals, 2),
        " ",
        el("span", anyOf(accepts.map(({ symbol }) => symbol))),
      ),
    description && sellers("p.description", description),
    facts({
      "You get": goodsOf(link),
      Network: anyOf(accepts.map(networkName)),
      "Paid to": first && el("div", ...recipients.map((address) => el("code", address))),
    }),
  );
}
