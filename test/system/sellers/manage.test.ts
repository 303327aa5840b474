import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { connect } from "node:net";
import { after, test } from "node:test";
import { Webhook } from "standardwebhooks";
import { fileWith } from "../../support/config.js";
import { LINKS_ENV, newLink, signFor } from "../../support/links.js";
import type { TestNode } from "../../support/node.js";
import {
  ADMIN_TOKEN,
  as,
  caughtUp,
  newSeller,
  sell,
  setPolicy,
  startReceiver,
} from "../../support/sellers.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const stack = await startStack({ evm: true, solana: true, env: LINKS_ENV });
after(stack.close);
const { evm, solana } = stack;
const node = await stack.startNode({ env: { NETWORKS: "base-sepolia" } });
const operator = as(node, ADMIN_TOKEN);
/** Serves Solana too, and refuses private addresses. The first test starts it. */
let later: TestNode;

const rename = (from: string, name: string) =>
  operator.send("PATCH", `/v1/sellers/${encodeURIComponent(from)}`, { name });
const budgetsOf = async (reader, query = "") => (await reader.get(`/v1/budgets${query}`)).body.budgets;

/** A budget's use starts anew at midnight UTC, so a test that reads it twice must not span that. */
const clearOfMidnight = () => waitFor("the new UTC day", () => Date.now() % 86_400_000 < 86_370_000);

async function run(...args: string[]) {
  const { code, stdout, output } = await stack.run(args);
  assert.equal(code, 0, output);
  return stdout;
}

test("a budget is set before its network is served, and holds from the first payment there", async () => {
  const seller = await newSeller(node);
  await setPolicy([node], seller.name, { dailyGasBudget: { "solana-devnet": "0.000000001", base: "0.5" } });
  const { network } = solana;
  const currency = { symbol: "SOL", decimals: 9 };
  assert.deepEqual(await budgetsOf(seller), [
    {
      seller: seller.name,
      network,
      networkName: "solana-devnet",
      currency,
      limit: "1",
      spent: "0",
      reserved: "0",
    },
  ]);
  const [live] = await budgetsOf(operator, `?seller=${seller.name}&mode=live`);
  assert.deepEqual([live.network, live.limit], ["eip155:8453", "500000000000000000"]);

  later = await stack.startNode({ role: "api", env: { ALLOW_PRIVATE_WEBHOOKS: undefined } });
  const { body } = await solana.pay(solana.buyer());
  assert.equal((await as(later, seller.key).post("/settle", body)).body.errorReason, "gas_budget_exhausted");
});

test("a mistyped network is refused with the name that was meant", async () => {
  const answers = [
    await operator.send("PUT", "/v1/sellers/keyless/policy", { dailyGasBudget: { polygn: "1" } }),
    await operator.send("PUT", "/v1/default-policy", { networks: ["base-sepola"] }),
    await operator.get("/v1/settlements?network=base-sepola"),
  ];
  assert.deepEqual(
    answers.map(({ status, body }) => `${status} ${/Did you mean (.*)\?/.exec(body.error.message)?.[1]}`),
    ["400 polygon", "400 base-sepolia", "400 base-sepolia"],
  );
});

test("budget use counts open payments and then their real fees, and a key sees only its own", async (t) => {
  await clearOfMidnight();
  const [seller, other] = [await newSeller(node), await newSeller(node)];
  const { body } = evm.pay(await evm.buyer());
  await evm.client.setAutomine(false);
  t.after(() => evm.client.setAutomine(true));
  const settling = seller.post("/settle", body);
  const open = await waitFor("the payment to be open", async () => (await budgetsOf(seller))[0]);
  assert.ok(BigInt(open.reserved) > 0n && open.spent === "0");
  await evm.client.setAutomine(true);
  await evm.client.mine({ blocks: 1 });

  const receipt = await evm.client.getTransactionReceipt({ hash: (await settling).body.transaction });
  const [{ limit, spent, reserved }] = await budgetsOf(seller);
  assert.deepEqual(
    [limit, spent, reserved],
    [null, String(receipt.gasUsed * receipt.effectiveGasPrice), "0"],
  );
  assert.deepEqual(await budgetsOf(other), []);
  assert.equal((await other.get(`/v1/budgets?seller=${seller.name}`)).status, 403);
  assert.ok((await budgetsOf(operator)).some((each) => each.seller === seller.name));
});

