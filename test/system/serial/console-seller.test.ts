import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { after, type TestContext, test } from "node:test";
import type { BrowserContextOptions, Page } from "playwright-core";
import { Webhook } from "standardwebhooks";
import { launchBrowser } from "../../support/browser.js";
import {
  goTo,
  listed,
  openPage,
  overflowOf,
  press,
  sectionsOf,
  sees,
  signIn,
  submit,
  takeSecret,
} from "../../support/console.js";
import { encode, LINKS_ENV, newLink, signFor } from "../../support/links.js";
import { ADMIN_TOKEN, as, newSeller, sell, startReceiver } from "../../support/sellers.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const PHONE = { viewport: { width: 320, height: 640 } };
const DAY_MS = 86_400_000;
const REFERENCE = 'order "7", in full';

const stack = await startStack({ evm: true, env: LINKS_ENV });
after(stack.close);
const browser = await launchBrowser();
after(() => browser.close());
const node = await stack.startNode();
const { evm } = stack;
const [shop, rival] = [await newSeller(node, { seller: "Shop" }), await newSeller(node, { seller: "Rival" })];
const till = await evm.buyer();
const sale = await sell(
  stack,
  shop,
  { payTo: till.address, amount: 50_000n },
  { "x-client-reference": REFERENCE },
);
const otherSale = await sell(stack, shop);
const rivalSale = await sell(stack, rival, { amount: 770_000n });
const pauper = await evm.buyer(1n);
await rival.post("/verify", {});
for (let count = 0; count < 3; count++) await shop.post("/verify", evm.pay(pauper).body);

async function open(t: TestContext, key: string, place = "", options?: BrowserContextOptions) {
  const page = await openPage(t, browser, `${node.url}/console${place}`, options);
  await signIn(page, key);
  return page;
}

/** The rows of the exported file, without its header. */
async function exported(page: Page) {
  const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Export CSV")]);
  const [header, ...rows] = (await readFile(await download.path(), "utf8")).trimEnd().split("\r\n");
  assert.match(header ?? "", /^\uFEFFid,/);
  return rows;
}
const idsIn = (rows: string[]) => rows.map((row) => row.split(",")[0]);

test("a seller sees only its own, in the page and in every answer that the page gets", async (t) => {
  const receiver = await startReceiver();
  t.after(receiver.close);
  const theirLink = await newLink(stack, rival, { title: "Rival goods" });
  const theirHook = (await rival.post("/v1/webhooks", { url: `${receiver.url}/rival` })).body;
  const page = await openPage(t, browser, `${node.url}/console`);
  const answers: string[] = [];
  await page.route(/\/v1\/|\/console\/live/, async (route) => {
    const response = await route.fetch();
    answers.push(`${response.status()} ${await response.text()}`);
    await route.fulfill({ response });
  });
  await signIn(page, shop.key);

  await sees(page, "0.06 USDC", "#volume");
  assert.deepEqual(await sectionsOf(page), ["Overview", "Settlements", "Refusals", "Links", "Webhooks"]);
  for (const section of ["Refusals", "Links", "Webhooks", "Settlements"]) await goTo(page, section);
  await listed(page, 2);
  assert.deepEqual(
    answers.filter((answer) => !answer.startsWith("200 ")),
    [],
  );

  for (const [place, text] of [
    [`settlements/${rivalSale.id}`, "No settlement has this id."],
    [`links/${theirLink.id}`, "No link has this id."],
    [`webhooks/${theirHook.id}`, "No webhook has this id."],
    [`settlements?text=${rivalSale.id}`, "Nothing matches."],
    ["sellers/Rival", "Only the node's operator"],
    ["?seller=Rival&period=5m", "0.06 USDC"],
  ] as const) {
    await page.goto(`${node.url}/console#/${place}`);
    await sees(page, text);
  }
  await page.unrouteAll({ behavior: "wait" });
  const all = answers.join().toLowerCase();
  assert.ok(all.includes(sale.id));
  for (const secret of ["rival", rivalSale.id, rivalSale.payTo, evm.wallets[0]?.address]) {
    assert.ok(!all.includes(secret.toLowerCase()), secret);
  }

  const statuses = await page.evaluate(
    (requests) =>
      Promise.all(
        requests.map(async ([method, path, body]) => {
          const headers = { authorization: `Bearer ${sessionStorage.getItem("tollkeeper.token")}` };
          return (await fetch(path as string, { method, headers, body })).status;
        }),
      ),
    [
      ["PATCH", theirLink.route, '{"disabled":true}'],
      ["DELETE", theirLink.route],
      ["POST", `/v1/webhooks/${theirHook.id}/test`],
      ["DELETE", `/v1/webhooks/${theirHook.id}`],
      ["GET", "/v1/settlements?seller=Rival&format=csv"],
      ["GET", "/v1/refusals?seller=Rival"],
      ["GET", "/v1/budgets?seller=Rival"],
      ["DELETE", `/v1/keys/${rival.id}`],
      ["GET", "/console/live?minutes=5"],
    ],
  );
  assert.deepEqual(statuses, [404, 404, 404, 404, 403, 403, 403, 403, 401]);
  assert.equal((await theirLink.read()).status, "active");
  assert.equal((await rival.get("/v1/webhooks")).body.webhooks.length, 1);
  assert.ok(!receiver.received.some(({ body }) => body.type === "webhook.test"));
});

