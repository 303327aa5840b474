// Drives the console as somebody at its screen would.
import type { TestContext } from "node:test";
import type { Browser, BrowserContextOptions, Page } from "playwright-core";
import { watchedContext } from "./browser.js";
import { waitFor } from "./wait.js";

export async function openPage(
  t: TestContext,
  browser: Browser,
  url: string,
  options?: BrowserContextOptions,
) {
  const page = await (await watchedContext(t, browser, new URL(url).origin, options)).newPage();
  await page.goto(url);
  return page;
}

export async function signIn(page: Page, token: string) {
  await page.getByLabel("API key").fill(token);
  await page.getByLabel("API key").press("Enter");
  await page.getByRole("button", { name: "Sign out" }).waitFor();
}

export const sees = (page: Page, text: string | RegExp, within = "body") =>
  page.locator(within).getByText(text).filter({ visible: true }).first().waitFor();

export const listed = (page: Page, count: number, within = "#settlements") =>
  waitFor(`${count} rows`, async () => (await page.locator(`${within} tbody tr:visible`).count()) === count);

/** Resolves once the section has its data. */
export async function goTo(page: Page, section: string) {
  await page.getByRole("navigation").getByRole("link", { name: section }).click();
  await page.locator("main[data-state=ready] h2", { hasText: section }).waitFor();
}

export const sectionsOf = (page: Page) => page.getByRole("navigation").getByRole("link").allTextContents();

export const press = (page: Page, name: string, within = "main") =>
  page.locator(within).getByRole("button", { name, exact: true }).click();

/** Fills the open dialog's fields by their labels, and presses its button. */
export async function submit(page: Page, verb: string, fields: Record<string, string> = {}) {
  for (const [label, value] of Object.entries(fields)) {
    await page.getByRole("dialog").getByLabel(label, { exact: true }).fill(value);
  }
  await press(page, verb, "dialog[open]");
}

/** Reads the secret that a dialog shows, and closes it. */
export async function takeSecret(page: Page) {
  const secret = await page.locator("dialog .secret code").innerText();
  await press(page, "Done", "dialog[open]");
  await page.locator("dialog").waitFor({ state: "detached" });
  return secret;
}

/** How far the open dialog, or else the page, would scroll sideways. */
export const overflowOf = (page: Page) =>
  page
    .locator("html, dialog[open]")
    .last()
    .evaluate((box) => box.scrollWidth - box.clientWidth);
