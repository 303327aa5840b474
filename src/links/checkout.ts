// The HTML of the checkout page. Its scripts are in page/, and its styles in static/.
import { hash } from "node:crypto";
import type { Link } from "./page/wire.js";

/** The packages that the page's scripts import. Each is served from the folder of its entry file, `index.js`. */
export const LIBRARIES = { mipd: "mipd", "wallet-standard": "@wallet-standard/app" };

/** The way from a link's URL to `/pay/_`. It is relative, so that it holds below a reverse proxy's prefix too. */
function filesFrom(url: string): string {
  const belowPay = url.replace(/\?.*/s, "").replace(/^\/+[^/]+\//, "");
  return `./${"../".repeat(belowPay.split("/").length - 1)}_`;
}

/** `scriptSource` lets the page's one inline script, its import map, past the Content-Security-Policy. */
export function checkoutPage(url: string, link: Link | undefined): { html: string; scriptSource: string } {
  const files = filesFrom(url);
  const imports = Object.entries(LIBRARIES).map(([folder, name]) => [name, `${files}/${folder}/index.js`]);
  const importMap = JSON.stringify({ imports: Object.fromEntries(imports) });
  // A seller's words are only in this JSON. Without a "<" they cannot end the element that holds it.
  const data = JSON.stringify(link ?? null).replaceAll("<", "\\u003c");
  const html = `<!doctype html>
<html lang="en">
  <head>
    <meta charset="utf-8">
    <meta name="viewport" content="width=device-width, initial-scale=1">
    <meta name="robots" content="noindex">
    <title>Checkout</title>
    <link rel="icon" href="${files}/browser/icon.svg">
    <link rel="stylesheet" href="${files}/browser/theme.css">
    <link rel="stylesheet" href="${files}/links/page/layout.css">
    <link rel="stylesheet" href="${files}/links/page/panel.css">
    <script type="importmap">${importMap}</script>
    <script type="application/json" id="link">${data}</script>
    <script type="module" src="${files}/links/page/main.js"></script>
  </head>
  <body>
    <main>
      <section id="summary"></section>
      <section id="panel"><noscript>This page needs JavaScript to reach your wallet.</noscript></section>
    </main>
    <footer><img src="${files}/browser/icon.svg" alt="" width="16" height="16">Checkout by tollkeeper</footer>
  </body>
</html>
`;
  return { html, scriptSource: `'sha256-${hash("sha256", importMap, "base64")}'` };
}
