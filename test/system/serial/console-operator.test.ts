import assert from "node:assert/strict";
import { after, type TestContext, test } from "node:test";
import { formatEther } from "viem";
import { launchBrowser } from "../../support/browser.js";
import {
  goTo,
  listed,
  openPage,
  overflowOf,
  press,
  sees,
  signIn,
  submit,
  takeSecret,
} from "../../support/console.js";
import { EVM_NETWORK } from "../../support/evm/payment.js";
import type { Json } from "../../support/http.js";
import { ADMIN_TOKEN, as, caughtUp, newSeller, sell, setPolicy } from "../../support/sellers.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const DAY_MS = 86_400_000;

const stack = await startStack({ evm: true, env: { ADMIN_TOKEN } });
after(stack.close);
const browser = await launchBrowser();
after(() => browser.close());
const node = await stack.startNode();
const { evm } = stack;
const operator = as(node, ADMIN_TOKEN);

/** On a narrow phone, where a layout is likeliest to break. */
async function open(t: TestContext, place: string) {
  const page = await openPage(t, browser, `${node.url}/console#/${place}`, {
    viewport: { width: 320, height: 640 },
  });
  await signIn(page, ADMIN_TOKEN);
  return page;
}

const policyOf = async (name: string) =>
  (await operator.get("/v1/sellers")).body.sellers.find((seller: Json) => seller.name === name).policy;

test("the overview counts refusals and names their reasons, and does not call them 0 failed", async (t) => {
  const seller = await newSeller(node, { seller: "Unlucky" });
  const pauper = await evm.buyer(1n);
  await Promise.all(Array.from({ length: 30 }, () => seller.post("/verify", evm.pay(pauper).body)));
  const page = await open(t, "");
  await sees(page, "30 refused", "#throughput");
  await sees(page, "30, most often for insufficient_funds", "#verdict");
  assert.doesNotMatch(await page.locator("main").innerText(), /0 failed/);
  await page.getByLabel("Period").selectOption("Last 90 days");
  await sees(page, "30 refused", "#refused");
  await page.getByRole("link", { name: "insufficient_funds" }).click();
  await sees(page, "Unlucky", "#refusals");
  assert.equal(await overflowOf(page), 0);
  await goTo(page, "Links");
  await sees(page, "LINKS=true");
});

test("a key is created and shown once, rotated, and revoked only after a question", async (t) => {
  const page = await open(t, "keys");
  await press(page, "Create a key");
  await page.getByLabel("manage:").uncheck();
  await submit(page, "Create", { Seller: "Keyless" });
  await sees(page, "is the name of callers without a key", "dialog");
  await submit(page, "Create", { Seller: "Café <b>1/2</b>" });
  const first = await takeSecret(page);
  const { seller, scopes } = (await as(node, first).get("/v1/account")).body;
  assert.deepEqual([seller, scopes], ["Café <b>1/2</b>", ["pay", "read"]]);
  assert.ok(!(await page.content()).includes(first));

  const hintOf = (key: string) => `tk_test_...${key.slice(-4)}`;
  const statusOf = async (key: string) => {
    await caughtUp(node);
    return (await as(node, key).get("/v1/account")).status;
  };
  await press(page, `Rotate ${hintOf(first)}`);
  await page.getByLabel("The old key stops working").selectOption("At once");
  await submit(page, "Rotate");
  const second = await takeSecret(page);
  await press(page, `Revoke ${hintOf(second)}`);
  // The focus starts on Cancel.
  await page.keyboard.press("Enter");
  await page.locator("dialog").waitFor({ state: "detached" });
  assert.deepEqual([await statusOf(first), await statusOf(second)], [401, 200]);
  assert.equal(await overflowOf(page), 0);
  await press(page, `Revoke ${hintOf(second)}`);
  await submit(page, "Revoke");
  await sees(page, "revoked", "tbody .badge");
  assert.equal(await statusOf(second), 401);
});

