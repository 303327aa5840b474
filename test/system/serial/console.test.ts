import assert from "node:assert/strict";
import { after, type TestContext, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import type { BrowserContextOptions, Page } from "playwright-core";
import { launchBrowser } from "../../support/browser.js";
import { goTo, listed, openPage, overflowOf, sees } from "../../support/console.js";
import { provisionChannels } from "../../support/evm/channels.js";
import { createIncidents } from "../../support/incidents.js";
import { ADMIN_TOKEN, as, newSeller } from "../../support/sellers.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const MARKUP_NAME = '<img src=x onerror="alert(1)"><b>Shop</b>';
const MARKUP_URL = `https://shop.example/</td><script>alert(2)</script>?${"long".repeat(60)}`;
/** More digits than a float holds. */
const LARGE = 9_007_199_254_740_993n;
const TWO_POLLS_MS = 4500;

const stack = await startStack({ evm: true, env: { ADMIN_TOKEN } });
after(stack.close);
const browser = await launchBrowser();
after(() => browser.close());
await provisionChannels(stack.evm.client);
const node = await stack.startNode();
const { evm } = stack;
const link = `${node.url}/console#token=${ADMIN_TOKEN}`;
const buyer = await evm.buyer(LARGE * 2n);
const odd = evm.pay(buyer, { amount: LARGE });
odd.body.paymentPayload.resource.url = MARKUP_URL;

const open = (t: TestContext, url: string, options?: BrowserContextOptions) =>
  openPage(t, browser, url, options);
const rowsOf = (page: Page) => page.locator("#settlements tbody tr");

async function openList(t: TestContext, options?: BrowserContextOptions) {
  const page = await open(t, link, options);
  await goTo(page, "Settlements");
  return page;
}

async function find(page: Page, text: string, count: number) {
  await page.getByLabel("Search settlements").fill("no such thing");
  await sees(page, "Nothing matches");
  await page.getByLabel("Search settlements").fill(text);
  await listed(page, count);
}

test("the link signs in and leaves the address bar, and an empty node says that it is ready", async (t) => {
  const page = await open(t, link);
  await sees(page, "Ready, with no payments");
  await sees(page, "Take the first payment");
  await sees(page, `${node.url}/k/`);
  await sees(page, evm.wallets[0]?.address as string);
  assert.equal(page.url(), `${node.url}/console`);
  await page.reload();
  await sees(page, "Ready, with no payments");
});

test("the form refuses what is not the token, takes its line from a .env, and signs out", async (t) => {
  const page = await open(t, `${node.url}/console/`);
  const field = page.getByLabel("ADMIN_TOKEN");
  for (const wrong of ["wrong", "пароль", `tk_test_${"0".repeat(48)}`]) {
    await page.reload();
    await field.fill(wrong);
    await field.press("Enter");
    await sees(page, wrong.startsWith("tk_") ? "unknown or has been revoked" : "neither an API key nor");
    assert.equal(await page.locator("main").isVisible(), false);
  }
  await field.fill(` ADMIN_TOKEN="${ADMIN_TOKEN}" `);
  await field.press("Enter");
  await page.getByRole("button", { name: "Sign out" }).click();
  await field.waitFor();
  assert.equal(await page.evaluate("sessionStorage.length"), 0);
});

test("payments appear as they settle, in exact amounts, in the charts and under their sellers", async (t) => {
  const page = await open(t, link);
  await sees(page, "Take the first payment");
  const [plain, marked] = [
    await newSeller(node, { seller: "Plain" }),
    await newSeller(node, { seller: MARKUP_NAME }),
  ];
  await Promise.all(Array.from({ length: 22 }, () => plain.post("/settle", evm.pay(buyer).body)));
  await marked.post("/settle", odd.body, { "x-client-reference": "<i>order 7</i>" });

  await sees(page, "23 settled", "#throughput");
  await sees(page, "9,007,199,254.960993 USDC", "#networks");
  await sees(page, /^0\.0+\d{1,3} ETH$/, "#cost");
  await page.getByRole("row", { name: /^Plain 22 0\.22 USDC/ }).waitFor();
  await page.getByRole("img", { name: /23 settled/ }).waitFor();
  await page.locator("#throughput summary").click();
  await page.locator("#throughput td").first().waitFor();
  const counts = await page.locator("#throughput td:nth-child(2)").allTextContents();
  assert.equal(
    counts.reduce((sum, text) => sum + Number(text), 0),
    23,
  );
  assert.equal(await page.getByText("Take the first payment").count(), 0);
  await goTo(page, "Settlements");
  await sees(page, "9,007,199,254.740993 USDC", "#settlements");
});

test("markup in a seller's name, a resource URL and a reference stays text", async (t) => {
  const page = await open(t, link);
  await sees(page, MARKUP_NAME, "#sellers");
  await goTo(page, "Settlements");
  await rowsOf(page).filter({ hasText: MARKUP_NAME }).filter({ hasText: MARKUP_URL }).click();
  for (const text of [MARKUP_NAME, MARKUP_URL, "<i>order 7</i>"]) await sees(page, text, "#detail");
  assert.equal(await page.locator("main :is(img, script, b, i)").count(), 0);
});

test("a search finds by id, transaction, either address and reference, and filters and pages", async (t) => {
  const page = await openList(t);
  const [{ id, transaction }] = (await as(node, ADMIN_TOKEN).get("/v1/settlements")).body.settlements;
  for (const text of [id, ` ${transaction.toUpperCase()} `, odd.authorization.to, "<i>order 7</i>"]) {
    await find(page, text, 1);
    await sees(page, MARKUP_NAME, "#settlements");
  }
  await find(page, buyer.address, 20);
  await page.getByRole("button", { name: "Older" }).click();
  await listed(page, 3);
  await page.getByRole("button", { name: "Newer" }).click();
  await listed(page, 20);
  await page.getByLabel("Seller", { exact: true }).selectOption(MARKUP_NAME);
  await listed(page, 1);
  await page.getByLabel("Status").selectOption("failed");
  await sees(page, "Nothing matches");
});

test("the keyboard alone opens a settlement's history, and returns to its row", async (t) => {
  const page = await open(t, link);
  await page.getByRole("link", { name: "Settlements" }).press("Enter");
  await listed(page, 20);
  const opener = rowsOf(page).first().getByRole("link");
  const onOpener = async () => (await opener.and(page.locator(":focus-visible")).count()) === 1;
  for (let presses = 0; !(await onOpener()); presses++) {
    assert.ok(presses < 20, "Tab never reached the list");
    await page.keyboard.press("Tab");
  }
  await sees(page, "Paused while you look");
  await page.keyboard.press("Enter");
  await sees(page, "History", "#detail");
  const history = await page.locator(".history .badge").allTextContents();
  assert.deepEqual(history.slice(0, 3), ["queued", "submitted", "settled"]);
  await page.goBack();
  await waitFor("the focus to return", onOpener);
});

test("only an http or https explorer gets a link", async (t) => {
  const page = await openList(t);
  async function linksWith(explorer: string | null) {
    await stack.sql("UPDATE networks SET explorer = $1", [explorer]);
    await rowsOf(page).first().click();
    await sees(page, "History", "#detail");
    const links = await Promise.all(
      (await page.locator("#detail a").all()).map((a) => a.getAttribute("href")),
    );
    await page.goBack();
    return links;
  }
  assert.match(String(await linksWith("https://explorer.example/tx/{hash}")), /^https:.*\/tx\/0x\w{64}$/);
  assert.deepEqual(await linksWith("javascript:alert('{hash}')"), []);
  assert.deepEqual(await linksWith(null), []);
});

test("a phone needs no sideways scroll, in light and in dark", async (t) => {
  const page = await open(t, link, { viewport: { width: 320, height: 640 } });
  await sees(page, "23 settled");
  const red = async () =>
    Number(/\d+/.exec(await page.evaluate("getComputedStyle(document.body).backgroundColor")));
  assert.ok((await red()) > 200);
  await page.emulateMedia({ colorScheme: "dark" });
  assert.ok((await red()) < 50);
  assert.equal(await overflowOf(page), 0);
  await goTo(page, "Settlements");
  await listed(page, 20);
  assert.equal(await overflowOf(page), 0);
  await rowsOf(page).first().click();
  await sees(page, MARKUP_URL, "#detail");
  assert.equal(await overflowOf(page), 0);
});

test("a hidden tab asks for nothing until it is shown again", async (t) => {
  const page = await open(t, link);
  await sees(page, "23 settled");
  // Headless Chromium never hides a tab.
  const setHidden = (hidden: boolean) =>
    page.evaluate(`Object.defineProperty(document, "hidden", { value: ${hidden}, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"))`);
  await setHidden(true);
  await sleep(500);
  let polls = 0;
  page.on("request", (request) => request.url().includes("/console/live") && polls++);
  await sleep(TWO_POLLS_MS);
  assert.equal(polls, 0);
  await setHidden(false);
  await waitFor("a poll", () => polls > 0);
});

test("a channel's steps are named and found by its id, and only its claims count as volume", async (t) => {
  const { id } = await createIncidents(stack, node).channel();
  const page = await open(t, link);
  await sees(page, "9,007,199,254.990993 USDC", "#networks");
  assert.deepEqual(await page.locator("#networks dl").last().locator("> div").allTextContents(), [
    "Deposited0.10 USDC",
    "Claimed0.03 USDC",
    "Paid out0.03 USDC",
    "Refunded0.07 USDC",
  ]);
  await goTo(page, "Settlements");
  await sees(page, "channel settle", "#settlements");
  await find(page, id, 3);
  await rowsOf(page).filter({ hasText: "channel refund 0.07 USDC" }).click();
  for (const text of [id, "unspent part", "0.01 USDC"]) await sees(page, text, "#detail");
});

test("a wallet that runs low is named, and a lost node is shown as such until it is back", async (t) => {
  const page = await open(t, link);
  await sees(page, "27 settled");
  await evm.client.setBalance({ address: evm.wallets[0]?.address as `0x${string}`, value: 10n ** 15n });
  await node.stop();
  await sees(page, "The node is not answering", "#notice");
  await stack.startNode({ env: { PORT: String(node.port) } });
  await sees(page, /^Fund 0x.* on base-sepolia/, "#verdict");
  await sees(page, /run dry in/, "#verdict");
});
