import assert from "node:assert/strict";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { type TestContext, test } from "node:test";
import { createLocalJWKSet, jwtVerify } from "jose";
import type { Page, Route } from "playwright-core";
import { base64Json } from "../../../src/protocol/wire/json.js";
import {
  buttonOf,
  PRICE,
  press,
  REPORT,
  reaches,
  sees,
  startCheckoutScene,
} from "../../support/checkout/scene.js";
import {
  evmWallet,
  injection,
  REJECTION,
  solanaWallet,
  type TestWallet,
} from "../../support/checkout/wallets.js";
import { install, transact } from "../../support/evm/contracts.js";
import { approvePermit2 } from "../../support/evm/permit2.js";
import { faults, onMethod } from "../../support/rpc/proxy.js";
import { as } from "../../support/sellers.js";
import { holdsExactly } from "../../support/solana/lighthouse.js";
import { waitFor } from "../../support/wait.js";

const PAID = "Payment complete";
const PIXEL =
  "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==";

const { stack, node, seller, copper, violet, newLink, open } = await startCheckoutScene({
  env: { SETTLE_TIMEOUT_MS: "3000" },
});
const { evm, solana } = stack;

const textOf = (page: Page, name: string) => page.getByRole("region", { name }).textContent();
const isPayment = (route: Route) => "payment-signature" in route.request().headers();

/** Keeps the wallet's next prompts open, until the function that it gives is called. */
function hold(wallet: TestWallet) {
  let confirm: (value?: unknown) => void;
  const confirmed = new Promise((resolve) => {
    confirm = resolve;
  });
  wallet.onPrompt = () => confirmed;
  return () => confirm();
}

async function secondTab(page: Page) {
  const tab = await page.context().newPage();
  await tab.goto(page.url());
  return tab;
}

async function downloaded(page: Page) {
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    page.getByText("Download").last().click(),
  ]);
  return { name: download.suggestedFilename(), bytes: await readFile(await download.path()) };
}

async function upstream(t: TestContext, listener: RequestListener) {
  const server = createServer(listener);
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}/api`;
}

/** The node delivers the next payment, and the page never hears of it. */
async function loseNextAnswer(page: Page) {
  let lost = false;
  await page.route("**/pay/*", async (route) => {
    if (lost || !isPayment(route)) return route.continue();
    lost = (await route.fetch()).ok();
    await route.abort();
  });
}

test("the keyboard alone pays on EVM, and the content and its receipt outlive a reload", async (t) => {
  const link = await newLink();
  const wallet = await copper();
  const page = await open(t, link.url, [wallet, violet()]);
  await reaches(page, "choose", "USDC on Solana Devnet");
  for (const text of ["Northwind Weather", "2.50 USDC", link.payTo.evm, link.payTo.solana])
    await sees(page, text);

  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await reaches(page, "content", PAID);
  assert.equal(await page.evaluate("document.activeElement.textContent"), PAID);
  assert.deepEqual(await downloaded(page), { name: "Harbour forecast.txt", bytes: Buffer.from(REPORT) });

  await page.reload();
  assert.equal(await textOf(page, "Content"), REPORT);
  const [settlement] = (await seller.get(`/v1/settlements?payTo=${link.payTo.evm}`)).body.settlements;
  await sees(page, settlement.id);
  const explorer = await page.getByRole("link", { name: settlement.transaction }).getAttribute("href");
  assert.equal(explorer, `https://sepolia.basescan.org/tx/${settlement.transaction}`);
  assert.deepEqual([await link.received(), wallet.prompts], [[PRICE, 0n], 1]);

  await press(page, "Buy again");
  await press(page, /Violet/);
  await sees(page, PAID);
  assert.deepEqual(await link.received(), [PRICE, PRICE]);
});

test("a Solana wallet that adds an instruction pays for a redirect", async (t) => {
  const url = "https://files.example/forecast.pdf?token=7f3a";
  const link = await newLink({ deliver: { type: "redirect", url } });
  const buyer = solana.buyer(PRICE);
  const page = await open(t, link.url, [solanaWallet(buyer, { adds: [holdsExactly(buyer.address, 0n)] })]);
  await press(page, /Violet/);
  await reaches(page, "redirect", PAID);
  assert.equal(await page.getByRole("link", { name: "Continue to files.example" }).getAttribute("href"), url);
  assert.deepEqual(await link.received(), [0n, PRICE]);
});

