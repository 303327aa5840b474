// The labelled fields of a form, and the reading of their values.
import { type Child, el, withAttributes } from "../../../browser/dom.js";
import type { Choice } from "./filters.js";

interface FieldOptions {
  value?: string | number | null;
  hint?: string;
  /** Any other is an attribute of the control. */
  [attribute: string]: string | number | null | undefined;
}

let lastId = 0;

function field(label: string, name: string, control: HTMLElement, options: FieldOptions): HTMLElement {
  const { value, hint, ...attributes } = options;
  const id = `field-${++lastId}`;
  withAttributes(control, { id, name, autocomplete: "off", ...(attributes as Record<string, string>) });
  if (hint) control.setAttribute("aria-describedby", `${id}-hint`);
  if (value !== undefined && value !== null) (control as HTMLInputElement).value = String(value);
  return el(
    "div.field",
    withAttributes(el("label", label), { for: id }),
    control,
    hint && withAttributes(el("p.hint", hint), { id: `${id}-hint` }),
  );
}

export const inputField = (label: string, name: string, options: FieldOptions = {}): HTMLElement =>
  field(label, name, el("input"), options);

export const textField = (label: string, name: string, options: FieldOptions = {}): HTMLElement =>
  field(label, name, el("textarea"), { rows: "3", ...options });

export const selectField = (
  label: string,
  name: string,
  choices: Choice[],
  options: FieldOptions = {},
): HTMLElement =>
  field(label, name, el("select", ...choices.map(([value, text]) => new Option(text, value))), options);

/** In the browser's time zone. */
export function momentField(label: string, name: string, at?: string | null): HTMLElement {
  const local = at && new Date(Date.parse(at) - new Date(at).getTimezoneOffset() * 60_000).toISOString();
  return inputField(label, name, {
    type: "datetime-local",
    max: "9999-12-31T23:59",
    value: local?.slice(0, 16),
    hint: "Optional, in your time zone.",
  });
}

export function checkbox(label: Child, name: string, checked: boolean, value = "on"): HTMLElement {
  const box = Object.assign(el("input"), { type: "checkbox", name, value, checked });
  return el("label.check", box, el("span", label));
}

export const group = (legend: string, ...fields: Child[]): HTMLElement =>
  el("fieldset", el("legend", legend), ...fields);

export const sideBySide = (...fields: Child[]): HTMLElement => el("div.pair", ...fields);

/** Fields that are shown, checked and sent only while the control in `chooser` passes `test`. They keep their input. */
export function shownWhen(
  chooser: HTMLElement,
  test: (control: HTMLInputElement) => boolean,
  ...fields: Child[]
): HTMLElement {
  const control = chooser.querySelector("input, select") as HTMLInputElement;
  const part = el("fieldset", ...fields) as HTMLFieldSetElement;
  function update(): void {
    part.disabled = !test(control);
    part.hidden = part.disabled;
  }
  control.addEventListener("change", update);
  update();
  return part;
}

/** A checkbox with the fields that it opens. */
export function optional(label: string, name: string, checked: boolean, ...fields: Child[]): HTMLElement {
  const box = checkbox(label, name, checked);
  return el(
    "fieldset",
    box,
    shownWhen(box, (control) => control.checked, ...fields),
  );
}

/** Unset if it is blank. */
export const textOf = (data: FormData, name: string): string | undefined =>
  String(data.get(name) ?? "").trim() || undefined;

/** What is no number goes on as text, for the node to refuse in its own words. */
export function numberOf(data: FormData, name: string): number | string | undefined {
  const text = textOf(data, name);
  return text && /^\d+$/.test(text) ? Number(text) : text;
}

export function momentOf(data: FormData, name: string): string | undefined {
  const text = textOf(data, name);
  return text && new Date(text).toISOString();
}
