// Puts the view of the current URL on the page, below the navigation.
import { badge, byId, el, patch, withAttributes } from "../../browser/dom.js";
import { closeDialogs } from "./parts/dialog.js";
import { currentRoute, hrefOf } from "./route.js";
import { navigation, openView } from "./sections.js";
import { session } from "./session.js";
import type { View } from "./view.js";

const main = byId("view");
let shown: { href: string; view: View; heading: HTMLElement; cameFrom?: string } | undefined;

export function clearScreen(): void {
  shown?.view.close?.();
  shown = undefined;
  closeDialogs();
  for (const id of ["view", "sections", "account", "notice"]) byId(id).replaceChildren();
  document.title = "tollkeeper console";
}

function showAccount(): void {
  const { seller, mode } = session.account;
  patch(
    byId("account"),
    el("bdi", seller ?? "Operator"),
    mode && badge(mode, mode === "live" ? "good" : "warn"),
  );
}

/** Opens the URL's view, unless it is open already. */
export function showView(): View {
  const route = currentRoute();
  const href = hrefOf({ ...route, query: {} });
  if (shown?.href !== href) {
    const cameFrom = shown?.href;
    clearScreen();
    const view = openView(route);
    const heading = withAttributes(el("h2", view.title), { tabindex: "-1" });
    const header = el("header", el("div", view.parent, heading), el("div.actions", ...(view.actions ?? [])));
    patch(main, header, ...view.content);
    main.dataset.state = "loading";
    document.title = `${view.title} · tollkeeper`;
    shown = { href, view, heading, cameFrom };
    if (cameFrom) heading.focus();
  }
  showAccount();
  patch(byId("sections"), ...navigation(route));
  return shown.view;
}

/** `refused` hides what the view showed before, which no longer answers its filters. */
export function markView(state: "ready" | "refused", notice?: string): void {
  main.dataset.state = state;
  patch(byId("notice"), notice);
  if (!shown?.cameFrom) return;
  // Somebody who returns to a list by keyboard goes on from the row that they had opened.
  const row = main.querySelector<HTMLElement>(`td a[href="${CSS.escape(shown.cameFrom)}"]`);
  if (shown.heading.matches(":focus-visible")) row?.focus();
  shown.cameFrom = undefined;
}