test("refusals are counted by reason, and lead to their messages", async (t) => {
  const page = await open(t, shop.key, "", PHONE);
  await sees(page, "3 refused", "#refused");
  assert.equal(await overflowOf(page), 0);
  await page.locator("#reasons").getByRole("link", { name: "insufficient_funds" }).click();
  await listed(page, 3, "#refusals");
  await sees(page, (await shop.get("/v1/refusals")).body.refusals[0].message, "#refusals");
  assert.deepEqual(await page.locator("#reasons li").allTextContents(), ["insufficient_funds3"]);
  assert.equal(await overflowOf(page), 0);
  await page.getByLabel("Route").selectOption("settle");
  await sees(page, "No refusals to show");
});

test("a settlement's URL survives sign-in and a reload, and a refund and its payment link to each other", async (t) => {
  const { paymentPayload } = evm.pay(till, { payTo: sale.payer, amount: 20_000n }).body;
  const refund = await shop.post(
    `/v1/settlements/${sale.id}/refunds`,
    { amount: "20000" },
    { "payment-signature": encode(paymentPayload) },
  );
  assert.equal(refund.status, 200, refund.text);
  const page = await open(t, shop.key, `#/settlements/${sale.id}`);
  await sees(page, REFERENCE, "#detail");
  await page.locator("#refunds").getByRole("link", { name: "0.02 USDC" }).click();
  await sees(page, "Refund of", "#detail");
  assert.equal(page.url(), `${node.url}/console#/settlements/${refund.body.id}`);
  await page.reload();
  await page.getByRole("link", { name: sale.id }).click();
  await sees(page, REFERENCE, "#detail");
});

test("filters live in the URL, and the export holds exactly what is filtered", async (t) => {
  await stack.sql("UPDATE settlements SET delivered_at = NULL WHERE id = $1", [otherSale.id]);
  const page = await open(t, shop.key, "#/settlements");
  await listed(page, 3);
  assert.equal((await exported(page)).length, 3);
  await page.getByLabel("Status").selectOption("undelivered");
  await listed(page, 1);
  await page.reload();
  await listed(page, 1);
  assert.deepEqual(idsIn(await exported(page)), [otherSale.id]);
  await page.goBack();
  await listed(page, 3);
  assert.equal(await page.getByLabel("Status").inputValue(), "");

  // The address received the sale and paid the refund, so two searches are merged.
  await page.getByLabel("Search settlements").fill(till.address);
  await listed(page, 2);
  const [refund] = (await shop.get(`/v1/settlements?refundOf=${sale.id}`)).body.settlements;
  const rows = await exported(page);
  assert.deepEqual(idsIn(rows), [refund.id, sale.id]);
  assert.ok(rows[1]?.includes('"order ""7"", in full"'));

  await page.getByLabel("Search settlements").fill(sale.id);
  await listed(page, 1);
  const day = (await shop.get(`/v1/settlements/${sale.id}`)).body.createdAt.slice(0, 10);
  await page.getByLabel("Period").selectOption("Choose dates");
  await page.getByLabel("Last day").fill(new Date(Date.parse(day) - DAY_MS).toISOString().slice(0, 10));
  await sees(page, "Nothing matches");
  await page.getByLabel("Last day").fill(day);
  await listed(page, 1);
});