test("any key, and the operator, can ask who it is", async () => {
  const paying = await newSeller(node, { scopes: ["pay"], mode: "live" });
  const managing = await newSeller(node, { seller: paying.name, scopes: ["manage"] });
  const policy = { maxPrice: "5" };
  await setPolicy([node], paying.name, policy);
  const own = { role: "seller", seller: paying.name, links: true };
  const answers = await Promise.all([paying, managing, operator].map((each) => each.get("/v1/account")));
  assert.deepEqual(
    answers.map(({ body }) => body),
    [
      { ...own, mode: "live", scopes: ["pay"], policy: null },
      { ...own, mode: "test", scopes: ["manage"], policy },
      { role: "operator", seller: null, mode: null, scopes: [], policy: null, links: true },
    ],
  );
  assert.equal((await managing.get("/v1/networks")).status, 200);
});

test("new sellers start with the default policy, and no other seller changes", async (t) => {
  const earlier = await newSeller(node);
  t.after(() => operator.send("PUT", "/v1/default-policy", {}));
  const policy = { maxPrice: "0.01", dailyGasBudget: { "eip155:137": "2" } };
  const printed = await run(
    "sellers",
    "default-policy",
    '{"maxPrice":"0.01","dailyGasBudget":{"polygon":"2"}}',
  );
  assert.deepEqual(
    [JSON.parse(printed), (await operator.get("/v1/default-policy")).body],
    [policy, { policy }],
  );

  const [fresh, secondKey] = [await newSeller(node), await newSeller(node, { seller: earlier.name })];
  assert.deepEqual((await operator.send("PUT", "/v1/default-policy", {})).body, { policy: {} });
  const { body } = evm.pay(await evm.buyer(), { amount: 10_001n });
  const answers = await Promise.all([fresh, secondKey, node].map((caller) => caller.post("/verify", body)));
  assert.deepEqual(
    answers.map(({ status }) => status),
    [403, 200, 200],
  );
});

