/** A string becomes a text node. The page never parses markup, and its CSP forbids that. */
export type Child = Node | string | false | null | undefined;

const present = (children: Child[]): (Node | string)[] =>
  children.filter((child): child is Node | string => Boolean(child));

/** `el("td.number.muted", ...)` gives a `td` with two classes. */
export function el(selector: string, ...children: Child[]): HTMLElement {
  const [tag = "div", ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  element.append(...present(children));
  return element;
}

export function withAttributes(element: HTMLElement, attributes: Record<string, string>): HTMLElement {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

export function byId<T extends HTMLElement = HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

/** Changes only what differs, so that a refresh keeps the focus and any selected text. It moves no listener. */
export function patch(parent: Element, ...children: Child[]): void {
  const wanted = present(children).map((child) => (typeof child === "string" ? new Text(child) : child));
  for (const [index, next] of wanted.entries()) {
    const old = parent.childNodes[index];
    if (!old) parent.append(next);
    else if (!old.cloneNode().isEqualNode(next.cloneNode())) old.replaceWith(next);
    else if (old instanceof Element) patch(old, ...next.childNodes);
  }
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

/** Sets the options of a `select`, and keeps its choice. */
export function offer(select: HTMLSelectElement, ...options: HTMLOptionElement[]): void {
  const { value } = select;
  patch(select, ...options);
  if (select.value !== value && options.some((option) => option.value === value)) select.value = value;
}

/** A list of terms, without those that have no value. */
export function facts(entries: Record<string, Child>): HTMLElement {
  const rows = Object.entries(entries).filter(([, value]) => value);
  return el("dl", ...rows.map(([term, value]) => el("div", el("dt", term), el("dd", value))));
}

export const badge = (text: string, tone: string): HTMLElement => el(`span.badge.${tone}`, text);