test("without a wallet the page says so, and takes those that appear later", async (t) => {
  const late = [await copper(), violet()];
  const page = await open(t, (await newLink()).url, [], { late });
  await reaches(page, "no-wallet", "You need a wallet for Base Sepolia or Solana Devnet.");
  for (const wallet of late) {
    await page.evaluate(injection(wallet));
    await buttonOf(page, new RegExp(wallet.info.name)).waitFor();
  }
});

test("a wrong network is explained, and a switch goes on to the payment", async (t) => {
  const link = await newLink();
  const wallets = [
    await copper(PRICE, { chainId: 1 }),
    await copper(PRICE, { name: "Slate", chainId: 1, knownChains: [1] }),
    violet(PRICE, { chains: ["solana:mainnet"] }),
  ];
  const page = await open(t, link.url, wallets);
  await press(page, /Violet/);
  await sees(page, "Turn on Solana Devnet in its settings");
  await press(page, /Slate/);
  await press(page, "Switch to Base Sepolia");
  await reaches(page, "unknown-network", "Add the network (chain ID 84532)");
  await press(page, /Copper/);
  await reaches(page, "wrong-network", "Copper is on another network");
  await press(page, "Switch to Base Sepolia");
  await sees(page, PAID);
  assert.deepEqual(
    [await link.received(), wallets.map(({ prompts }) => prompts)],
    [
      [PRICE, 0n],
      [1, 0, 0],
    ],
  );
});

test("too little balance, a failing RPC and a changed price are told before anything is signed", async (t) => {
  const link = await newLink();
  const wallets = [await copper(PRICE - 1n), violet(400_000n)];
  const page = await open(t, link.url, wallets);
  await press(page, /Copper/);
  await sees(page, "holds 2.499999 USDC on Base Sepolia, and the price is 2.50 USDC");
  await press(page, /Violet/);
  await reaches(page, "low-balance", "holds 0.40 USDC on Solana Devnet");

  const mend = evm.proxy.intercept(
    onMethod(
      "eth_call",
      faults.swallow(() => "0x"),
    ),
  );
  await press(page, /Copper/);
  await sees(page, "The payment service is busy");
  mend();

  await link.change({ price: "0.30" });
  await press(page, /Violet/);
  await reaches(page, "changed", "The seller has changed this link");
  await press(page, "Reload");
  await sees(page, "0.30 USDC");
  assert.deepEqual(
    wallets.map(({ prompts }) => prompts),
    [0, 0],
  );
});

test("a refused signature, a cancelled prompt and a refused payment charge nothing", async (t) => {
  const link = await newLink();
  const buyer = solana.buyer();
  const [onEvm, onSolana] = [await copper(), solanaWallet(buyer)];
  const page = await open(t, link.url, [onEvm, onSolana]);
  onEvm.onPrompt = () => Promise.reject({ code: REJECTION.code, message: "No." });
  onSolana.onPrompt = () => Promise.reject({ message: REJECTION.message });
  await press(page, /Violet/);
  await sees(page, "You declined the request in Violet");
  await press(page, /Copper/);
  await reaches(page, "declined", "You declined the request in Copper");
  assert.equal(await page.evaluate("document.activeElement.role"), "alert");

  const confirm = hold(onEvm);
  await press(page, /Copper/);
  await reaches(page, "signing", "Sign the payment of 2.50 USDC");
  await press(page, "Cancel");
  confirm();

  onSolana.onPrompt = () => solana.setHolding(buyer.address, { amount: 0n });
  await press(page, /Violet/);
  await reaches(page, "refused", "Your balance is too low");
  await page.reload();
  await buttonOf(page, /Violet/).waitFor();
  assert.deepEqual(await link.received(), [0n, 0n]);
});

test("a double click, a second tab and a reload while pending make one signature and one payment", async (t) => {
  const link = await newLink({ maxPayments: 1 });
  const wallet = await copper();
  const page = await open(t, link.url, [wallet]);
  const tab = await secondTab(page);
  const confirm = hold(wallet);
  await buttonOf(page, /Copper/).dblclick();
  await sees(page, "Sign the payment");
  await press(tab, /Copper/);
  await reaches(tab, "other-tab", "This purchase is open in another tab");

  await evm.client.setAutomine(false);
  t.after(() => evm.client.setAutomine(true));
  confirm();
  await reaches(page, "pending", "Your payment is pending");
  await page.reload();
  await sees(tab, "Do not pay again");
  await sees(page, "Harbour forecast");
  await evm.client.setAutomine(true);
  await evm.client.mine({ blocks: 1 });
  for (const each of [page, tab]) assert.equal(await textOf(each, "Content"), REPORT);
  assert.equal(await buttonOf(page, "Buy again").count(), 0);
  assert.deepEqual([await link.received(), wallet.prompts], [[PRICE, 0n], 1]);
});

