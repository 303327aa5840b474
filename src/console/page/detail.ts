import { badge, byId, type Child, el, facts, withAttributes } from "../../browser/dom.js";
import { abridged, amount, duration, time } from "../../browser/format.js";
import { explain, get } from "./api.js";
import { hasPayer, STEP_MEANINGS } from "./channels.js";
import { lookUp } from "./networks.js";
import type { Network, SettlementDetail } from "./wire.js";

const TONES: Record<string, string> = { settled: "good", finalized: "good", failed: "bad" };

export const statusBadge = (status: string): HTMLElement => badge(status, TONES[status] ?? "idle");

const code = (text: string | null): Child => text && el("code", text);
const foreign = (text: string | null): Child => text && el("bdi", text);

/** A local chain has no explorer. */
function explorerLink(url: string | null): Child {
  if (!url || !/^https?:\/\//i.test(url)) return undefined;
  return withAttributes(el("a", "View in the explorer"), { href: url, target: "_blank", rel: "noreferrer" });
}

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

function describe(settlement: SettlementDetail, networks: Network[]): HTMLElement[] {
  const { status, transaction, reason, message, deliveredAt, refunded, step, channels, claimed } = settlement;
  const { name, token, currency } = lookUp(networks, settlement);
  const undelivered =
    TONES[status] === "good" && !settlement.refundOf && "No caller has received the success";
  return [
    el("p.figure", amount(settlement.amount, token), statusBadge(status)),
    facts({
      Failure: reason && el("span", code(reason), el("div", foreign(message))),
      Step: step && STEP_MEANINGS[step],
      Claimed: step === "refund" && claimed && amount(claimed, token),
      Seller: foreign(settlement.seller),
      Resource: foreign(settlement.resource),
      Reference: foreign(settlement.reference),
      Network: `${name}, ${settlement.scheme} scheme`,
      Channels: !!channels?.length && el("div.channels", ...channels.map((id) => el("div", code(id)))),
      Payer: hasPayer(settlement) && code(settlement.payer),
      Recipient: code(settlement.payTo),
      Asset: !token && code(settlement.asset),
      Transaction:
        transaction && el("span", code(transaction), el("div", explorerLink(settlement.explorerUrl))),
      Fee: amount(settlement.fee, currency),
      Delivered: deliveredAt ? time(deliveredAt) : undelivered,
      Refunded: refunded !== "0" && amount(refunded, token),
      "Refund of": code(settlement.refundOf),
      "Payment identifier": foreign(settlement.paymentIdentifier),
      Id: code(settlement.id),
    }),
    el("h3", "History"),
    history(settlement),
  ];
}

export async function openDetail(id: string, networks: Network[]): Promise<void> {
  const content = await get<SettlementDetail>(`/v1/settlements/${id}`).then(
    (settlement) => describe(settlement, networks),
    (error) => [el("p", explain(error))],
  );
  byId("detail-body").replaceChildren(...content);
  byId<HTMLDialogElement>("detail").showModal();
}
