import { el, facts } from "../../browser/dom.js";
import { abridged } from "../../browser/format.js";
import { anchor, button, webUrl } from "./parts.js";
import type { Payment, Receipt } from "./purchases.js";
import type { Option } from "./wire.js";
import { dateOf, networkName, priceOf } from "./words.js";

export function transactionOf({ explorer }: Option, hash: string, text = abridged(hash)): HTMLElement {
  const url = webUrl(explorer?.replace("{hash}", encodeURIComponent(hash)));
  return el("code", url ? anchor("a", url, text) : text);
}

export function receiptOf(
  { option, payer }: Payment,
  { at, transaction, settlementId }: Receipt,
): HTMLElement {
  return el(
    "section.receipt",
    el("header", el("h3", "Receipt"), button({ label: "Print", run: () => print() }, "aside")),
    facts({
      Amount: priceOf(option),
      Date: dateOf(at),
      Network: networkName(option),
      From: el("code", payer),
      To: el("code", option.payTo),
      Transaction: transaction && transactionOf(option, transaction, transaction),
      Reference: settlementId && el("code", settlementId),
    }),
  );
}
