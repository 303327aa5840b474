// What `doctor` and `serve` tell an operator whose setup is not right yet.
import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { get } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { after, before, test } from "node:test";
import { parseEther } from "viem";
import { launchBrowser, watchedContext } from "../../support/browser.js";
import { CONTENT, startUpstream } from "../../support/links.js";
import type { TestNode } from "../../support/node.js";
import { ADMIN_TOKEN, as, newSeller, setPolicy } from "../../support/sellers.js";
import { startStack } from "../../support/stack.js";

const stack = await startStack({
  evm: true,
  solana: true,
  env: { ADMIN_TOKEN, ALLOW_ANONYMUS: "hunter2" },
  // It stands for a mainnet.
  chains: { "base-sepolia": { testnet: false } },
});
after(stack.close);
const { evm, solana } = stack;
const [{ address: onEvm }, { address: onSolana }] = [evm.wallets[0], solana.wallet];
const NEAR_MISSES = [
  "DATABSE_URL is ignored. Did you mean DATABASE_URL?",
  "BASE_SEPOLIA_RPC_URL is ignored. Did you mean RPC_URL_BASE_SEPOLIA?",
  "ALLOW_ANONYMUS is ignored. Did you mean ALLOW_ANONYMOUS?",
];
let node: TestNode;

before(async () => {
  await writeFile(join(stack.dir, ".env"), "DATABSE_URL=hunter2\nBASE_SEPOLIA_RPC_URL=hunter2\n", {
    mode: 0o600,
  });
  await evm.client.setBalance({ address: onEvm, value: 0n });
  solana.setLamports(onSolana, 0n);
  node = await stack.startNode({ ready: false, env: { HOST: "127.0.0.1", LINKS: "true" } });
});

const said = (pattern: RegExp) => node.logs().filter(({ msg }) => pattern.test(msg));

test("serve warns of each near miss, in .env or the environment, without its value", () => {
  for (const warning of NEAR_MISSES) assert.ok(node.output().includes(`Warning: ${warning}`), warning);
  assert.doesNotMatch(node.output(), /hunter2/);
});

test("serve says once what to fund and where the console is, the amount suffices, and it says when it is funded", async () => {
  await node.until("a notice for each network", () => said(/^No wallet can pay/).length >= 2);
  const [base, devnet] = ["base-sepolia", "solana-devnet"].map(
    (name) => said(new RegExp(`fees on ${name}`))[0],
  );
  assert.equal(base.level, "warn");
  assert.ok(base.msg.endsWith(`The console is at ${node.url}/console`), base.msg);
  assert.ok(devnet.msg.includes(`0.01 SOL from a faucet to ${onSolana} on solana-devnet`), devnet.msg);
  const [, amount] =
    new RegExp(`Send about ([\\d.]+) ETH to ${onEvm} on base-sepolia`).exec(base.msg) ??
    assert.fail(base.msg);

  await evm.client.setBalance({ address: onEvm, value: parseEther(amount) });
  solana.setLamports(onSolana, 10_000_000n);
  const [live, testing] = [await newSeller(node, { seller: "acme", mode: "live" }), await newSeller(node)];
  const payments = [evm.pay(await evm.buyer()), await solana.pay(solana.buyer())];
  // A payment makes the node read its wallet's balance.
  await node.until(
    "a payment on EVM",
    async () => (await live.post("/settle", payments[0].body)).body.success,
  );
  await node.until(
    "a payment on Solana",
    async () => (await testing.post("/settle", payments[1].body)).body.success,
  );
  assert.equal(await evm.balanceOf(payments[0].authorization.to), 10_000n);
  assert.equal(await solana.balanceOf(payments[1].payTo), 10_000n);

  await node.until(
    "both to be funded",
    () => said(/ is funded: \w+ can pay for about \d{3,} payments/).length >= 2,
  );
  assert.deepEqual([said(/^No wallet can pay/).length, said(/ is funded/).length], [2, 2]);
});

