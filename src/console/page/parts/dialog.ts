// Forms, questions and secrets, each in a modal dialog. They lie outside the view, so no refresh touches them.
import { type Child, el, patch, withAttributes } from "../../../browser/dom.js";
import { explain } from "../api.js";
import { button } from "./controls.js";
import { copyable } from "./copy.js";

interface FormOptions {
  title: string;
  fields: Child[];
  /** The label of the button that submits it. */
  verb: string;
  destructive?: boolean;
  /** If it throws, the form stays open with its input, and shows the error. */
  submit(data: FormData): Promise<unknown>;
}

function openDialog(title: string, content: HTMLElement): HTMLDialogElement {
  const dialog = el("dialog.card", el("h2", title), content) as HTMLDialogElement;
  dialog.ariaLabel = title;
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

export function closeDialogs(): void {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

export function openForm({ title, fields, verb, destructive, submit }: FormOptions): HTMLFormElement {
  const problem = withAttributes(el("p.problem"), { role: "alert" });
  const confirm = withAttributes(el(destructive ? "button.danger" : "button.primary", verb), {
    type: "submit",
  });
  const cancel = button("Cancel", () => dialog.close());
  const form = el("form", ...fields, el("footer", problem, cancel, confirm)) as HTMLFormElement;
  const dialog = openDialog(title, form);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (confirm.ariaDisabled === "true") return;
    confirm.ariaDisabled = "true";
    patch(problem);
    try {
      await submit(new FormData(form));
      dialog.close();
    } catch (error) {
      patch(problem, explain(error));
    }
    confirm.ariaDisabled = "false";
  });
  return form;
}

/** Asks before something that is hard to undo. The focus starts on Cancel. */
export function askFirst(
  verb: string,
  subject: string,
  consequence: string,
  act: () => Promise<unknown>,
): void {
  openForm({
    title: `${verb} ${subject}?`,
    fields: [el("p", consequence)],
    verb,
    destructive: true,
    submit: act,
  });
}

/** Once the dialog is closed, the secret is nowhere in the page. */
export function showSecret(what: string, secret: string, use: string): void {
  const done = button("Done", () => dialog.close(), { kind: "primary" });
  const dialog = openDialog(
    `Save the ${what}`,
    el(
      "form",
      el("p", `It is shown only this once. ${use}`),
      el("p.secret", copyable(secret, `the ${what}`)),
      el("footer", done),
    ),
  );
}
