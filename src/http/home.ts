// The page at `/`. It is one document with no files of its own, and takes nothing from the request.
import { hash } from "node:crypto";
import { readFile } from "node:fs/promises";
import type { AddressInfo } from "node:net";
import type { Config } from "../config/config.js";
import { localUrl } from "../config/values.js";
import { pageHeaders, SHARED_FILES } from "./pages.js";
import type { Server } from "./server.js";

const STYLE = `
body { background: var(--page); color: var(--text); font: 15px/1.5 system-ui, sans-serif; padding: 10vh 16px 32px; }
main { max-width: 560px; margin: auto; padding: 28px; background: var(--card); border: 1px solid var(--line); border-radius: 12px; }
h1 { display: flex; align-items: center; gap: 10px; margin-bottom: 6px; font-size: 22px; }
h2 { margin: 24px 0 6px; font-size: 13px; font-weight: 600; }
code { display: block; margin-bottom: 6px; padding: 10px 12px; background: var(--page); border: 1px solid var(--line); border-radius: 8px; font: 15px ui-monospace, monospace; overflow-wrap: anywhere; user-select: all; }
ul { margin-top: 24px; padding: 0; list-style: none; }
li { display: flex; flex-wrap: wrap; justify-content: space-between; gap: 0 16px; padding: 10px 0; border-top: 1px solid var(--line); }
li:last-child { padding-bottom: 0; }
li a { font-weight: 500; }`;

/** Behind a proxy or in a container the node does not know its own address, and the browser does. */
const SHOW_OWN_ADDRESS =
  'document.querySelector("code").textContent = new URL(".", location).href.replace(/\\/+$/, "");';

const escapeHtml = (text: string): string => text.replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`);
const sourceOf = (inline: string): string => `'sha256-${hash("sha256", inline, "base64")}'`;

export async function registerHome(server: Server, config: Config): Promise<void> {
  const { host, publicUrl, adminToken, networks } = config;
  const style = (await readFile(new URL("theme.css", SHARED_FILES), "utf8")).replaceAll("\r", "") + STYLE;
  const icon = `data:image/svg+xml;base64,${await readFile(new URL("icon.svg", SHARED_FILES), "base64")}`;
  const headers = pageHeaders({ style: sourceOf(style), script: sourceOf(SHOW_OWN_ADDRESS), img: "data:" });
  // Relative, so that they also work below a proxy's path.
  const links = [
    ["console", "Console", adminToken ? "Payments, keys and wallets" : "Off until ADMIN_TOKEN is set"],
    ["openapi.json", "API description", "Every route, as OpenAPI"],
    ["supported", "Supported payments", "Schemes and networks"],
    ["health", "Health", "Whether the process is alive"],
    ["ready", "Readiness", "Whether it can take payments"],
  ].map(
    ([path, title, about]) => `<li><a href="./${path}">${title}</a> <span class="muted">${about}</span></li>`,
  );

  const pageFor = (url: string): string => `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<title>tollkeeper</title>
<link rel="icon" href="${icon}">
<style>${style}</style>
</head>
<body>
<main>
<h1><img src="${icon}" alt="" width="28" height="28"> tollkeeper</h1>
<p class="muted">This x402 facilitator verifies and settles payments on ${networks.map(({ name }) => name).join(", ")}.</p>
<h2>Facilitator URL</h2>
<code>${escapeHtml(url)}</code>
<p class="muted">Give this URL to your seller's x402 middleware.</p>
<ul>
${links.join("\n")}
</ul>
</main>
${publicUrl ? "" : `<script>${SHOW_OWN_ADDRESS}</script>`}
</body>
</html>
`;

  let page = "";
  server.server.once("listening", () => {
    page = pageFor(publicUrl ?? localUrl(host, (server.server.address() as AddressInfo).port));
  });
  server.get("/", { schema: { hide: true } }, (_, reply) =>
    reply.headers(headers).type("text/html; charset=utf-8").send(page),
  );
}