test("a policy is edited without losing its other limits, its budget's use is shown, and its seller is renamed", async (t) => {
  // A budget's use starts anew with each UTC day.
  await waitFor("a day with a minute left", () => Date.now() % DAY_MS < DAY_MS - 55_000);
  const name = "A/B? 100%";
  const seller = await newSeller(node, { seller: name });
  await sell(stack, seller);
  const kept = {
    networks: [EVM_NETWORK],
    payTo: [],
    batching: false,
    builderCode: "shop",
    verifyPerMinute: 600,
  };
  await setPolicy([node], name, kept);
  const spent = await waitFor("its fee", async () =>
    BigInt((await seller.get("/v1/budgets")).body.budgets[0]?.spent ?? 0),
  );
  const budget = formatEther(spent * 4n);

  const page = await open(t, "sellers");
  await page.getByRole("link", { name }).click();
  await press(page, "Edit policy");
  await page.getByLabel("not served yet").check();
  await submit(page, "Save", {
    "base-sepolia, in ETH": budget,
    "Its name": "base",
    "Its budget, in whole coins": "0.5",
    "Lowest price, in whole tokens": "2",
    "Highest price, in whole tokens": "1",
  });
  await sees(page, "minPrice is above maxPrice", "dialog");
  assert.equal(await overflowOf(page), 0);
  await submit(page, "Save", { "Lowest price, in whole tokens": "" });
  await sees(page, "(25%)", "#seller");
  assert.deepEqual(await policyOf(name), {
    ...kept,
    maxPrice: "1",
    dailyGasBudget: { [EVM_NETWORK]: budget, "eip155:8453": "0.5" },
  });

  await press(page, "Rename");
  await submit(page, "Rename", { Name: "Renamed" });
  await sees(page, "Renamed", "#seller");
  await page.reload();
  await sees(page, "Renamed", "#seller");
  assert.equal(await overflowOf(page), 0);
  await page.getByRole("link", { name: "Its settlements" }).click();
  await listed(page, 1);
  await goTo(page, "Sellers");
  await sees(page, "(25%)", "#sellers");
  assert.equal(await overflowOf(page), 0);
});

test("the default policy reaches a seller that is added afterwards", async (t) => {
  const page = await open(t, "sellers");
  await press(page, "Edit default policy");
  await submit(page, "Save", { "Settle requests a minute": "1200" });
  await sees(page, "1,200 a minute", "#default-policy");
  await press(page, "Add a seller");
  await submit(page, "Create", { Seller: "Newcomer" });
  await takeSecret(page);
  assert.deepEqual(await policyOf("Newcomer"), { settlePerMinute: 1200 });
});

test("addresses are denied by hand and from a file, a bad line is named, and one is removed", async (t) => {
  const [typed, first, second] = [1, 2, 3].map(() => evm.newAddress().toLowerCase());
  const denied = async () => (await operator.get("/v1/denylist")).body.addresses.sort();
  const page = await open(t, "denylist");
  async function importFile(text: string) {
    await page
      .getByLabel("File", { exact: true })
      .setInputFiles({ name: "list.csv", mimeType: "text/csv", buffer: Buffer.from(text) });
    await submit(page, "Import");
  }
  await sees(page, "The deny list is empty");
  await press(page, "Deny addresses");
  await submit(page, "Deny", { Addresses: typed });
  await listed(page, 1, "main");

  await press(page, "Import a file");
  await importFile(`${first}\n0x1234\n`);
  await sees(page, /line 2/i, "dialog");
  assert.deepEqual(await denied(), [typed]);
  await importFile(`address,note\n${first},theft\n${second},fraud\n${typed},again\n`);
  await sees(page, "Added 2 to the deny list. Already listed: 1.");
  await listed(page, 3, "main");
  assert.equal(await overflowOf(page), 0);

  await press(page, `Remove ${first}`);
  await submit(page, "Remove");
  await listed(page, 2, "main");
  assert.deepEqual(await denied(), [typed, second].sort());
});
