import { type Child, el } from "../../../browser/dom.js";
import { button, toast } from "./controls.js";

/** For plain http, where there is no clipboard API. The field goes beside the button, as a dialog makes the rest inert. */
function copyBySelection(text: string, beside: HTMLElement): boolean {
  const field = Object.assign(el("textarea.unseen") as HTMLTextAreaElement, { value: text, readOnly: true });
  beside.after(field);
  field.select();
  const copied = document.execCommand("copy");
  field.remove();
  beside.focus();
  return copied;
}

export function copyButton(text: string, what: string): HTMLElement {
  async function copy(): Promise<void> {
    const written =
      navigator.clipboard &&
      (await navigator.clipboard.writeText(text).then(
        () => true,
        () => false,
      ));
    if (!written && !copyBySelection(text, element))
      return toast("The browser refused. Select the text and copy it.");
    toast(`Copied ${what}.`);
    // A toast lies under an open dialog's backdrop.
    if (element.closest("dialog")) element.textContent = "Copied";
  }
  const element = button("Copy", copy, { kind: "small", about: what, uses: text });
  return element;
}

export const copyable = (text: string | null, what: string): Child =>
  text && el("span.copyable", el("code", text), copyButton(text, what));