test("/ gives the facilitator URL and links that work, whatever the Host header says", async (t) => {
  const headers = { host: 'evil.example"><script>alert(1)</script>', "x-forwarded-host": "evil.example" };
  const [response] = await once(get(node.url, { headers }), "response");
  const html = await text(response);
  assert.match(response.headers["content-type"], /^text\/html/);
  assert.ok(html.includes(`<code>${node.url}</code>`));
  assert.doesNotMatch(html, /evil/);

  const browser = await launchBrowser();
  const page = await (await watchedContext(t, browser, node.url)).newPage();
  t.after(() => browser.close());
  await page.goto(node.url);
  assert.equal(await page.locator("code").textContent(), node.url);
  const links = await page.locator("a").evaluateAll((all) => all.map((link) => link.href));
  const paths = ["/console", "/openapi.json", "/supported", "/health", "/ready"];
  assert.deepEqual(
    links,
    paths.map((path) => node.url + path),
  );
  for (const path of paths) assert.equal((await as(node, ADMIN_TOKEN).get(path)).status, 200, path);
});

test("a payment, a link and the checkout each name the network that a mistyped one meant", async () => {
  const seller = await newSeller(node, { scopes: ["pay", "manage"] });
  const mistyped = JSON.stringify(evm.pay(await evm.buyer()).body).replaceAll(evm.network, "base-sepola");
  assert.match((await node.post("/verify", mistyped)).text, /Did you mean base-sepolia\?/);
  const link = {
    title: "Weather",
    price: "0.01",
    deliver: CONTENT,
    accepts: [{ network: "solana-devent", payTo: onSolana }],
  };
  assert.match((await seller.post("/v1/links", link)).text, /Did you mean solana-devnet\?/);
  const accepted = {
    network: "base-sepola",
    asset: evm.asset,
    payTo: onEvm,
    amount: "1",
    maxTimeoutSeconds: 60,
  };
  assert.match(
    (await node.post("/pay/_/draft", { payer: onEvm, accepted })).text,
    /Did you mean base-sepolia\?/,
  );
});

test("beside a running node, doctor passes, and warns of it, of near misses and of live keys without a budget", async () => {
  const budgeted = await newSeller(node, { seller: "budgeted", mode: "live" });
  await setPolicy([node], budgeted.name, { dailyGasBudget: { "base-sepolia": "0.01" } });
  const elsewhere = await newSeller(node, { seller: "elsewhere", mode: "live" });
  await setPolicy([node], elsewhere.name, { networks: ["solana-devnet"] });
  await newSeller(node, { seller: "reader", mode: "live", scopes: ["read"] });
  const revoked = await newSeller(node, { seller: "revoked", mode: "live" });
  await as(node, ADMIN_TOKEN).send("DELETE", `/v1/keys/${revoked.id}`);

  const { code, stdout, output } = await stack.run(["doctor"], { env: { PORT: String(node.port) } });
  assert.equal(code, 0, output);
  for (const warning of NEAR_MISSES) assert.ok(stdout.includes(`warn  ${warning}`), warning);
  assert.doesNotMatch(output, /Every setting is valid|hunter2/);
  assert.match(stdout, new RegExp(`warn +Port ${node.port} is in use by a running tollkeeper`));
  assert.match(stdout, /warn +"acme" has a live key and no gas budget on base-sepolia/);
});

test("doctor fails on a port that another program holds, and on swapped EVM and Solana URLs", async (t) => {
  const PORT = new URL((await startUpstream(t)).url).port;
  const env = { PORT, RPC_URL_BASE_SEPOLIA: solana.rpcUrl, RPC_URL_SOLANA_DEVNET: evm.rpcUrl };
  const { code, stdout } = await stack.run(["doctor"], {
    env,
    chains: { "base-sepolia": { testnet: true } },
  });
  assert.equal(code, 1);
  assert.match(stdout, new RegExp(`FAIL +Port ${PORT} is in use by another program`));
  assert.match(stdout, /FAIL +RPC_URL_BASE_SEPOLIA is a Solana RPC.* belongs in RPC_URL_SOLANA_DEVNET/);
  assert.match(stdout, /FAIL +RPC_URL_SOLANA_DEVNET is an EVM RPC.* belongs in RPC_URL_BASE_SEPOLIA/);
  assert.match(stdout, /warn +"acme", .* have a live key and no gas budget on any mainnet/);
});

test("pay warns only of the settings that it reads, and names the network that --network meant", async () => {
  const env = { BUYER_EVM_PRIVATE_KEY: evm.wallets[0].privateKey, BUYER_DAILY_BUGDET: "1" };
  const { output } = await stack.run(["pay", node.url, "--network", "basesepolia"], { env });
  assert.match(output, /Did you mean BUYER_DAILY_BUDGET\?/);
  assert.match(output, /--network must be.* Did you mean base-sepolia\?/);
  assert.doesNotMatch(output, /DATABSE_URL/);
});
