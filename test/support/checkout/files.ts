import assert from "node:assert/strict";

/** Fetches all that the checkout page names, and all that its scripts import. */
export async function assertServesCheckout(nodeUrl: string) {
  const urls = new Set([`${nodeUrl}/pay/no-such-link`]);
  for (const url of urls) {
    const response = await fetch(url, { headers: { accept: "text/html" } });
    assert.equal(response.ok, url.includes("/_/"), url);
    for (const [, path] of (await response.text()).matchAll(/["'](\.\.?\/[\w./-]+\.(?:js|css|svg))["']/g)) {
      urls.add(new URL(path, url).href);
    }
  }
  for (const file of [
    "browser/dom.js",
    "mipd/store.js",
    "wallet-standard/wallets.js",
    "links/page/panel.css",
  ]) {
    assert.ok(urls.has(`${nodeUrl}/pay/_/${file}`), file);
  }
}
