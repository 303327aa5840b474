// Controls whose values live in the URL's query.
import { type Child, el, offer, withAttributes } from "../../../browser/dom.js";
import type { Query } from "../api.js";
import { setQuery } from "../route.js";
import { isOperator, session } from "../session.js";

const TYPING_PAUSE_MS = 250;

export type Choice = [value: string, label: string];

export interface Filter {
  element: HTMLElement;
  show(query: Query): void;
}

/** A value that the URL has and the choices lack is offered too, so that the control never hides a filter. */
export function selectFilter(name: string, label: string, choices: () => Choice[]): Filter {
  const select = withAttributes(el("select"), { "aria-label": label }) as HTMLSelectElement;
  select.addEventListener("change", () => setQuery({ [name]: select.value }));
  return {
    element: select,
    show({ [name]: wanted = "" }) {
      const known = choices();
      const all: Choice[] = known.some(([value]) => value === wanted) ? known : [...known, [wanted, wanted]];
      offer(select, ...all.map(([value, text]) => new Option(text, value)));
      if (select.value !== wanted) select.value = wanted;
    },
  };
}

/** It is written to only when the URL changes by other means, so a refresh never undoes typing. */
export function inputFilter(name: string, label: string, attributes: Record<string, string>): Filter {
  const input = withAttributes(el("input"), { "aria-label": label, ...attributes }) as HTMLInputElement;
  let inUrl = "";
  let typing: number | undefined;
  function apply(): void {
    if (!input.isConnected || !input.validity.valid) return;
    // One search is one step back, however many pauses its typing had.
    const replace = Boolean(inUrl);
    inUrl = input.value.trim();
    setQuery({ [name]: inUrl }, { replace });
  }
  input.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(apply, TYPING_PAUSE_MS);
  });
  return {
    element: input,
    show({ [name]: wanted = "" }) {
      if (wanted !== inUrl) input.value = wanted;
      inUrl = wanted;
    },
  };
}

export const searchFilter = (label: string, placeholder: string): Filter =>
  inputFilter("text", label, {
    type: "search",
    placeholder,
    maxlength: "255",
    autocomplete: "off",
    spellcheck: "false",
  });

export const sellerFilter = (): Filter | false =>
  isOperator() &&
  selectFilter("seller", "Seller", () => [
    ["", "All sellers"],
    ...session.sellers.map(({ name }): Choice => [name, name]),
  ]);

/** A key ignores the seller in a URL that the operator has shared. */
export const sellerIn = ({ seller }: Query): string | undefined => (isOperator() ? seller : undefined);

export function filterBar(offered: (Filter | false)[], ...after: Child[]): Filter {
  const filters = offered.filter((filter) => filter !== false);
  return {
    element: el("div.filters", ...filters.map(({ element }) => element), ...after),
    show(query) {
      for (const filter of filters) filter.show(query);
    },
  };
}
