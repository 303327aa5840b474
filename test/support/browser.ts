import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import type { TestContext } from "node:test";
import { type Browser, type BrowserContextOptions, chromium } from "playwright-core";

/** The Chromium on PATH, with its own calls home turned off. */
export function launchBrowser() {
  return chromium.launch({
    executablePath: execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
    args: [
      "--disable-gpu",
      "--disable-quic",
      "--no-first-run",
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-sync",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ],
  });
}

/** A new profile, which fails the test on a script error, an alert, a CSP violation or a request to another host. */
export async function watchedContext(
  t: TestContext,
  browser: Browser,
  origin: string,
  options?: BrowserContextOptions,
) {
  const context = await browser.newContext(options);
  context.setDefaultTimeout(60_000);
  const problems: string[] = [];
  context.on("weberror", (thrown) => problems.push(thrown.error().message));
  context.on("dialog", (dialog) => problems.push(`alert ${dialog.message()}`));
  context.on(
    "request",
    (request) => new URL(request.url()).origin === origin || problems.push(request.url()),
  );
  await context.exposeFunction("violated", (directive: string) => problems.push(directive));
  await context.addInitScript(
    "addEventListener('securitypolicyviolation', (e) => violated(e.violatedDirective))",
  );
  t.after(async () => {
    await context.close();
    assert.deepEqual(problems, []);
  });
  return context;
}
