import { type Child, el } from "../../../browser/dom.js";
import { date } from "../../../browser/format.js";
import { get, type Query } from "../api.js";
import { button, statusBadge } from "../parts/controls.js";
import { filterBar, sellerFilter } from "../parts/filters.js";
import { emptyState } from "../parts/layout.js";
import { createTable } from "../parts/table.js";
import { currentRoute } from "../route.js";
import type { View } from "../view.js";
import type { Key } from "../wire.js";
import { askToRevoke, openNewKey, openRotation } from "./key-forms.js";
import { sellerLink } from "./seller-link.js";

const EVERY_MS = 5000;

function actions(key: Key): Child {
  if (key.status !== "active") return undefined;
  const options = { about: key.hint, uses: key };
  return el(
    "div.actions",
    button("Rotate", () => openRotation(key), { ...options, kind: "small" }),
    button("Revoke", () => askToRevoke(key), { ...options, kind: "small.danger" }),
  );
}

export function createKeys({ withSellers }: { withSellers: boolean }): {
  element: HTMLElement;
  refresh(query: Query): Promise<void>;
} {
  const table = createTable<Key>("Keys", [
    [
      "Key",
      ({ hint, scopes, seller }) =>
        el(
          "div",
          withSellers && el("div.narrow.prose", sellerLink(seller)),
          el("code", hint),
          el("div.hint", scopes.join(", ")),
        ),
    ],
    withSellers && ["Seller", ({ seller }) => sellerLink(seller), "clip.wide"],
    ["Created", ({ createdAt }) => date(createdAt), "wide"],
    [
      "Status",
      ({ status, expiresAt }) =>
        el(
          "div",
          statusBadge(status),
          status === "active" && expiresAt && el("div.hint", `until ${date(expiresAt)}`),
        ),
    ],
    ["", actions, "number"],
  ]);
  return {
    element: table.element,
    async refresh({ seller }) {
      const { keys } = await get<{ keys: Key[] }>("/v1/keys", { seller });
      table.show(
        keys.reverse(),
        emptyState(
          "No keys yet.",
          "Create one for each seller. It lets the seller take payments, and sign in here.",
        ),
      );
    },
  };
}

export function keysView(): View {
  const [bar, keys] = [filterBar([sellerFilter()]), createKeys({ withSellers: true })];
  return {
    title: "Keys",
    actions: [
      bar.element,
      button("Create a key", () => openNewKey(currentRoute().query.seller), { kind: "primary" }),
    ],
    content: [el("section.card.records", keys.element)],
    everyMs: () => EVERY_MS,
    refresh(query) {
      bar.show(query);
      return keys.refresh(query);
    },
  };
}
