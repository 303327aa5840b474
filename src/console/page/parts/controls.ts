// Buttons, links and badges.
import { badge, byId, type Child, el, patch, withAttributes } from "../../../browser/dom.js";
import { explain } from "../api.js";
import { hrefOf } from "../route.js";

const TOAST_MS = 4000;
const TONES: Record<string, string> = {
  settled: "good",
  finalized: "good",
  active: "good",
  delivered: "good",
  undelivered: "warn",
  failed: "bad",
  revoked: "bad",
};

let toastTimer: number | undefined;

/** Says for a moment what an action did. */
export function toast(text: string): void {
  clearTimeout(toastTimer);
  patch(byId("toast"), text);
  toastTimer = setTimeout(() => patch(byId("toast")), TOAST_MS);
}

interface ButtonOptions {
  kind?: "primary" | "danger" | "small" | "small.danger";
  /** What it acts on, for somebody who hears only the button. */
  about?: string;
  /** Everything that the action uses. `patch` keeps a button, with its old action, until an attribute differs. */
  uses?: unknown;
}

/** It ignores clicks while its action runs, and shows the action's error. */
export function button(
  label: string,
  action: () => unknown,
  { kind, about, uses }: ButtonOptions = {},
): HTMLElement {
  const element = withAttributes(el(kind ? `button.${kind}` : "button", label), {
    type: "button",
    value: JSON.stringify([label, uses]),
    ...(about && { "aria-label": `${label} ${about}` }),
  });
  let busy = false;
  element.addEventListener("click", async () => {
    if (busy) return;
    busy = true;
    try {
      await action();
    } catch (error) {
      toast(explain(error));
    }
    busy = false;
  });
  return element;
}

export const linkTo = (route: Parameters<typeof hrefOf>[0], ...children: Child[]): HTMLElement =>
  withAttributes(el("a", ...children), { href: hrefOf(route) });

/** Nothing, unless it is a web address. */
export function outsideLink(url: string | null, label: string): Child {
  if (!url || !/^https?:\/\//i.test(url)) return undefined;
  return withAttributes(el("a", label), { href: url, target: "_blank", rel: "noreferrer" });
}

export const statusBadge = (status: string): HTMLElement =>
  badge(status.replace("_", " "), TONES[status] ?? "idle");

/** Text that somebody else wrote, whose direction must not spill over its neighbours. */
export const foreign = (text: string | null): Child => text && el("bdi", text);