test("a renamed seller keeps all that it had, and a new seller under its old name gets none of it", async (t) => {
  await clearOfMidnight();
  const receiver = await startReceiver();
  t.after(receiver.close);
  const seller = await newSeller(node);
  await setPolicy([node], seller.name, { dailyGasBudget: { "base-sepolia": "1" } });
  const link = await newLink(stack, seller);
  const [buyer, payTo] = [await evm.buyer(), evm.newAddress()];
  const [keyed, owed] = [evm.pay(buyer, { payTo }).body, evm.pay(buyer, { payTo }).body];
  const key = { "idempotency-key": "order 1" };
  const first = (await seller.post("/settle", keyed, key)).body;
  const { settlementId } = (await seller.post("/settle", owed)).body.extra;
  await stack.sql("UPDATE settlements SET delivered_at = NULL, delivered_to = NULL WHERE id = $1", [
    settlementId,
  ]);
  await seller.post("/v1/webhooks", { url: receiver.url, events: ["settlement.settled"] });
  const [budget] = await budgetsOf(seller);

  const name = `Café ${randomUUID()}`;
  assert.equal(
    await run("sellers", "rename", seller.name.toUpperCase(), name),
    `Renamed ${seller.name.toUpperCase()} to ${name}.\n`,
  );
  const heir = await newSeller(node, { seller: seller.name });
  const second = await newSeller(node, { seller: name.toUpperCase() });
  await caughtUp(node);
  assert.deepEqual([heir.name, second.name], [seller.name, name]);
  assert.equal((await heir.get("/v1/account")).body.seller, seller.name);
  for (const list of ["settlements", "usage", "budgets", "webhooks", "links"]) {
    assert.deepEqual((await heir.get(`/v1/${list}`)).body[list], [], list);
  }
  assert.equal((await seller.get(`/v1/settlements?seller=${heir.name}`)).status, 403);

  for (const [list, count] of Object.entries({ keys: 2, settlements: 2, budgets: 1, links: 1 })) {
    const { body } = await operator.get(`/v1/${list}?seller=${encodeURIComponent(name)}`);
    assert.deepEqual(
      body[list].map((each) => each.seller),
      Array(count).fill(name),
      list,
    );
  }
  const { usage } = (await seller.get(`/v1/usage?seller=${encodeURIComponent(name)}`)).body;
  assert.deepEqual(new Set(usage.map((day) => day.seller)), new Set([name]));
  assert.deepEqual(await budgetsOf(seller), [{ ...budget, seller: name }]);
  assert.equal((await seller.get("/v1/account")).body.seller, name);
  assert.ok(
    (await node.get(link.path, { headers: { accept: "text/html" } })).text.includes(`"seller":"${name}"`),
  );

  const outcome = async (caller, body, headers?) =>
    (await caller.post("/settle", body, headers)).body.errorReason ?? "success";
  assert.deepEqual((await second.post("/settle", keyed, key)).body, first);
  assert.equal(await outcome(heir, keyed, key), "duplicate_settlement");
  assert.deepEqual(
    [await outcome(heir, owed), await outcome(seller, owed), await outcome(seller, owed)],
    ["duplicate_settlement", "success", "duplicate_settlement"],
  );
  assert.equal(await evm.balanceOf(payTo), 20_000n);

  const { headers } = await signFor(stack, node, link, buyer);
  assert.equal((await node.get(link.path, { headers })).text, "Sunny");
  const [{ body: event }] = await receiver.until(1);
  assert.deepEqual([event.data.seller, event.data.link], [name, link.id]);
});

test("a rename rewrites no settlement, and refuses a taken name, keyless and an unknown seller", async () => {
  const [seller, other] = [await newSeller(node), await newSeller(node)];
  const { id } = await sell(stack, seller);
  const owner = () => stack.sql("SELECT seller_id FROM settlements WHERE id = $1", [id]);
  const before = await owner();
  const { body } = await rename(seller.name, "Acme");
  assert.deepEqual([body.id, body.name, await owner()], [seller.name, "Acme", before]);
  const answers = [
    await rename("acme", "ACME"),
    await rename(other.name, "acme"),
    await rename("acme", "Keyless"),
    await rename("keyless", "anyone"),
    await rename(seller.name, "again"),
    await rename("acme", seller.name),
  ];
  assert.deepEqual(
    answers.map(({ body }) => body.name ?? body.error.reason),
    ["ACME", "name_taken", "invalid_request", "invalid_request", "not_found", seller.name],
  );
});

test("a deny list is imported whole or not at all, by the command and by the route", async () => {
  const upload = async (body: string | Buffer, type = "text/csv") => {
    const headers = { authorization: `Bearer ${ADMIN_TOKEN}`, "content-type": type };
    const response = await fetch(`${node.url}/v1/denylist/import`, { method: "POST", headers, body });
    return [response.status, await response.json()];
  };
  const listed = async () => (await operator.get("/v1/denylist")).body.addresses;
  const [buyer, payTo] = [await evm.buyer(), evm.newAddress()];
  const saved = (...lines: string[]) => Buffer.from(`\uFEFF${lines.join("\r\n")}\r\n`, "utf16le");

  const [status, { error }] = await upload(saved(buyer.address, "0x12"));
  assert.deepEqual([status, await listed()], [400, []]);
  assert.match(error.message, /^line 2: "0x12"/);
  assert.equal((await upload(`${payTo}\n`.repeat(50_000)))[0], 413);
  assert.equal((await upload(""))[0], 400);

  const printed = await run("denylist", "import", fileWith(saved("Name,Address", `Eve,"${buyer.address}"`)));
  assert.equal(printed, "Addresses added: 1. Already on the deny list: 0.\n");
  const json = JSON.stringify([buyer.address, payTo, payTo]);
  assert.deepEqual(await upload(json, "application/json"), [200, { added: 1, alreadyListed: 1 }]);
  assert.deepEqual(await listed(), [buyer.address.toLowerCase(), payTo.toLowerCase()]);
  await caughtUp(node);
  assert.equal((await node.post("/verify", evm.pay(buyer).body)).body.invalidReason, "address_denied");
});

