import { byId } from "../../browser/dom.js";
import { startCheckout } from "./checkout.js";
import { isPending, openPurchases } from "./purchases.js";
import { showClosed } from "./screens.js";
import { showSummary } from "./summary.js";
import type { Link } from "./wire.js";

// A proxy without passes sells each address by itself, and every other link sells one thing. Slugs ignore case.
const [, slug = "", below = ""] = /\/pay\/+([^/]+)\/?(.*)/.exec(location.pathname) ?? [];
const LINK_KEY = slug.toLowerCase();
const ADDRESS_KEY = `${LINK_KEY}/${below}${location.search}`;

const served: Link | null = JSON.parse(byId("link").textContent);
const stored = await Promise.all(
  [ADDRESS_KEY, LINK_KEY].map(async (key) => ({ key, purchase: await openPurchases(key).read() })),
);

/** A payment under way comes first, even if the seller has since changed what the link sells. */
function keyOf({ id, type, passSeconds }: Link): string {
  const pending = stored.find(({ purchase }) => purchase?.link.id === id && isPending(purchase));
  return pending?.key ?? (type === "proxy" && !passSeconds ? ADDRESS_KEY : LINK_KEY);
}

// A deleted link still owes its buyer the outcome of a payment, and the goods.
const link = served ?? stored.find(({ purchase }) => purchase)?.purchase?.link;
if (link) {
  showSummary(link);
  const status = served?.status ?? "missing";
  startCheckout(link, keyOf(link), status === "active" && link.accepts.length === 0 ? "unserved" : status);
} else {
  showClosed("missing", false);
}