test("where there are no locks, two tabs that both sign still pay once", async (t) => {
  const link = await newLink();
  const wallet = await copper(undefined, { announces: false });
  const page = await open(t, link.url, [wallet], { script: "delete Navigator.prototype.locks" });
  const tabs = [page, await secondTab(page)];
  const confirm = hold(wallet);
  for (const tab of tabs) await press(tab, /Browser wallet/);
  await waitFor("both prompts", () => wallet.prompts === 2);
  confirm();
  for (const tab of tabs) assert.equal(await textOf(tab, "Content"), REPORT);
  assert.deepEqual(await link.received(), [PRICE, 0n]);
});

test("a lost answer and a gateway's error are retried with the same signature, even without storage", async (t) => {
  const link = await newLink({ maxPayments: 1 });
  const wallet = violet();
  const script = "IDBFactory.prototype.open = () => { throw new DOMException('Blocked', 'SecurityError') }";
  const page = await open(t, link.url, [wallet], { script });
  let answer = (route: Route): Promise<void> => route.fetch().then(() => route.abort());
  await page.route(link.url, (route) => (isPayment(route) ? answer(route) : route.continue()));
  await press(page, /Violet/);
  await reaches(page, "offline", "Connection lost");
  await sees(page, "Keep this tab open");
  await waitFor("the payment", async () => (await link.received())[1] === PRICE);

  answer = (route) =>
    route.fulfill({ status: 403, headers: { "retry-after": "1" }, body: "<h1>Blocked</h1>" });
  await reaches(page, "busy", "Your payment is taking longer");
  const timedOut = {
    "payment-response": base64Json({ success: false, errorReason: "settlement_timeout" }),
    "retry-after": "1",
  };
  answer = (route) => route.fulfill({ status: 402, headers: timedOut });
  await page.waitForResponse((response) => response.status() === 402);
  answer = (route) => route.continue();
  assert.equal(await textOf(page, "Content"), REPORT);
  assert.deepEqual([await link.received(), wallet.prompts], [[0n, PRICE], 1]);
});

test("a payment that never left is sent when the link is opened again, in any letter case", async (t) => {
  const link = await newLink({ slug: "Forecast" });
  const wallet = await copper();
  const page = await open(t, link.url, [wallet]);
  await page.route(link.url, (route) => (isPayment(route) ? undefined : route.continue()));
  await press(page, /Copper/);
  await reaches(page, "sending", "Confirming your payment");
  await page.close();
  const again = await page.context().newPage();
  await again.goto(link.url.toLowerCase());
  assert.equal(await textOf(again, "Content"), REPORT);

  await seller.send("DELETE", `/v1/links/${link.id}`);
  assert.equal((await again.reload()).status(), 404);
  assert.equal(await textOf(again, "Content"), REPORT);
  assert.deepEqual([await link.received(), wallet.prompts], [[PRICE, 0n], 1]);
});

for (const family of ["EVM", "Solana"]) {
  test(`on ${family}, a buyer who lost a pass signs in for it, also once the link is sold out`, async (t) => {
    const link = await newLink({
      title: "Day pass",
      maxPayments: 1,
      deliver: { type: "pass", seconds: 86_400 },
    });
    const [payer, stranger] = family === "EVM" ? [await copper(), violet()] : [violet(), await copper()];
    const [name, other] = [payer, stranger].map(({ info }) => new RegExp(info.name));
    const keys = async () => createLocalJWKSet((await node.get("/.well-known/jwks.json")).body);
    const claimsOn = async (page: Page) =>
      (await jwtVerify(await textOf(page, "Pass"), await keys())).payload;

    const page = await open(t, link.url, [payer]);
    await press(page, name);
    await reaches(page, "pass", PAID);
    await press(page, "Copy pass");
    await sees(page, "Copied");
    assert.equal(await page.evaluate("navigator.clipboard.readText()"), await textOf(page, "Pass"));

    const fresh = await open(t, link.url, [payer, stranger]);
    await reaches(fresh, "sold-out", "Sold out");
    await press(fresh, "Already have a pass? Sign in");
    await press(fresh, other);
    await reaches(fresh, "no-pass", "No pass was found");
    await press(fresh, name);
    await reaches(fresh, "signed-in", "You are signed in");
    const [bought, regained] = [await claimsOn(page), await claimsOn(fresh)];
    assert.deepEqual([regained.sub, regained.exp], [bought.sub, bought.exp]);
    assert.deepEqual(await link.received(), family === "EVM" ? [PRICE, 0n] : [0n, PRICE]);
  });
}

