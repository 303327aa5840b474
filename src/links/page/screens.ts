// The screens on which the buyer waits, or cannot buy.
import { el, withAttributes } from "../../browser/dom.js";
import { banner, button, show } from "./parts.js";
import type { Action, Closed } from "./problems.js";
import type { Payment } from "./purchases.js";
import { transactionOf } from "./receipt.js";
import type { Delay } from "./submit.js";
import type { Wallet } from "./wallet.js";

const DELAYS: Record<Delay["cause"] | "sending", [title: string, text: string]> = {
  sending: ["Confirming your payment", "This usually takes a few seconds."],
  pending: ["Your payment is pending", "The network has not confirmed it yet. This page keeps checking."],
  busy: ["Your payment is taking longer", "The payment service is busy. This page keeps trying."],
  offline: ["Connection lost", "Your payment may have gone through. This page checks as soon as it can."],
};
const CLOSED: Record<Closed["status"], [title: string, text: string]> = {
  sold_out: ["Sold out", "This link has taken all the payments that it accepts."],
  expired: ["This link has expired", "Ask the seller for a new one."],
  disabled: ["This link is turned off", "The seller is not taking payments through it at the moment."],
  unserved: ["This link cannot be paid now", "None of its networks is available. Try again later."],
  missing: ["There is no such link", "Check the address. The seller may also have deleted it."],
};

export function showPrompt({ name }: Wallet, text: string, cancel: () => void): void {
  const status = withAttributes(el("p", text), { role: "status" });
  show("wallet", banner("spinner", `Continue in ${name}`, status, button({ label: "Cancel", run: cancel })));
}

export function showElsewhere(): void {
  const text = "Finish it there, or close that tab to go on here. You will pay only once.";
  show("elsewhere", banner("spinner", "This purchase is open in another tab", el("p", text)));
}

export function showSending({ option }: Payment, isDurable: boolean, delay?: Delay): void {
  const state = delay?.cause ?? "sending";
  const hash = delay?.transaction ?? "";
  // A retry that brings no news must not take the focus, or be read out, once more.
  if (document.body.dataset.state === state && document.body.dataset.transaction === hash) return;
  document.body.dataset.transaction = hash;
  const [title, text] = DELAYS[state];
  const advice = isDurable ? "It is safe to reload, or to come back later." : "Keep this tab open.";
  show(
    state,
    banner(
      "spinner",
      title,
      el("p", text),
      hash && el("p", "Transaction ", transactionOf(option, hash)),
      el("p.hint", `Do not pay again. ${advice}`),
    ),
  );
}

/** `justTried`: the link closed while the buyer was paying. */
export function showClosed(status: Closed["status"], justTried: boolean, aside?: Action): void {
  const [title, text] = CLOSED[status];
  const words = el("p", text, justTried && status !== "missing" && " You have not been charged.");
  show(status, banner("closed", title, words), aside && button(aside, "aside"));
}
