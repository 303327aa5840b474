import { type Child, el, withAttributes } from "../../../browser/dom.js";

export const withId = (id: string, element: HTMLElement): HTMLElement => withAttributes(element, { id });

/** What stands in place of an empty list: why it is empty, and the next step. */
export const emptyState = (text: string, ...next: Child[]): HTMLElement =>
  el("div.empty", el("p", text), next.some(Boolean) && el("p.muted", ...next));

export const cardHeader = (title: string, ...beside: Child[]): HTMLElement =>
  el("header", el("h3", title), el("div.actions", ...beside));
