// The last screen: the goods and the receipt.
import { type Child, el } from "../../browser/dom.js";
import { contentOf, textBox, textOf } from "./content.js";
import { type Body, type Goods, type Pass, sizeOf } from "./goods.js";
import { alertOf, anchor, banner, button, buttons, copyButton, notice, show, webUrl } from "./parts.js";
import type { Action, Problem } from "./problems.js";
import type { Purchase } from "./purchases.js";
import { receiptOf } from "./receipt.js";
import type { Link } from "./wire.js";
import { dateOf } from "./words.js";

const UNDELIVERED: Record<string, [title: string, text: string]> = {
  upstream_failed: [
    "Paid, but the seller's service failed",
    "Your payment still counts. Trying again costs nothing, and needs no signature.",
  ],
  tries_exhausted: [
    "Paid, but the seller's service kept failing",
    "This payment has no tries left. Send the seller this receipt to ask for a refund.",
  ],
  duplicate_settlement: [
    "Paid, but the answer did not arrive",
    "It was sent to a connection that was lost. If it cannot be had again, send the seller this receipt.",
  ],
};

function passOf({ token, expiresAt }: Pass, { type }: Link): HTMLElement {
  const use = type === "proxy" ? "Send it with each call to this link, as Authorization: Bearer." : "";
  return el(
    "section.goods.pass",
    el("h3", "Your pass"),
    textBox("Pass", token),
    el("div.row", el("span.muted", `Valid until ${dateOf(expiresAt)}`), copyButton("Copy pass", token)),
    el("p.muted", `${use} If you lose it, sign in here with the same wallet.`),
  );
}

function destinationOf(location: string): HTMLElement {
  const url = webUrl(location);
  return el(
    "section.goods",
    el("h3", "Your link"),
    textBox("Link", location),
    url && anchor("a.primary", url, `Continue to ${url.host}`),
  );
}

function bodyOf(body: Body, { title, type }: Link): HTMLElement {
  const { status, complete } = body;
  return el(
    "section.goods",
    el("h3", type === "proxy" ? "The answer" : "Your purchase"),
    status >= 400 &&
      notice("warn", `The seller's service answered with status ${status}`, "That is an error."),
    !complete && notice("warn", "The answer is incomplete", "This page has only what is shown here."),
    ...(sizeOf(body) > 0 ? contentOf(body, title) : [complete && el("p.muted", "It is empty.")]),
  );
}

function goodsOf({ body, location, pass }: Goods, link: Link): Child[] {
  return [location ? destinationOf(location) : body && bodyOf(body, link), pass && passOf(pass, link)];
}

function frame({ payment, receipt }: Purchase, ...goods: Child[]): Child[] {
  const title = payment ? "Payment complete" : "You are signed in";
  return [banner("done", title), ...goods, payment && receipt && receiptOf(payment, receipt)];
}

/** `actions` stand with the goods, and `aside` below the receipt. `problem` is why the last action failed. */
export function showOutcome(
  purchase: Purchase,
  { actions, aside, problem }: { actions: Action[]; aside?: Action; problem?: Problem },
): void {
  const { link, payment, receipt, goods = {}, undelivered = "" } = purchase;
  const failure = UNDELIVERED[undelivered];
  const below = aside && button(aside, "aside");
  if (!failure) {
    const offered = actions.map((action) => button(action));
    show("paid", ...frame(purchase, ...goodsOf(goods, link), problem && alertOf(problem), ...offered), below);
    return;
  }
  const top = banner("alert", failure[0], el("p", failure[1]), buttons(actions));
  show("undelivered", top, ...goodsOf(goods, link), payment && receipt && receiptOf(payment, receipt), below);
}

/** Shows an answer while it arrives. Gives the function to call when it has grown. */
export function showStream(purchase: Purchase, body: Body, stop: () => void): () => void {
  const box = textBox("Content", "");
  const row = el("div.row", el("span.muted", "Receiving…"), button({ label: "Stop", run: stop }));
  const isText = textOf(body) !== undefined;
  show("receiving", ...frame(purchase, el("section.goods", el("h3", "The answer"), isText && box, row)));
  return () => box.replaceChildren(textOf(body) ?? "");
}
