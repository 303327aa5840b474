import { el, withAttributes } from "../../../browser/dom.js";
import { path, send } from "../api.js";
import { toast } from "../parts/controls.js";
import { askFirst, openForm, showSecret } from "../parts/dialog.js";
import { checkbox, group, inputField, momentField, momentOf, selectField } from "../parts/fields.js";
import type { Choice } from "../parts/filters.js";
import { session } from "../session.js";
import type { Key, Scope } from "../wire.js";

const SCOPES: Record<Scope, string> = {
  pay: "verify and settle payments",
  read: "see settlements, refusals and usage",
  manage: "change links and webhooks, and make refunds",
};
const MODES: Choice[] = [
  ["test", "test: testnets only"],
  ["live", "live: real money"],
];
const OVERLAPS: Choice[] = [
  ["86400", "In a day"],
  ["604800", "In a week"],
  ["3600", "In an hour"],
  ["0", "At once"],
];

async function issue(route: string, body: object): Promise<void> {
  const { key, seller } = await send<Key & { key: string }>("POST", route, body);
  showSecret("key", key, `Give it to ${seller}, who can also sign in here with it.`);
}

export function openNewKey(seller?: string): void {
  const names = el("datalist", ...session.sellers.map(({ name }) => new Option(name)));
  openForm({
    title: "Create a key",
    fields: [
      inputField("Seller", "seller", {
        value: seller,
        required: "",
        list: "seller-names",
        hint: "A new name creates a seller, with the default policy.",
      }),
      withAttributes(names, { id: "seller-names" }),
      selectField("Mode", "mode", MODES),
      group(
        "Scopes",
        ...Object.entries(SCOPES).map(([scope, meaning]) =>
          checkbox(`${scope}: ${meaning}`, "scopes", true, scope),
        ),
      ),
      momentField("Expires", "expiresAt"),
    ],
    verb: "Create",
    submit: (data) =>
      issue("/v1/keys", {
        seller: data.get("seller"),
        mode: data.get("mode"),
        scopes: data.getAll("scopes"),
        expiresAt: momentOf(data, "expiresAt"),
      }),
  });
}

export function openRotation({ id, hint, seller }: Key): void {
  openForm({
    title: `Rotate ${hint}?`,
    fields: [
      el("p", `${seller} gets a new key with the same mode and scopes.`),
      selectField("The old key stops working", "overlap", OVERLAPS),
      momentField("The new key expires", "expiresAt"),
    ],
    verb: "Rotate",
    submit: (data) =>
      issue(path`/v1/keys/${id}/rotate`, {
        overlapSeconds: Number(data.get("overlap")),
        expiresAt: momentOf(data, "expiresAt"),
      }),
  });
}

export function askToRevoke({ id, hint, seller }: Key): void {
  askFirst(
    "Revoke",
    hint,
    `Every request that ${seller} makes with it will be refused. This cannot be undone.`,
    () => send("DELETE", path`/v1/keys/${id}`).then(() => toast("Revoked the key.")),
  );
}