test("a proxy that fails is tried again without a signature, and its answer shows as it arrives", async (t) => {
  const calls: string[] = [];
  let finish: () => void;
  const url = await upstream(t, (request, response) => {
    if (calls.push(request.url) === 1) return void response.writeHead(500).end();
    response.writeHead(200, { "content-type": "text/event-stream" }).write("data: wind\n\n");
    finish = calls.length === 2 ? () => response.destroy() : () => response.end("data: swell\n\n");
  });
  const link = await newLink({ deliver: { type: "proxy", url } });
  const wallet = await copper();
  const page = await open(t, `${link.url}/ports/dover?hours=48`, [wallet]);
  await press(page, /Copper/);
  await reaches(page, "upstream-failed", "Paid, but the seller's service failed");
  assert.equal(await buttonOf(page, "Buy again").count(), 0);
  await page.reload();
  await press(page, "Try again");
  await reaches(page, "streaming", "data: wind");
  finish();
  await reaches(page, "cut-short", "The answer is incomplete");
  await press(page, "Try again");
  await waitFor("the third call", () => calls.length === 3);
  finish();
  await buttonOf(page, "Buy again").waitFor();
  await reaches(page, "proxy", "data: swell");
  assert.deepEqual(calls, Array(3).fill("/api/ports/dover?hours=48"));
  assert.deepEqual([await link.received(), wallet.prompts], [[PRICE, 0n], 1]);

  await page.goto(`${link.url}/ports/calais`);
  await buttonOf(page, /Copper/).waitFor();
});

test("a proxy's pass whose answer was lost comes back by sign-in, and opens other addresses", async (t) => {
  const url = await upstream(t, (request, response) => {
    response
      .writeHead(200, { "content-type": "application/json" })
      .end(JSON.stringify({ path: request.url }));
  });
  const link = await newLink({ deliver: { type: "proxy", url, passSeconds: 3600 } });
  const page = await open(t, link.url, [violet()]);
  await loseNextAnswer(page);
  await press(page, /Violet/);
  await reaches(page, "answer-lost", "Paid, but the answer did not arrive");
  await press(page, "Sign in for your pass");
  await press(page, /Violet/);
  await reaches(page, "proxy-pass", "Your pass");
  await sees(page, "Receipt");

  await page.goto(`${link.url}/tides`);
  await press(page, "Call this address with the pass");
  await sees(page, '{"path":"/api/tides"}');
  assert.deepEqual(await link.received(), [0n, PRICE]);
});

test("a link that closes, or never was, says which, and its last buyer is not charged", async (t) => {
  const link = await newLink();
  const wallet = await copper();
  const page = await open(t, link.url, [wallet]);
  wallet.onPrompt = () => link.change({ disabled: true });
  await press(page, /Copper/);
  await reaches(page, "disabled", /not taking payments.*You have not been charged/);
  assert.deepEqual(await link.received(), [0n, 0n]);

  await link.change({ disabled: false, expiresAt: new Date(Date.now() + 6000).toISOString() });
  await waitFor("the link to expire", async () => (await fetch(link.url)).status === 410);
  assert.equal((await page.reload()).status(), 410);
  await reaches(page, "expired", "This link has expired");
  assert.equal((await page.goto(`${node.url}/pay/nothing-here`)).status(), 404);
  await reaches(page, "missing", "There is no such link");
});

