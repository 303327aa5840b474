// The pieces that the page's screens are made of.
import { byId, type Child, el, withAttributes } from "../../browser/dom.js";
import type { Action, Problem } from "./problems.js";

/** The second click of a double click is ignored: by then another button may lie under the pointer. */
export function onPress(element: HTMLElement, run: () => unknown): HTMLElement {
  element.addEventListener("click", ({ detail }) => detail > 1 || run());
  return withAttributes(element, { type: "button" });
}

export const button = ({ label, run }: Action, kind = "plain"): HTMLElement =>
  onPress(el(`button.${kind}`, label), run);

export const buttons = (actions: Action[]): Child =>
  actions.length > 0 &&
  el("div.buttons", ...actions.map((action, index) => button(action, index === 0 ? "primary" : "plain")));

/** Browsers give no clipboard to a page over plain HTTP, where the text must be selected by hand. */
export function copyButton(label: string, text: string): Child {
  if (!navigator.clipboard) return undefined;
  const element = withAttributes(el("button.plain", label), { "aria-live": "polite" });
  return onPress(element, async () => {
    const said = navigator.clipboard.writeText(text).then(() => "Copied");
    element.replaceChildren(await said.catch(() => "Could not copy"));
    setTimeout(() => element.replaceChildren(label), 2000);
  });
}

/** Only a web address becomes a link: a `javascript:` one would run on this origin. */
export function webUrl(text: string | undefined): URL | undefined {
  try {
    const url = new URL(text ?? "");
    return ["http:", "https:"].includes(url.protocol) ? url : undefined;
  } catch {
    return undefined;
  }
}

export const anchor = (selector: string, url: URL, text: string): HTMLElement =>
  withAttributes(el(selector, text), { href: url.href, target: "_blank", rel: "noopener noreferrer" });

export const heading = (text: string): HTMLElement => withAttributes(el("h2", text), { tabindex: "-1" });

/** `mark` is the class of the symbol above the title. */
export const banner = (mark: string, title: string, ...children: Child[]): HTMLElement =>
  el("div.banner", el(`span.mark.${mark}`), heading(title), ...children);

export const notice = (
  tone: "warn" | "idle",
  title: string,
  text: string,
  ...children: Child[]
): HTMLElement => el(`div.notice.${tone}`, el("strong", title), el("p", text), ...children);

export function alertOf({ title, message, actions }: Problem): HTMLElement {
  const element = notice("warn", title, message, buttons(actions));
  return withAttributes(element, { role: "alert", tabindex: "-1" });
}

/**
 * Replaces the screen. If the focus was on the old one, it goes to the same control of the new one, or else to
 * its alert or its heading, so that a keyboard keeps its place and a screen reader tells what has changed.
 */
export function show(state: string, ...children: Child[]): void {
  const panel = byId("panel");
  const { activeElement } = document;
  const hadFocus = panel.contains(activeElement);
  const key = hadFocus && activeElement?.getAttribute("data-key");
  panel.replaceChildren(el("div.screen", ...children));
  document.body.dataset.state = state;
  const first = (selector: string): HTMLElement | null => panel.querySelector(selector);
  const same = key ? first(`[data-key="${CSS.escape(key)}"]`) : null;
  const target = same ?? first("[role=alert]") ?? first("h2");
  if (hadFocus) target?.focus();
}
