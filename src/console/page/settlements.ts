import { byId, el, offer, patch, withAttributes } from "../../browser/dom.js";
import { abridged, amount, time } from "../../browser/format.js";
import { explain } from "./api.js";
import { hasPayer } from "./channels.js";
import { openDetail, statusBadge } from "./detail.js";
import { lookUp } from "./networks.js";
import { search } from "./search.js";
import type { Network, Settlement } from "./wire.js";

const TYPING_PAUSE_MS = 250;

function row(settlement: Settlement, networks: Network[]): HTMLElement {
  const { id, createdAt, seller, payer, resource, status, refundOf, step } = settlement;
  const { name, token } = lookUp(networks, settlement);
  const price = amount(settlement.amount, token);
  const opener = withAttributes(el("button.link", time(createdAt)), {
    type: "button",
    value: id,
    "aria-label": `${time(createdAt)}, ${price}, ${status}: show history`,
  });
  return el(
    "tr",
    el("td", opener),
    el("td.clip", el("bdi", seller)),
    el("td.clip.wide.muted", el("bdi", refundOf ? "refund" : resource)),
    el("td.wide", hasPayer(settlement) && el("code", abridged(payer))),
    el("td.wide", name),
    el("td.number", step && el("span.muted", `channel ${step} `), price),
    el("td", statusBadge(status)),
  );
}

/** Returns the function that refreshes the list. */
export function createSettlements(): (networks: Network[]) => Promise<void> {
  const form = byId<HTMLFormElement>("search");
  const rows = byId("settlement-rows");
  const [newer, older] = [byId("newer"), byId("older")];
  let networks: Network[] = [];
  let cursors: string[] = [];
  let nextCursor: string | null = null;
  let latest = 0;
  let typing: number | undefined;

  /** Rows must not move under someone who is about to pick one. */
  const isHeld = (): boolean =>
    rows.matches(":has(:focus-visible)") ||
    byId<HTMLDialogElement>("detail").open ||
    (rows.matches(":hover") && matchMedia("(hover: hover)").matches);

  async function load(asked: boolean): Promise<void> {
    const turn = asked ? ++latest : latest;
    const { text = "", ...filters } = Object.fromEntries(new FormData(form)) as Record<string, string>;
    const page = await search(text.trim(), { ...filters, cursor: cursors.at(-1) });
    if (turn !== latest) return;
    const held = !asked && isHeld();
    patch(byId("held"), held && "Paused while you look");
    if (held) return;
    nextCursor = page.nextCursor;
    patch(rows, ...page.settlements.map((settlement) => row(settlement, networks)));
    const narrowed = text.trim() || Object.values(filters).some(Boolean);
    const nothing = narrowed ? "Nothing matches. A search needs the whole value." : "No settlements yet.";
    patch(byId("no-settlements"), page.settlements.length === 0 && nothing);
    // Not `disabled`, which would drop the focus.
    newer.ariaDisabled = String(cursors.length === 0);
    older.ariaDisabled = String(!nextCursor);
  }

  function turnTo(path: string[]): void {
    clearTimeout(typing);
    [cursors, nextCursor] = [path, null];
    load(true).catch((error) => {
      patch(rows);
      patch(byId("no-settlements"), explain(error));
    });
  }

  form.addEventListener("submit", (event) => {
    event.preventDefault();
    turnTo([]);
  });
  form.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(() => turnTo([]), TYPING_PAUSE_MS);
  });
  newer.addEventListener("click", () => turnTo(cursors.slice(0, -1)));
  older.addEventListener("click", () => nextCursor && turnTo([...cursors, nextCursor]));
  rows.addEventListener("click", ({ target }) => {
    const id = (target as Element).closest("tr")?.querySelector("button")?.value;
    if (id) void openDetail(id, networks);
  });

  return (served) => {
    networks = served;
    const options = networks.map(({ id, name }) => new Option(name, id));
    offer(byId("network-filter"), new Option("All networks", ""), ...options);
    return load(false);
  };
}
