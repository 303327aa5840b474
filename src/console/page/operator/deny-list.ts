import { el, patch } from "../../../browser/dom.js";
import { abridged, count } from "../../../browser/format.js";
import { get, path, Refused, send } from "../api.js";
import { button, toast } from "../parts/controls.js";
import { copyable } from "../parts/copy.js";
import { askFirst, openForm } from "../parts/dialog.js";
import { inputField, textField } from "../parts/fields.js";
import { filterBar, searchFilter } from "../parts/filters.js";
import { emptyState } from "../parts/layout.js";
import { createTable } from "../parts/table.js";
import type { View } from "../view.js";

const MAX_ROWS = 100;
const MAX_FILE_BYTES = 2 * 1024 * 1024;
/** The list comes whole, and may be long. */
const EVERY_MS = 30_000;

async function add(list: Blob): Promise<void> {
  // The node would hang up on a much larger one before the browser reads its answer.
  if (list.size > MAX_FILE_BYTES) throw new Refused(413, "The list is over 2 MiB. Import it in parts.");
  const { added, alreadyListed } = await send<{ added: number; alreadyListed: number }>(
    "POST",
    "/v1/denylist/import",
    list,
  );
  toast(
    `Added ${count(added)} to the deny list.${alreadyListed ? ` Already listed: ${count(alreadyListed)}.` : ""}`,
  );
}

function openAdd(): void {
  openForm({
    title: "Deny addresses",
    fields: [
      textField("Addresses", "list", {
        required: "",
        spellcheck: "false",
        hint: "EVM or Solana, one a line.",
      }),
    ],
    verb: "Deny",
    submit: (data) => add(new Blob([String(data.get("list"))])),
  });
}

function openImport(): void {
  const hint =
    "One address a line, a CSV with an address column, or a JSON list. If any line is bad, nothing is added.";
  openForm({
    title: "Import a deny list",
    fields: [inputField("File", "list", { type: "file", required: "", hint })],
    verb: "Import",
    submit: (data) => add(data.get("list") as File),
  });
}

function removeButton(address: string): HTMLElement {
  const ask = (): void =>
    askFirst(
      "Remove",
      abridged(address),
      `${address} will be able to pay and be paid through this node again.`,
      () => send("DELETE", path`/v1/denylist/${address}`).then(() => toast("Removed the address.")),
    );
  return button("Remove", ask, { kind: "small.danger", about: address, uses: address });
}

export function denyListView(): View {
  const size = el("span.muted");
  const bar = filterBar([searchFilter("Search the deny list", "Search by address")], size);
  const table = createTable<string>("Denied addresses", [
    ["Address", (address) => copyable(address, "the address"), "prose"],
    ["", removeButton, "number"],
  ]);
  return {
    title: "Deny list",
    actions: [button("Import a file", openImport), button("Deny addresses", openAdd, { kind: "primary" })],
    content: [el("section.card.records", bar.element, table.element)],
    everyMs: () => EVERY_MS,
    async refresh(query) {
      bar.show(query);
      const { addresses } = await get<{ addresses: string[] }>("/v1/denylist");
      const text = query.text?.toLowerCase() ?? "";
      const found = addresses.filter((address) => address.toLowerCase().includes(text)).reverse();
      const none = emptyState(
        "The deny list is empty.",
        "An address on it can neither pay nor be paid. Add some, or import a file.",
      );
      table.show(
        found.slice(0, MAX_ROWS),
        addresses.length > 0 ? emptyState("No denied address matches.") : none,
      );
      patch(
        size,
        `${count(addresses.length)} listed`,
        found.length > MAX_ROWS && `, the newest ${MAX_ROWS} shown`,
      );
    },
  };
}