test("the overview adds up the daily totals of up to 90 days", async (t) => {
  await stack.sql(
    `INSERT INTO volume (seller_id, day, network, asset, refund, count, amount)
     SELECT seller_id, current_date - ago, network, asset, false, 1000, 5000000
     FROM settlements, unnest(ARRAY[20, 80, 100]) ago WHERE id = $1`,
    [sale.id],
  );
  const page = await open(t, shop.key);
  await sees(page, "1,002 settled", "#payments");
  await page.getByLabel("Period").selectOption("Last 90 days");
  await sees(page, "10.06 USDC", "#volume");
  await sees(page, "before 0.02 USDC of refunds", "#volume");
  await page.getByLabel("Period").selectOption("Last 7 days");
  await sees(page, /^2 settled/, "#payments");
  await page.getByLabel("Period").selectOption("Choose dates");
  await page.getByLabel("First day").fill("2020-01-01");
  await sees(page, "span 1 to 90 days", "#notice");
  assert.equal(await page.locator("#volume").isVisible(), false);
});

test("a copy button works with the clipboard API, and without it as on plain http", async (t) => {
  const page = await open(t, shop.key, `#/settlements/${sale.id}`);
  async function copied(what: string) {
    await press(page, `Copy ${what}`);
    await sees(page, `Copied ${what}`);
    await goTo(page, "Settlements");
    await page.getByLabel("Search settlements").press("ControlOrMeta+V");
    return page.getByLabel("Search settlements").inputValue();
  }
  assert.equal(await copied("the transaction"), sale.transaction);
  await page.goto(`${node.url}/console#/settlements/${sale.id}`);
  assert.equal(await page.evaluate("delete Navigator.prototype.clipboard; navigator.clipboard"), undefined);
  assert.equal(await copied("the link to this page"), `${node.url}/console#/settlements/${sale.id}`);
});

test("a webhook is added, tested, sent again and removed, and a refused form keeps its input", async (t) => {
  const receiver = await startReceiver();
  t.after(receiver.close);
  const seller = await newSeller(node);
  const page = await open(t, seller.key, "#/webhooks", PHONE);
  await sees(page, "No webhooks yet");
  await press(page, "Add a webhook");
  for (const type of ["submitted", "finalized"]) await page.getByLabel(`settlement.${type}`).uncheck();
  await submit(page, "Add", { URL: "ftp://shop.example" });
  await sees(page, "must be a URL that starts with https://", "dialog");
  for (let polls = 0; polls < 2; polls++)
    await page.waitForResponse((answer) => answer.url().endsWith("/v1/webhooks"));
  assert.equal(await page.getByLabel("URL").inputValue(), "ftp://shop.example");
  assert.equal(await overflowOf(page), 0);
  await submit(page, "Add", { URL: receiver.url });
  const secret = await takeSecret(page);
  assert.ok(!(await page.content()).includes(secret));

  await page.getByRole("link", { name: receiver.url }).click();
  await press(page, "Send a test");
  await sees(page, "The test event was delivered: HTTP 200");
  const [{ text, headers }] = receiver.received;
  new Webhook(secret).verify(text, headers as Record<string, string>);
  await sell(stack, seller);
  await sees(page, "HTTP 200", "#deliveries");
  assert.equal(await overflowOf(page), 0);
  await press(page, "Resend settlement.settled");
  const types = (await receiver.until(3)).map(({ body }) => body.type);
  assert.deepEqual(types, ["webhook.test", "settlement.settled", "settlement.settled"]);

  receiver.close();
  await press(page, "Send a test");
  await sees(page, "was not delivered: could not connect");
  await press(page, "Remove");
  await submit(page, "Cancel");
  assert.equal((await seller.get("/v1/webhooks")).body.webhooks.length, 1);
  await press(page, "Remove");
  await submit(page, "Remove");
  await sees(page, "No webhooks yet");
});

