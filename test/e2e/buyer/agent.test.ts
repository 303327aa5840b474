import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { openAgentKeys } from "../../../src/buyer/store/agent-keys.js";
import { CENT, GOODS, type Shop, startShop } from "../../support/buyer/shop.js";
import { createHttpClient, type Json } from "../../support/http.js";
import { LINKS_ENV } from "../../support/links.js";
import { CLI } from "../../support/node.js";
import { type Stack, startStack } from "../../support/stack.js";

let stack: Stack;
let shop: Shop;

before(async () => {
  stack = await startStack({ evm: true, solana: { slotMs: 400 } });
  shop = await startShop(stack, await stack.startNode({ env: LINKS_ENV }));
});
after(async () => {
  shop?.close();
  await stack.close();
});

test("the official MCP client buys from every kind of seller, with the manual's settings, up to the budget", async (t) => {
  const manual = /```json\n(\{\n\s*"mcpServers".*?)```/s.exec(readFileSync("docs/sell/buying.md", "utf8"))[1];
  const { args, env: documented } = JSON.parse(manual).mcpServers.tollkeeper;
  const count = shop.products.length;
  const env = { ...shop.env, DATA_DIR: join(stack.dir, "mcp"), BUYER_DAILY_BUDGET: String(count / 100) };
  assert.deepEqual(
    Object.keys(documented).filter((name) => !(name.replace(/_FILE$/, "") in env)),
    [],
  );
  const client = new Client({ name: "test", version: "1" });
  t.after(() => client.close());
  await client.connect(
    new StdioClientTransport({
      command: process.execPath,
      args: [CLI, ...args.slice(1), "--allow-private"],
      cwd: stack.dir,
      env,
      stderr: "ignore",
    }),
  );
  async function call(name: string, input?: Json) {
    const { content, isError } = (await client.callTool({ name, arguments: input })) as Json;
    return { isError, ...JSON.parse(content[0].text) };
  }

  const { tools } = await client.listTools();
  assert.deepEqual(
    tools.map(({ name, inputSchema }) => [name, inputSchema.required]),
    [
      ["fetch", ["url"]],
      ["price", ["url"]],
      ["budget", undefined],
    ],
  );
  const [first] = shop.products;
  assert.equal((await call("fetch", { url: first.url, max: 0.005 })).error.code, "price_over_cap");
  await Promise.all(
    shop.products.map(async ({ url, network, payTo, earned }) => {
      const { offers } = await call("price", { url });
      assert.deepEqual(offers, [{ price: "0.01", symbol: "USDC", network, payTo, payable: true }]);
      const { isError, error, body, payment } = await call("fetch", { url });
      assert.deepEqual([isError, error, body, payment?.outcome], [false, undefined, GOODS, "paid"], url);
      assert.equal(await earned(), CENT);
    }),
  );
  const { left, spent } = await call("budget");
  assert.deepEqual([left, spent], ["0", env.BUYER_DAILY_BUDGET]);
  const { isError, error } = await call("fetch", { url: first.url });
  assert.deepEqual([isError, error.code], [true, "budget_exhausted"]);
  await shop.assertSpentOnEach((BigInt(count) / 2n) * CENT);
});

test("the relay holds each agent key to its own limits and to the wallet's, until it is revoked", async () => {
  const env = { ...shop.env, DATA_DIR: join(stack.dir, "relay"), BUYER_DAILY_BUDGET: "0.03" };
  const { url, earned } = shop.products[1];
  const flags = [
    "--name",
    "Zoë",
    "--max",
    "$0.01",
    "--budget",
    "0.02",
    "--hosts",
    "127.0.0.1",
    "--allow-private",
  ];
  const relay = await stack.spawn(["agent", "--http", "--port", "0"], { env });
  const created = await stack.run(["agent", "keys", "create", ...flags, "--json"], { env });
  const { id, key } = JSON.parse(created.stdout);
  const keys = openAgentKeys(join(env.DATA_DIR, "buyer"));
  const keyWith = (changes: object) =>
    keys.create({ name: "other", max: "1", budget: "1", hosts: ["*"], allowPrivate: true, ...changes })
      .secret;
  const http = createHttpClient(await relay.until("the relay", () => /http:\S+/.exec(relay.stdout())?.[0]));
  const as = (secret: string) => ({ headers: { authorization: `Bearer ${secret}` } });
  async function buy(secret: string) {
    const { status, body } = await http.post("/fetch", { url }, as(secret));
    return `${status} ${body.error?.code ?? body.body}`;
  }
  const earlier = await earned();

  assert.equal(await buy(`${key}0`), "401 unauthorized");
  assert.equal(await buy(keyWith({ max: "0.009" })), "403 price_over_cap");
  assert.equal(await buy(keyWith({ hosts: ["shop.test"] })), "403 host_not_allowed");
  assert.equal(await buy(keyWith({ allowPrivate: false })), "403 private_address");
  assert.equal((await http.post("/fetch", "{", as(key))).status, 400);
  assert.equal((await http.post("/budget", { budget: "9" }, as(key))).status, 404);
  const racing = await Promise.all(Array.from({ length: 5 }, () => buy(key)));
  assert.deepEqual(racing.sort(), [
    ...Array(2).fill(`200 ${GOODS}`),
    ...Array(3).fill("403 budget_exhausted"),
  ]);
  const generous = keyWith({});
  assert.equal((await http.get("/budget", as(generous))).body.left, "0.01");
  assert.deepEqual([await buy(generous), await buy(generous)], [`200 ${GOODS}`, "403 budget_exhausted"]);
  assert.equal(await earned(), earlier + 3n * CENT);

  const [revoked, listed] = await Promise.all([
    stack.run(["agent", "keys", "revoke", id], { env }),
    stack.run(["purchases", "--json"], { env }),
  ]);
  assert.equal(revoked.code, 0);
  assert.equal((await http.get("/budget", as(key))).status, 401);
  assert.deepEqual(
    JSON.parse(listed.stdout).map((one: Json) => [one.key.name, one.price, one.status, one.url]),
    ["Zoë", "Zoë", "other"].map((name) => [name, "0.01", "paid", url]),
  );
  const folder = join(env.DATA_DIR, "buyer/keys");
  for (const name of readdirSync(folder)) assert.ok(!readFileSync(join(folder, name), "utf8").includes(key));
  assert.deepEqual(await relay.stop(), { code: 0, signal: null });
});
