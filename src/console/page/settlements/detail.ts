import { type Child, el, facts, patch } from "../../../browser/dom.js";
import { abridged, amount, duration, time } from "../../../browser/format.js";
import { get, path } from "../api.js";
import { lookUp } from "../networks.js";
import { foreign, linkTo, outsideLink, statusBadge } from "../parts/controls.js";
import { copyable, copyButton } from "../parts/copy.js";
import { withId } from "../parts/layout.js";
import { isOperator } from "../session.js";
import type { View } from "../view.js";
import type { Settlement, SettlementDetail } from "../wire.js";
import { hasPayer, isUndelivered, STEP_MEANINGS } from "./facts.js";

const MAX_REFUNDS = "1000";
const UNDELIVERED =
  "No caller has received the success. Sending the same payment to /settle again collects it.";

const code = (text: string | null): Child => text && el("code", text);

function history({ history: entries }: SettlementDetail): HTMLElement {
  const start = Date.parse(entries[0]?.at ?? "");
  const items = entries.map(({ status, at, transaction, reason }, index) =>
    el(
      "li",
      statusBadge(status),
      el("span", reason ?? code(transaction ? abridged(transaction) : null)),
      el("span.muted", index === 0 ? time(at) : `+${duration(Date.parse(at) - start)}`),
    ),
  );
  return el("ol.history", ...items);
}

function refundItem(refund: Settlement): HTMLElement {
  const link = linkTo({ section: "settlements", id: refund.id }, amount(refund.amount, lookUp(refund).token));
  return el("li", statusBadge(refund.status), link, el("span.muted", time(refund.createdAt)));
}

function describe(settlement: SettlementDetail): HTMLElement {
  const { transaction, reason, message, deliveredAt, refunded, refundOf, step, channels, claimed, link } =
    settlement;
  const { name, token, currency } = lookUp(settlement);
  return facts({
    Failure: reason && el("span", code(reason), el("div", foreign(message))),
    "Refund of": refundOf && linkTo({ section: "settlements", id: refundOf }, code(refundOf)),
    Refunded: refunded !== "0" && amount(refunded, token),
    Step: step && STEP_MEANINGS[step],
    Claimed: step === "refund" && claimed && amount(claimed, token),
    Seller: isOperator() && foreign(settlement.seller),
    Resource: foreign(settlement.resource),
    Reference: foreign(settlement.reference),
    "Payment link": link && linkTo({ section: "links", id: link }, code(link)),
    Network: `${name}, ${settlement.scheme} scheme`,
    Channels:
      !!channels?.length &&
      el("div.channels", ...channels.map((id) => el("div", copyable(id, "the channel's id")))),
    Payer: hasPayer(settlement) && copyable(settlement.payer, "the payer"),
    Recipient: copyable(settlement.payTo, "the recipient"),
    Asset: !token && code(settlement.asset),
    Transaction:
      transaction &&
      el(
        "span",
        copyable(transaction, "the transaction"),
        el("div", outsideLink(settlement.explorerUrl, "View in the explorer")),
      ),
    Fee: amount(settlement.fee, currency),
    Delivered: deliveredAt ? time(deliveredAt) : isUndelivered(settlement) && UNDELIVERED,
    "Payment identifier": foreign(settlement.paymentIdentifier),
    Id: copyable(settlement.id, "the id"),
  });
}

export function settlementView(id: string): View {
  const card = withId("detail", el("section.card.detail.data"));
  return {
    title: "Settlement",
    parent: linkTo({ section: "settlements" }, "All settlements"),
    actions: [el("span.muted", "Link to this page"), copyButton(location.href, "the link to this page")],
    content: [card],
    async refresh() {
      const settlement = await get<SettlementDetail>(path`/v1/settlements/${id}`);
      // `refunded` leaves out refunds that failed, so it cannot tell that there are none.
      const { settlements: refunds } = await get<{ settlements: Settlement[] }>("/v1/settlements", {
        refundOf: settlement.id,
        limit: MAX_REFUNDS,
      });
      const { status, refundOf } = settlement;
      const price = amount(settlement.amount, lookUp(settlement).token);
      patch(
        card,
        el("p.figure", price, statusBadge(status), refundOf && statusBadge("refund")),
        describe(settlement),
        ...(refunds.length > 0
          ? [el("h3", "Refunds"), withId("refunds", el("ol.history", ...refunds.map(refundItem)))]
          : []),
        el("h3", "History"),
        history(settlement),
      );
    },
  };
}