test("each kind of link is created, and one is sold, edited, disabled and deleted", async (t) => {
  const seller = await newSeller(node);
  const page = await open(t, seller.key, "#/links");
  await sees(page, "No links yet");
  const payTo = evm.newAddress();
  const bytes = Buffer.from([0x89, 0xff, 0, 0x50]);
  const upstream = `${node.url}/health`;
  async function create(kind: string, fields: Record<string, string>) {
    await goTo(page, "Links");
    await press(page, "Create a link");
    await page.getByLabel("The buyer gets").selectOption(kind);
    if (kind === "file")
      await page
        .getByLabel("File", { exact: true })
        .setInputFiles({ name: "a.png", mimeType: "image/png", buffer: bytes });
    const title = `<b>${kind}</b>`;
    await submit(page, "Create", {
      Title: title,
      "Price, in whole tokens": "0.03",
      "Your address for USDC on base-sepolia": payTo,
      ...fields,
    });
    await sees(page, title, "#link");
    return (await seller.get("/v1/links")).body.links[0];
  }
  assert.deepEqual((await create("text", { Text: "Sunny" })).deliver, {
    type: "content",
    contentType: "text/plain; charset=utf-8",
    bytes: 5,
  });
  assert.deepEqual((await create("redirect", { "URL to redirect to": upstream })).deliver, {
    type: "redirect",
    url: upstream,
  });
  assert.deepEqual((await create("pass", { "Seconds that the pass lasts": "60" })).deliver, {
    type: "pass",
    seconds: 60,
  });
  const proxy = await create("proxy", { "URL of your API": upstream, "Headers to add": "X-Key: a: b" });
  assert.deepEqual(proxy.deliver, { type: "proxy", url: upstream, headerNames: ["X-Key"] });
  const file = await create("file", { "End of its URL": "picture", "Most payments": "5" });
  await sees(page, file.url, "#link");

  const { headers } = await signFor(stack, node, { ...file, path: "/pay/picture" }, await evm.buyer());
  assert.deepEqual(Buffer.from(await (await fetch(file.url, { headers })).arrayBuffer()), bytes);
  assert.equal(await evm.balanceOf(payTo), 30_000n);
  await sees(page, "1 of 5", "#link");
  await listed(page, 1);

  await page.setViewportSize(PHONE.viewport);
  await press(page, "Edit");
  await submit(page, "Save", { "Price, in whole tokens": "free", "Most payments": "" });
  await sees(page, "price: must be", "dialog");
  assert.equal(await overflowOf(page), 0);
  await submit(page, "Save", { "Price, in whole tokens": "0.04" });
  await sees(page, "0.04 USDC", "#link");
  assert.equal(await overflowOf(page), 0);
  const { deliver, maxPayments } = (await seller.get(`/v1/links/${file.id}`)).body;
  assert.deepEqual([deliver, maxPayments], [file.deliver, null]);

  await press(page, "Disable");
  await submit(page, "Disable");
  await sees(page, "disabled", "#link .badge");
  assert.notEqual((await node.get("/pay/picture")).status, 402);
  await press(page, "Enable");
  await waitFor("it to sell again", async () => (await node.get("/pay/picture")).status === 402);
  await press(page, "Delete");
  await submit(page, "Delete");
  await listed(page, 4, "main");
  assert.equal(await overflowOf(page), 0);
});

test("a key is offered only what its mode and scopes allow, and is signed out when it is revoked", async (t) => {
  const keyWith = (fields: object) => newSeller(node, { seller: "Shop", ...fields });
  const page = await open(t, (await keyWith({ scopes: ["pay"] })).key);
  await sees(page, 'needs a key with the scope "read"');
  assert.deepEqual(await sectionsOf(page), []);
  async function become(key: string) {
    await press(page, "Sign out", "#top");
    await signIn(page, key);
  }

  await become((await keyWith({ scopes: ["manage"] })).key);
  assert.deepEqual(await sectionsOf(page), ["Links", "Webhooks"]);
  await become((await keyWith({ mode: "live" })).key);
  await sees(page, "Take the first payment");
  await goTo(page, "Settlements");
  await sees(page, "No settlements yet");

  const reader = await keyWith({ scopes: ["read"] });
  await become(reader.key);
  assert.deepEqual(await sectionsOf(page), ["Overview", "Settlements", "Refusals", "Links"]);
  await goTo(page, "Links");
  await sees(page, 'the scope "manage" can create');
  assert.equal(await page.getByRole("button", { name: "Create a link" }).count(), 0);
  await goTo(page, "Settlements");
  await as(node, ADMIN_TOKEN).send("DELETE", `/v1/keys/${reader.id}`);
  await sees(page, /You were signed out.*revoked/);
  assert.doesNotMatch(await page.content(), /USDC|Shop/);
  assert.equal(await page.evaluate("sessionStorage.length"), 0);
});
