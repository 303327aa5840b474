import { type Child, el, patch, withAttributes } from "../../../browser/dom.js";
import type { Query } from "../api.js";
import { setQuery } from "../route.js";
import { button } from "./controls.js";

/** Its heading, its cell, and their classes: `wide` is left out on a phone, `prose` wraps, and `clip` is cut short. */
export type Column<Row> = [heading: string, cell: (row: Row) => Child, classes?: string];

export interface Table<Row> {
  element: HTMLElement;
  show(rows: Row[], whenEmpty: Child): void;
}

/** A click anywhere on a row follows the link in its first cell. */
function followRow({ target }: Event): void {
  if (!(target instanceof Element) || target.closest("a, button") || !getSelection()?.isCollapsed) return;
  target.closest("tr")?.querySelector<HTMLElement>("td:first-child a")?.click();
}

export function createTable<Row>(label: string, offered: (Column<Row> | false)[]): Table<Row> {
  const columns = offered.filter((column) => column !== false);
  const cell = (tag: string, classes: string | undefined, content: Child): HTMLElement =>
    el(classes ? `${tag}.${classes}` : tag, content);
  const headings = columns.map(([heading, , classes]) =>
    cell("th", classes, heading || el("span.unseen", "Actions")),
  );
  const body = el("tbody");
  const table = withAttributes(el("table", el("thead", el("tr", ...headings)), body), {
    "aria-label": label,
  });
  const empty = withAttributes(el("div"), { role: "status" });
  body.addEventListener("click", followRow);
  return {
    element: el("div.data", table, empty),
    show(rows, whenEmpty) {
      const cellsOf = (row: Row): HTMLElement[] =>
        columns.map(([, of, classes]) => cell("td", classes, of(row)));
      patch(body, ...rows.map((row) => el("tr", ...cellsOf(row))));
      table.hidden = rows.length === 0;
      patch(empty, rows.length === 0 && whenEmpty);
    },
  };
}

interface PagedTable<Row> {
  element: HTMLElement;
  show(page: { rows: Row[]; nextCursor: string | null }, query: Query, whenEmpty: Child): void;
  /** Lets the next page through a pause, to show what an action on a row did. */
  resume(): void;
}

/** Its page is the URL's `cursor`. With `pauses`, new rows wait while somebody is about to pick one. */
export function createPagedTable<Row>(
  label: string,
  columns: (Column<Row> | false)[],
  { pauses = false } = {},
): PagedTable<Row> {
  const table = createTable(label, columns);
  /** The cursor of the page before each one that was reached from here. */
  const before = new Map<string | undefined, string | undefined>();
  let shown: { query: Query; nextCursor: string | null } | undefined;
  let resumed = false;

  const newer = button("Newer", () => setQuery({ cursor: before.get(shown?.query.cursor) }));
  const older = button("Older", () => {
    if (!shown?.nextCursor) return;
    before.set(shown.nextCursor, shown.query.cursor);
    setQuery({ cursor: shown.nextCursor });
  });
  const note = el("span.muted");
  const footer = el("footer", note, newer, older);
  table.element.append(footer);

  const isInUse = (): boolean =>
    table.element.matches(":has(tbody :focus-visible)") ||
    (table.element.matches(":has(tbody:hover)") && matchMedia("(hover: hover)").matches);

  return {
    element: table.element,
    resume() {
      resumed = true;
    },
    show({ rows, nextCursor }, query, whenEmpty) {
      const paused =
        pauses && !resumed && JSON.stringify(query) === JSON.stringify(shown?.query) && isInUse();
      resumed = false;
      patch(note, paused && "Paused while you look");
      if (paused) return;
      shown = { query, nextCursor };
      table.show(rows, whenEmpty);
      footer.hidden = !query.cursor && !nextCursor && (!pauses || rows.length === 0);
      // Not `disabled`, which would drop the focus.
      newer.ariaDisabled = String(!query.cursor);
      older.ariaDisabled = String(!nextCursor);
    },
  };
}
