// The page's place is in the URL's fragment, as in `#/settlements/<id>` or `#/refusals?reason=...`.
import type { Query } from "./api.js";

export interface Route {
  /** Empty for the overview. */
  section: string;
  /** Empty for a list. */
  id: string;
  query: Query;
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function currentRoute(): Route {
  const [, section = "", id = "", search] = /^#\/([^/?]*)\/?([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  return { section, id: decode(id), query: Object.fromEntries(new URLSearchParams(search)) };
}

export function hrefOf({ section, id, query = {} }: Partial<Route> & { section: string }): string {
  const given = Object.entries(query).filter((entry): entry is [string, string] => Boolean(entry[1]));
  const search = String(new URLSearchParams(given));
  return `#/${section}${id ? `/${encodeURIComponent(id)}` : ""}${search && `?${search}`}`;
}

/** Changes some of the view's filters, and returns to its first page. `replace` adds no step to the history. */
export function setQuery(change: Query, { replace = false } = {}): void {
  const route = currentRoute();
  const href = hrefOf({ ...route, query: { ...route.query, cursor: undefined, ...change } });
  if (replace) location.replace(href);
  else location.assign(href);
}