test("a seller's markup stays text, in its words and in its goods", async (t) => {
  const markup = '</script><!--<script>alert(1)</script><img src=x onerror="alert(2)">';
  const fields = { title: markup, description: `${markup} $& ${"long".repeat(60)}` };
  const page = await open(t, `${node.url}/pay/nothing-here`, [await copper()]);
  for (const contentType of ["text/html", "image/svg+xml"]) {
    const link = await newLink({ ...fields, deliver: { type: "content", body: markup, contentType } });
    const policy = (await page.goto(link.url)).headers()["content-security-policy"];
    assert.match(policy, /^default-src 'none'; script-src 'self' 'sha256-[^']+';.*frame-ancestors 'none'/);
    assert.equal(await page.locator("h1").textContent(), markup);
    await reaches(page, "markup", fields.description);
    await press(page, /Copper/);
    assert.equal(await textOf(page, "Content"), markup);

    // A buyer may open the download's address in a tab, which is on this origin.
    const address = await page.getByRole("link", { name: "Download" }).getAttribute("href");
    await Promise.all([page.waitForEvent("download"), page.evaluate(`location.href = "${address}"`)]);
  }

  await page.goto(
    (
      await newLink({
        deliver: { type: "content", body: PIXEL, encoding: "base64", contentType: "image/png" },
      })
    ).url,
  );
  await press(page, /Copper/);
  await page.locator(".goods img").evaluate((image: HTMLImageElement) => image.decode());
  assert.deepEqual((await downloaded(page)).bytes, Buffer.from(PIXEL, "base64"));
});

test("a token without EIP-3009 is paid by Permit2, with a permit unless it is approved", async (t) => {
  const usdc = { address: evm.asset, symbol: "USDC", decimals: 6, domain: { name: "USDC", version: "2" } };
  const token = await install(evm.client, "Token");
  const assets = [
    { address: token, symbol: "TOKEN", decimals: 6, eip3009: false },
    { ...usdc, eip3009: false, eip2612: true },
  ];
  const other = await stack.startNode({ role: "api", chains: { "base-sepolia": { assets } } });
  t.after(other.kill);
  const payTo = evm.newAddress();
  const link = await newLink({ accepts: [{ network: "base-sepolia", payTo }] });
  const path = `/v1/links/${link.id}`;
  const accepts = ["TOKEN", "USDC"].map((asset) => ({ network: "base-sepolia", payTo, asset }));
  assert.equal((await as(other, seller.key).send("PATCH", path, { accepts })).status, 200);

  const buyer = await evm.buyer();
  await transact(evm.client, token, "mint(address, uint256)", [buyer.address, PRICE]);
  const wallet = evmWallet(buyer);
  const page = await open(t, link.url.replace(node.url, other.url), [wallet]);
  await press(page, /Copper/);
  await reaches(page, "unapproved", "TOKEN needs an approval first");
  await page.getByLabel("Network").selectOption({ label: "USDC on Base Sepolia" });
  await press(page, /Copper/);
  await sees(page, PAID);
  assert.deepEqual([await evm.balanceOf(payTo), wallet.prompts], [PRICE, 2]);

  await approvePermit2(evm.client, buyer.address);
  await press(page, "Buy again");
  await press(page, /Copper/);
  await sees(page, PAID);
  assert.deepEqual([await evm.balanceOf(payTo), wallet.prompts], [2n * PRICE, 3]);
});

test("the page itself makes no RPC call, and its own calls name what is wrong with their input", async () => {
  const link = await newLink();
  solana.proxy.reset();
  const page = await fetch(link.url, { headers: { accept: "text/html" } });
  assert.deepEqual([page.status, solana.proxy.count("getLatestBlockhash")], [402, 0]);

  const [onEvm, onSolana] = JSON.parse(atob((await fetch(link.url)).headers.get("payment-required"))).accepts;
  const payer = solana.buyer().address;
  const wrong = [
    ["draft", { payer, accepted: onEvm }, /payer .* is not an address on base-sepolia/],
    ["draft", { payer, accepted: { ...onSolana, network: "base" } }, /network "base" is not served/],
    ["draft", { payer, accepted: { ...onSolana, asset: payer } }, /asset .* is not listed/],
    ["draft", { payer, accepted: { ...onSolana, extra: {} } }, /extra.feePayer/],
    ["draft", { payer, accepted: { ...onSolana, payTo: solana.wallet.address } }, /has no token account/],
    ["sign-in", { address: payer, info: {} }, /info.domain/],
  ] as const;
  for (const [name, body, message] of wrong) {
    const answer = await node.post(`/pay/_/${name}`, body);
    assert.match(`${answer.status} ${answer.body.error.message}`, new RegExp(`^4.*${message.source}`));
  }
  assert.equal((await node.get("/pay/_/links/page/..%2Fcheckout.js")).status, 404);
});
