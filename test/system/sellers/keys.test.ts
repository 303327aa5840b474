import assert from "node:assert/strict";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { fileWith } from "../../support/config.js";
import type { TestNode } from "../../support/node.js";
import { ADMIN_TOKEN, as, caughtUp, newSeller, sell, startReceiver } from "../../support/sellers.js";
import { type Stack, startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

let stack: Stack;
let node: TestNode;
/** Has no ADMIN_TOKEN, and serves nobody without a key. */
let closed: TestNode;

before(async () => {
  // The local Solana chain plays a mainnet.
  const chains = { "solana-devnet": { testnet: false } };
  const env = { ADMIN_TOKEN, LOG_LEVEL: "trace", ALLOW_PRIVATE_WEBHOOKS: "true" };
  stack = await startStack({ evm: true, solana: true, env, chains });
  [node, closed] = await Promise.all([
    stack.startNode(),
    stack.startNode({ env: { ADMIN_TOKEN: undefined, ALLOW_ANONYMOUS: "false" } }),
  ]);
});
after(() => stack.close());

const statusWith = async (key: string, replica = closed) =>
  (await as(replica, key).get("/v1/networks")).status;

test("a new key pays at once on any replica, by either header or the URL, and is in no log or table", async () => {
  const { key, name } = await newSeller(node);
  const payTo = stack.evm.newAddress();
  const buyer = await stack.evm.buyer();
  for (const [prefix, headers] of [
    ["", { authorization: `bearer ${key}` }],
    ["/solo", { "x-api-key": key }],
    [`/k/${key}`, {}],
    [`/k/${key}/solo`, {}],
  ]) {
    const { body } = stack.evm.pay(buyer, { payTo });
    assert.equal((await closed.get(`${prefix}/supported`)).status, 200);
    assert.equal((await closed.post(`${prefix}/verify`, body, { headers })).body.isValid, true);
    assert.equal((await closed.post(`${prefix}/settle/`, body, { headers })).body.success, true);
  }
  assert.equal(await stack.evm.balanceOf(payTo), 40_000n);
  assert.deepEqual(
    await stack.sql("SELECT solo FROM settlements WHERE seller_id = $1 ORDER BY id", [name]),
    [false, true, false, true].map((solo) => ({ solo })),
  );

  const mistakes = [`/k/${key}/nothing`, `/k/${key}/%zz`, `/k/${key}/settle`, `/k/${key}x/settle`];
  const answers = await Promise.all(mistakes.map((path) => closed.post(path, "{")));
  const stored = JSON.stringify(await stack.sql("TABLE api_keys"));
  const listed = (await as(node, ADMIN_TOKEN).get("/v1/keys")).text;
  const metrics = (await closed.get("/metrics")).text;
  for (const text of [
    node.output(),
    closed.output(),
    stored,
    listed,
    metrics,
    ...answers.map((each) => each.text),
  ]) {
    assert.ok(!text.includes(key.slice(8, 30)));
  }
});

test("a test key is refused on mainnets, a live key on testnets, and a bad key even where none is needed", async () => {
  const [tester, live] = [await newSeller(node), await newSeller(node, { mode: "live" })];
  const onTestnet = stack.evm.pay(await stack.evm.buyer()).body;
  const onMainnet = (await stack.solana.pay(stack.solana.buyer())).body;
  const status = async (key, body) => (await as(node, key).post("/verify", body)).status;

  assert.match(live.key, /^tk_live_/);
  assert.deepEqual([await status(tester.key, onTestnet), await status(tester.key, onMainnet)], [200, 403]);
  assert.deepEqual([await status(live.key, onTestnet), await status(live.key, onMainnet)], [403, 200]);
  for (const bad of ["wrong", `tk_test_${"f".repeat(48)}`, tester.key.replace("test", "live")]) {
    const { status, body } = await as(node, bad).post("/settle", onTestnet);
    assert.deepEqual([status, body.errorReason, body.network], [401, "unauthorized", "eip155:84532"]);
  }
  assert.equal(await status("eyJhbGciOiJFUzI1NiJ9.e30.c2ln", onTestnet), 200, "another facilitator's token");
});

test("keyless callers get testnets, and mainnets only for ALLOWED_PAY_TO", async () => {
  const onTestnet = stack.evm.pay(await stack.evm.buyer()).body;
  const listed = await stack.solana.pay(stack.solana.buyer());
  const unlisted = await stack.solana.pay(stack.solana.buyer());
  const listing = await stack.startNode({ role: "api", env: { ALLOWED_PAY_TO: listed.payTo } });
  const statuses = (replica) =>
    Promise.all(
      [onTestnet, listed.body, unlisted.body].map(
        async (body) => (await replica.post("/verify", body)).status,
      ),
    );
  assert.deepEqual(await statuses(node), [200, 401, 401]);
  assert.deepEqual(await statuses(closed), [401, 401, 401]);
  assert.deepEqual(await statuses(listing), [200, 200, 403]);
  await listing.stop();
});

test("a revoked key stops on every replica within 2 s, even if the notification is lost", async () => {
  const { id, key } = await newSeller(node);
  assert.equal(await statusWith(key), 200);
  // Without triggers there is no notification, and polling alone must find the change.
  await stack.sql(
    `SET session_replication_role = replica; UPDATE api_keys SET revoked_at = now() WHERE id = '${id}';
     UPDATE access_version SET version = gen_random_uuid()`,
  );
  await sleep(2000);
  assert.deepEqual([await statusWith(key, node), await statusWith(key, closed)], [401, 401]);
});

test("a replica that cannot check for revocations stops trusting its keys", async () => {
  const { key } = await newSeller(node);
  await caughtUp(closed);
  // An empty body is refused before any query of its own, so only the key check can make this a 503.
  const status = async () => (await as(closed, key).post("/verify", {})).status;
  assert.equal(await status(), 400);
  await stack.postgres.stop();
  await sleep(2000);
  assert.equal(await status(), 503);
  await stack.postgres.start();
  await waitFor("the key to work again", async () => (await status()) === 400);
  await Promise.all([node.untilReady(), closed.untilReady()]);
});

test("a rotated key works beside its successor until the overlap ends, and a key ends at its expiry", async () => {
  const operator = as(node, ADMIN_TOKEN);
  const first = await newSeller(node, { scopes: ["read"], mode: "live" });
  const second = (await operator.post(`/v1/keys/${first.id}/rotate`)).body;
  assert.deepEqual([second.seller, second.mode, second.scopes], [first.name, "live", ["read"]]);
  assert.deepEqual([await statusWith(second.key), await statusWith(first.key)], [200, 200]);

  const third = (await operator.post(`/v1/keys/${second.id}/rotate`, { overlapSeconds: 0 })).body;
  assert.deepEqual([await statusWith(third.key), await statusWith(second.key)], [200, 401]);
  assert.equal((await operator.post(`/v1/keys/${second.id}/rotate`)).status, 404);
  await operator.send("DELETE", `/v1/keys/${first.id}`);
  const { keys } = (await operator.get(`/v1/keys?seller=${first.name}`)).body;
  assert.deepEqual(
    keys.map(({ status }) => status),
    ["revoked", "expired", "active"],
  );

  const brief = await newSeller(node, { expiresAt: new Date(Date.now() + 8000).toISOString() });
  await waitFor("the key to expire", async () => /expired/.test((await brief.get("/v1/networks")).text));
});

test("a flood of unknown keys costs the database a few queries a second", async () => {
  const scans = async () =>
    Number(
      (await stack.sql("SELECT seq_scan FROM pg_stat_user_tables WHERE relname = 'access_version'"))[0]
        .seq_scan,
    );
  const [before, start] = [await scans(), Date.now()];
  const keys = Array.from({ length: 600 }, (_, n) => `tk_test_${String(n).padStart(48, "0")}`);
  for (let at = 0; at < keys.length; at += 200) {
    assert.deepEqual(
      new Set(await Promise.all(keys.slice(at, at + 200).map((key) => statusWith(key)))),
      new Set([401]),
    );
  }
  // Postgres publishes its counts about once a second.
  await sleep(1500);
  const seconds = (Date.now() - start) / 1000;
  assert.ok((await scans()) - before < 60 + 12 * seconds);
});

test("every documented route refuses no key, a wrong scope and another seller's key", async (t) => {
  const receiver = await startReceiver();
  t.after(receiver.close);
  const owner = await newSeller(node);
  const stranger = await newSeller(node);
  const webhook = (await owner.post("/v1/webhooks", { url: receiver.url })).body;
  const sale = await sell(stack, owner);
  const [delivery] = (await owner.get(`/v1/webhooks/${webhook.id}/deliveries`)).body.deliveries;
  /** A key of the owner with every scope but these, if any is left. */
  async function keyWithout(accepted: string[]) {
    const scopes = ["pay", "read", "manage"].filter((each) => !accepted.includes(each));
    return scopes.length > 0 ? (await newSeller(node, { seller: owner.name, scopes })).key : undefined;
  }
  // On a mainnet a caller without a key is refused too.
  const payments = [
    (await stack.solana.pay(stack.solana.buyer())).body,
    stack.evm.pay(await stack.evm.buyer()).body,
  ];
  const ids = { settlements: sale.id, webhooks: webhook.id, keys: owner.id };
  const values = { deliveryId: delivery.id, name: owner.name, address: sale.payTo };
  const secrets = [sale.id, webhook.id, owner.name, owner.id];

  const { paths, components } = (await node.get("/openapi.json")).body;
  const open = [];
  for (const [template, operations] of Object.entries(paths)) {
    for (const [verb, { security }] of Object.entries(operations)) {
      const route = `${verb.toUpperCase()} ${template}`;
      const x402 = /(verify|settle)$/.test(template);
      const inUrl = template.startsWith("/k/") && x402;
      const call = async (key?: string, replica = node) => {
        const fill = (_, name) => ({ ...values, id: ids[template.split("/")[2]], key: key ?? "none" })[name];
        const body = x402 ? payments[key ? 1 : 0] : /post|put/.test(verb) ? {} : undefined;
        const headers = key && !inUrl ? { authorization: `Bearer ${key}` } : {};
        return replica.request(verb.toUpperCase(), template.replace(/\{(\w+)\}/g, fill), body, { headers });
      };
      if (!security && !inUrl) {
        open.push(template);
        assert.ok(![401, 403].includes((await call()).status), route);
        continue;
      }
      const schemes = Object.assign({}, ...(security ?? [{ apiKey: ["pay"] }]));
      for (const name of Object.keys(schemes)) assert.ok(components.securitySchemes[name], name);
      const [scope] = schemes.apiKey ?? [];
      assert.equal((await call()).status, 401, `${route} without a key`);
      const lacking = await keyWithout(security?.flatMap(({ apiKey }) => apiKey ?? []) ?? ["pay"]);
      if (template === "/v1/account") assert.equal(lacking, undefined);
      else assert.equal((await call(lacking)).status, 403, `${route} without the scope`);
      if (!scope)
        assert.equal((await call(ADMIN_TOKEN, closed)).status, 404, `${route} without ADMIN_TOKEN set`);
      if (!schemes.adminToken) assert.match(String((await call(ADMIN_TOKEN)).status), /40[13]/, route);

      const foreign = await call(stranger.key);
      if (!scope || template.includes("{id}")) assert.equal(foreign.status, scope ? 404 : 403, route);
      assert.ok(!secrets.some((secret) => foreign.text.includes(secret)), route);
    }
  }
  const unexpected = open.filter(
    (path) => !/(supported|accepts)$|^\/(health|ready|metrics|openapi|discovery|console)/.test(path),
  );
  assert.deepEqual(unexpected, []);
  assert.ok(Object.keys(paths).filter((path) => path.startsWith("/v1/")).length >= 16);
  assert.equal(await statusWith(ADMIN_TOKEN), 401);
  assert.equal((await owner.get("/v1/webhooks")).body.webhooks.length, 1);
});

test("the commands manage keys, policies and the deny list beside a node on the embedded database", async (t) => {
  const env = { DATABASE_URL: undefined, DATA_DIR: join(stack.dir, "embedded") };
  const embedded = await stack.startNode({ role: "api", env });
  t.after(() => embedded.stop());
  const run = async (...args) => {
    const { code, stdout, output } = await stack.run(args, { env });
    assert.equal(code, 0, output);
    return stdout;
  };

  const { id, key, mode, scopes } = JSON.parse(await run("keys", "create", "--seller", "Café <b>", "--json"));
  assert.deepEqual([mode, scopes, await statusWith(key, embedded)], ["test", ["pay", "read", "manage"], 200]);
  const saved = fileWith(
    Buffer.from('\uFEFF{\r\n"dailyGasBudget": { "Base-Sepolia": "0.5" }\r\n}', "utf16le"),
  );
  const address = stack.evm.newAddress();
  const [created, rotated, policy] = await Promise.all([
    run(
      "keys",
      "create",
      "--seller",
      " CAFÉ <B> ",
      "--live",
      "--scopes",
      "Read, pay",
      "--expires",
      "2999-01-01",
    ),
    run("keys", "rotate", id, "--overlap", "600", "--json"),
    run("sellers", "policy", "café <b>", saved),
    run("denylist", "add", address),
  ]);
  assert.match(created, /for Café <b>, on mainnets, until 2999.*\nScopes: pay, read\..*\n\n {2}tk_live_/);
  assert.deepEqual(JSON.parse(policy), { dailyGasBudget: { "eip155:84532": "0.5" } });

  await run("keys", "revoke", id);
  await caughtUp(embedded);
  assert.deepEqual(
    [await statusWith(key, embedded), await statusWith(JSON.parse(rotated).key, embedded)],
    [401, 200],
  );
  const [keys, sellers, denied] = await Promise.all(
    ["keys", "sellers", "denylist"].map((noun) => run(noun, "list")),
  );
  assert.match(
    keys,
    new RegExp(`${id} +Café <b> +tk_test_\\.\\.\\.${key.slice(-4)} +pay,read,manage +revoked`),
  );
  assert.match(sellers, /^SELLER +POLICY\nCafé <b> +\{"dailyGasBudget".*\nkeyless +\{\}\n$/);
  assert.equal(denied, `${address.toLowerCase()}\n`);
});

test("a command names what is wrong with its input", async () => {
  const cases = [
    [["keys", "create", "--seller", "Keyless"], /^--seller: is the name of callers without a key/],
    [
      ["keys", "create", "--seller", "a", "--scopes", "root", "--expires", "2001-01-01"],
      /--scopes: must be pay.*\n--expires: must be in the future/,
    ],
    [["keys", "revoke", "key_0"], /^No key has this id/],
    [["sellers", "policy", "nobody", "{}"], /^No seller has this name/],
    [["sellers", "policy", "keyless", '{"maxAmount":"1"}'], /^policy: Unrecognized key: "maxAmount"/],
  ];
  for (const [args, message] of cases) {
    const { code, output } = await stack.run(args);
    assert.equal(code, 1);
    assert.match(output, message);
  }
});