test("a test webhook is signed like a real one, reports the answer, and passes the same guard", async (t) => {
  let answer = 204;
  const receiver = await startReceiver((_, response) =>
    answer ? response.writeHead(answer).end() : response.destroy(),
  );
  t.after(receiver.close);
  const seller = await newSeller(node);
  const { id, secret } = (await seller.post("/v1/webhooks", { url: receiver.url })).body;
  const path = `/v1/webhooks/${id}/test`;
  const outcome = async (caller = seller) => {
    const { delivered, status, problem } = (await caller.post(path)).body;
    return [delivered, status, problem];
  };

  assert.deepEqual(await outcome({ ...seller, ...as(later, seller.key) }), [false, null, "private_address"]);
  assert.equal(receiver.connections(), 0);
  assert.deepEqual(await outcome(), [true, 204, null]);
  const [{ text, headers }] = receiver.received;
  const { type, data } = new Webhook(secret).verify(text, headers as never) as never;
  assert.deepEqual([type, data], ["webhook.test", { webhook: id, seller: seller.name, mode: "test" }]);
  answer = 500;
  assert.deepEqual(await outcome(), [false, 500, null]);
  answer = 0;
  assert.deepEqual(await outcome(), [false, null, "connection_failed"]);
  assert.deepEqual((await seller.get(`/v1/webhooks/${id}/deliveries`)).body.deliveries, []);

  const more = await Promise.all(Array.from({ length: 28 }, () => seller.post(path)));
  assert.equal(more.filter(({ status }) => status === 429).length, 1);
});

/** Sends `count` requests down one connection without waiting, and counts the answers by status. */
async function flood(token: string, count: number) {
  const request = (connection: string) =>
    `GET /v1/account HTTP/1.1\r\nHost: node\r\nAuthorization: Bearer ${token}\r\nConnection: ${connection}\r\n\r\n`;
  const statuses: Record<string, number> = {};
  for (let left = count; left > 0; left -= 300) {
    const socket = connect(later.port, "127.0.0.1");
    await once(socket, "connect");
    socket.write(request("keep-alive").repeat(Math.min(left, 300) - 1) + request("close"));
    const answers = Buffer.concat(await socket.toArray()).toString();
    for (const [, status] of answers.matchAll(/HTTP\/1\.1 (\d+)/g))
      statuses[status] = (statuses[status] ?? 0) + 1;
  }
  return statuses;
}

test("strangers, each seller and the operator have a rate limit, and none can use up another's", async () => {
  const [seller, other] = [await newSeller(node), await newSeller(node)];
  const sibling = await newSeller(node, { seller: seller.name });
  const statusOf = async (token: string, path = "/v1/links") => (await as(later, token).get(path)).status;

  assert.deepEqual(await flood("wrong", 1201), { 401: 1200, 429: 1 });
  assert.equal((await later.get("/v1/settlements")).status, 429);
  assert.deepEqual(await flood(seller.key, 6001), { 200: 6000, 429: 1 });
  const { status, headers, body } = await as(later, sibling.key).get("/v1/links");
  assert.deepEqual([status, body.error.reason], [429, "rate_limited"]);
  assert.match(body.error.message, new RegExp(`6000 .* Retry in ${headers.get("retry-after")} s`));

  assert.equal(await statusOf(other.key), 200);
  assert.equal(
    (await as(later, seller.key).post("/verify", evm.pay(await evm.buyer()).body)).body.isValid,
    true,
  );
  assert.deepEqual(await flood(ADMIN_TOKEN, 6001), { 200: 6000, 429: 1 });
});
