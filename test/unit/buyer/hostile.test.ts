// What a hostile seller or a misled agent can try. Signing on EVM needs no chain, so none is started.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, type TestContext, test } from "node:test";
import { isListed, parseHosts } from "../../../src/buyer/limits.js";
import { openPurchaseLog } from "../../../src/buyer/store/purchases.js";
import { parseTokens } from "../../../src/buyer/tokens.js";
import { base64Json } from "../../../src/protocol/wire/json.js";
import { MAX_BODY_BYTES, openAgent } from "../../support/buyer/in-process.js";
import { askFor, listen, offer, receipt, startScriptedSeller } from "../../support/buyer/scripted-seller.js";
import { newEvmAccount } from "../../support/evm/payment.js";
import { newSolanaAccount, SOLANA_NETWORK, USDC } from "../../support/solana/payment.js";

const HASH = `0x${"ab".repeat(32)}`;
const PAID = receipt({ success: true, transaction: HASH });
const PENDING = receipt({ success: false, errorReason: "settlement_pending", transaction: HASH });

const deadRpc = await listen((_, response) => response.writeHead(503).end());
after(deadRpc.close);
const solanaBuyer = newSolanaAccount();
const ENV = {
  BUYER_EVM_PRIVATE_KEY: newEvmAccount().privateKey,
  BUYER_SOLANA_PRIVATE_KEY: solanaBuyer.privateKey,
  NETWORKS: "base-sepolia,solana-devnet",
  RPC_URL_BASE_SEPOLIA: `${deadRpc.url}/providerkey`,
  RPC_URL_SOLANA_DEVNET: `${deadRpc.url}/providerkey`,
};

type Script = Parameters<typeof startScriptedSeller>[0];

async function sellerFor(t: TestContext, script: Script) {
  const seller = await startScriptedSeller(script);
  t.after(seller.close);
  return seller;
}

/** Asks a cent, and answers any payment by `script`. */
const paywall = (t: TestContext, script: Script) =>
  sellerFor(t, (seen, response) => (seen.payment ? script(seen, response) : askFor(response)));
const serve: Script = (_, response) => response.writeHead(200, PAID).end("goods");

test("an offer that cannot be paid gets a message that names the cause, and nothing is signed", async (t) => {
  const onSolana = (extra: object) =>
    offer({ network: SOLANA_NETWORK, asset: USDC.mint, payTo: newSolanaAccount().address, extra });
  const cases: [object, RegExp][] = [
    [offer({ amount: "50001" }), /0\.050001 USDC .* is over the cap of 0\.05/],
    [offer({ amount: String(2n ** 256n - 1n) }), /over the cap/],
    [offer({ asset: "0x036CbD53842c5426634e7929541eC2318f3dCF7f" }), /asset "0x036.*7f" is unknown/],
    [offer({ asset: "USDC" }), /asset "USDC" is unknown/],
    [offer({ network: "eip155:999999" }), /network "eip155:999999" is unknown/],
    [
      offer({ network: "base", asset: "0x833589fCD6eDb6E08f4c7C32D4f71b54bdA02913", extra: {} }),
      /base is not in NETWORKS/,
    ],
    [offer({ extra: { name: "USD Coin", version: "2" } }), /domain is "USD Coin"/],
    [offer({ extra: { assetTransferMethod: "permit2" } }), /transfer method "permit2"/],
    [offer({ scheme: "upto" }), /scheme is "upto"/],
    [offer({ payTo: "0x1234" }), /payTo "0x1234" is not an address/],
    [onSolana({ feePayer: solanaBuyer.address }), /names the buyer as the fee payer/],
    [onSolana({}), /feePayer is not a Solana address/],
    [onSolana({ feePayer: newSolanaAccount().address }), /^The RPC of solana-devnet is not answering[^/]*$/],
    ...["-1", "0", "0.01", "1e4", 0.5].map((amount): [object, RegExp] => [
      offer({ amount }),
      /malformed: accepts.0.amount/,
    ]),
    [offer({ payTo: undefined }), /malformed: accepts.0.payTo/],
    [offer({ maxTimeoutSeconds: -5 }), /malformed: accepts.0.maxTimeoutSeconds/],
  ];
  const seller = await sellerFor(t, ({ path }, response) =>
    askFor(response, [cases[Number(path.slice(1))][0]]),
  );
  const agent = openAgent(t, ENV);
  for (const [index, [, message]] of cases.entries()) {
    const { error } = await agent.fetch(
      { url: `${seller.url}/${index}`, max: "9" },
      { max: parseTokens("0.05") },
    );
    assert.match(error.message, message);
  }
  assert.deepEqual([seller.payments(), agent.purchases()], [[], []]);
});

test("a 402 that is not x402 is named as malformed", async (t) => {
  const cases: [header: string | undefined, body: string, RegExp][] = [
    [undefined, "<h1>Pay up</h1>", /no PAYMENT-REQUIRED header, and its body is not a JSON object/],
    [undefined, '{"x402Version":1,', /body is not valid JSON/],
    ["!!!", "", /header is not a JSON object in base64/],
    [base64Json({ x402Version: 3, accepts: [offer()] }), "", /x402Version is "3"/],
    [base64Json({ x402Version: 2, accepts: [] }), "", /accepts must list/],
    [base64Json({ x402Version: 2, accepts: [null] }), "", /accepts.0 must be a JSON object/],
    [undefined, JSON.stringify({ x402Version: 1, accepts: [offer()] }), /accepts.0.maxAmountRequired/],
  ];
  const seller = await sellerFor(t, ({ path }, response) => {
    const [header, body] = cases[Number(path.slice(1))];
    response.writeHead(402, header ? { "payment-required": header } : {}).end(body);
  });
  const agent = openAgent(t, ENV);
  for (const [index, [, , message]] of cases.entries()) {
    const { error } = await agent.fetch({ url: `${seller.url}/${index}` });
    assert.equal(error.code, "malformed_402");
    assert.match(error.message, message);
  }
  assert.deepEqual([seller.payments(), agent.purchases()], [[], []]);
});

test("of several offers the cheapest good one is signed, for ten minutes at most, with no approval", async (t) => {
  const cheapest = offer({ amount: "7000", maxTimeoutSeconds: 1e12 });
  const permit2 = offer({ amount: "1", extra: { assetTransferMethod: "permit2" } });
  const extensions = { eip2612GasSponsoring: { info: {} }, erc20ApprovalGasSponsoring: { info: {} } };
  const seller = await sellerFor(t, (seen, response) =>
    seen.payment ? serve(seen, response) : askFor(response, [offer(), 7, permit2, cheapest], { extensions }),
  );
  const { body, payment } = await openAgent(t, ENV).fetch({ url: seller.url });
  assert.deepEqual([body, payment.price, payment.transaction], ["goods", "0.007", HASH]);
  const [sent, ...others] = seller.payments();
  assert.deepEqual([sent.accepted, sent.extensions, others], [cheapest, extensions, []]);
  assert.deepEqual(Object.keys(sent.payload), ["authorization", "signature"]);
  assert.equal(sent.payload.authorization.value, "7000");
  assert.ok(Number(sent.payload.authorization.validBefore) <= Date.now() / 1000 + 600);
});

test("a payment is on disk before the seller sees it, and a second 402 neither earns another nor frees it", async (t) => {
  const agent = openAgent(t, { ...ENV, BUYER_DAILY_BUDGET: "0.015" });
  let logged: unknown[];
  const seller = await paywall(t, (_, response) => {
    logged = agent.purchases().map(({ trace }) => "nonce" in trace && trace.nonce);
    askFor(response, [offer({ amount: "1" })], { error: "insufficient_funds" });
  });
  assert.match(
    (await agent.fetch({ url: seller.url })).error.message,
    /refused the payment .*insufficient_funds/,
  );
  assert.equal((await agent.fetch({ url: seller.url })).error.code, "budget_exhausted");
  const [payment, ...others] = seller.payments();
  assert.deepEqual([logged, others], [[payment.payload.authorization.nonce], []]);
  const { left, unconfirmed } = await agent.budget();
  assert.deepEqual([left, unconfirmed], ["0.005", "0.01"]);
});

test("pending answers and lost connections are retried with the same payment and body", async (t) => {
  const script: Script[] = [
    (_, response) => response.destroy(),
    (_, response) => response.writeHead(402).end('{"x402Version":1,"error":"settlement_pending"}'),
    (_, response) => askFor(response, [offer()], { error: "duplicate_settlement" }),
    (_, response) => askFor(response, [offer()], { error: "rpc_unavailable" }),
    serve,
  ];
  const seller = await paywall(t, (seen, response) => script.shift()(seen, response));
  const agent = openAgent(t, ENV);
  assert.equal((await agent.fetch({ url: seller.url, body: '{"city":"Oslo"}' })).body, "goods");
  const [first, ...retries] = seller.requests.slice(1);
  assert.deepEqual(retries, [first, first, first, first]);
  assert.deepEqual([first.method, first.headers["content-type"]], ["POST", "application/json"]);
  assert.equal((await agent.budget()).spent, "0.01");
});

test("a payment that stays pending is sent again by the same request, and by no other caller", async (t) => {
  let answer: Script = (_, response) => response.writeHead(503, { ...PENDING, "retry-after": "3600" }).end();
  const seller = await paywall(t, (seen, response) => answer(seen, response));
  const agent = openAgent(t, ENV);
  assert.equal((await agent.fetch({ url: seller.url })).error.code, "payment_pending");
  answer = serve;
  const key = { id: "other", name: "other", budget: parseTokens("1") };
  assert.equal((await agent.fetch({ url: seller.url }, { key })).payment.resumed, false);
  assert.equal((await agent.fetch({ url: seller.url })).payment.resumed, true);
  assert.equal((await agent.fetch({ url: seller.url })).payment.resumed, false);
  const signatures = seller.payments().map(({ payload }) => payload.signature);
  assert.deepEqual(
    signatures.map((one) => signatures.indexOf(one)),
    [0, 1, 0, 3],
  );
  assert.deepEqual(readdirSync(join(agent.folder, "pending")), []);
});

test("a duplicate after a lost connection is still under way, and is not given up", async (t) => {
  const script: Script[] = [
    (_, response) => response.destroy(),
    (_, response) => askFor(response, [offer()], { error: "duplicate_settlement" }),
    serve,
  ];
  const seller = await paywall(t, (seen, response) => script.shift()(seen, response));
  assert.equal((await openAgent(t, ENV).fetch({ url: seller.url })).body, "goods");
});

test("a link's payment is kept through a failed upstream and a broken body, but not a body cut off for its size", async (t) => {
  const script: Script[] = [
    (_, response) =>
      response.writeHead(502, receipt({ success: false, errorReason: "upstream_failed" })).end(),
    (_, response) =>
      response.writeHead(200, PAID).write("goo", () => setTimeout(() => response.destroy(), 100)),
    (_, response) => response.writeHead(200, PAID).write("x".repeat(2 * MAX_BODY_BYTES)),
    serve,
  ];
  const seller = await sellerFor(t, (seen, response) =>
    seen.payment
      ? script.shift()(seen, response)
      : askFor(response, [offer()], { extensions: { "payment-link": {} } }),
  );
  const agent = openAgent(t, ENV);
  const seen = [];
  while (script.length > 0) {
    const { payment, truncated } = await agent.fetch({ url: seller.url });
    seen.push([payment.outcome, payment.resumed, truncated]);
  }
  assert.deepEqual(seen, [
    ["pending", false, false],
    ["paid", true, true],
    ["paid", true, true],
    ["paid", false, false],
  ]);
  assert.equal(agent.purchases().length, 2);
});

test("a redirect to another host and back is not paid", async (t) => {
  const seller = await sellerFor(t, ({ path }, response) =>
    path === "/" ? response.writeHead(307, { location: other.url }).end() : askFor(response),
  );
  const other = await sellerFor(t, (_, response) =>
    response.writeHead(307, { location: `${seller.url}/chosen` }).end(),
  );
  assert.equal((await openAgent(t, ENV).fetch({ url: seller.url })).error.code, "redirected");
  assert.deepEqual(seller.payments(), []);
});

test("a redirect to another host carries no payment and no credential, and that host is not paid", async (t) => {
  const other = await sellerFor(t, ({ path }, response) =>
    path === "/free" ? response.end("file") : askFor(response),
  );
  const seller = await sellerFor(t, ({ path, payment }, response) => {
    if (path === "/moved") return response.writeHead(308, { location: "/goods" }).end();
    if (!payment && path !== "/early") return askFor(response);
    if (path === "/goods") return response.writeHead(303, { ...PAID, location: `${other.url}/free` }).end();
    response.writeHead(307, { location: other.url }).end();
  });
  const agent = openAgent(t, ENV);
  const headers = { authorization: "Bearer secret", "x-api-key": "secret" };
  const fetch = (path: string) => agent.fetch({ url: seller.url + path, headers });

  assert.match((await fetch("/early")).error.message, /redirects to another host, which asks for payment/);
  assert.equal((await fetch("/late")).error.code, "payment_failed");
  assert.equal((await fetch("/moved")).body, "file");
  assert.equal(other.requests.length, 3);
  assert.doesNotMatch(JSON.stringify(other.requests), /secret|payment/);
  assert.deepEqual(
    agent.purchases().map(({ url }) => new URL(url).pathname),
    ["/late", "/goods"],
  );
});

test("an agent reaches no private address, by any spelling or through DNS", async (t) => {
  const seller = await paywall(t, serve);
  const { port } = new URL(seller.url);
  const agent = openAgent(t, ENV, async () => ["127.0.0.1"]);
  for (const host of ["127.0.0.1", "localhost", "2130706433", "[::ffff:127.0.0.1]", "shop.test"]) {
    for (const tool of [agent.fetch, agent.price]) {
      const { error } = await tool({ url: `http://${host}:${port}` }, { allowPrivate: false });
      assert.equal(error.code, "private_address", host);
    }
  }
  assert.deepEqual(seller.requests, []);
  assert.equal((await agent.fetch({ url: `http://shop.test:${port}` })).body, "goods");
});

test("the list of hosts holds through redirects and against a Host header", async (t) => {
  const other = await sellerFor(t, serve);
  const seller = await paywall(t, (_, response) =>
    response.writeHead(303, { ...PAID, location: other.url }).end(),
  );
  const agent = openAgent(t, ENV);
  const limits = { hostLists: [parseHosts(seller.url)] };
  assert.equal((await agent.fetch({ url: other.url }, limits)).error.code, "host_not_allowed");
  for (const input of [
    { url: seller.url, headers: { Host: "a.test" } },
    { url: "file:///goods" },
    { url: seller.url, allowPrivate: true },
  ])
    assert.equal((await agent.fetch(input, limits)).error.code, "invalid_request");
  const { error, payment, headers } = await agent.fetch({ url: seller.url }, limits);
  assert.deepEqual([error.code, payment.outcome, headers.location], ["redirected", "paid", other.url]);
  assert.deepEqual(other.requests, []);

  const hosts = parseHosts("API.Example.com., *.example.org, https://bücher.test/, secure.test:443");
  const listed = (url: string) => isListed(new URL(url), hosts);
  const allowed = [
    "http://api.example.com:81",
    "http://a.b.example.org.",
    "http://BÜCHER.test",
    "https://secure.test",
  ];
  const refused = [
    "http://example.org",
    "http://badexample.org",
    "http://api.example.com.evil.test",
    "http://api.example.com@evil.test",
    "http://secure.test",
  ];
  assert.deepEqual([...allowed, ...refused].filter(listed), allowed);
  assert.throws(() => parseHosts("example.com/path"), /must be a host/);
});

test("endless bodies and endless redirects come to an end", async (t) => {
  const seller = await sellerFor(t, ({ path }, response) => {
    if (path === "/loop") return response.writeHead(302, { location: "/loop" }).end();
    const pour = () => response.write("€".repeat(20_000), (error) => error || pour());
    response.writeHead(Number(path.slice(1)));
    pour();
  });
  const agent = openAgent(t, ENV);
  const { body, truncated } = await agent.fetch({ url: `${seller.url}/200` });
  assert.deepEqual([body, truncated], ["€".repeat(Math.floor(MAX_BODY_BYTES / 3)), true]);
  assert.equal((await agent.fetch({ url: `${seller.url}/402` })).error.code, "malformed_402");
  assert.match((await agent.fetch({ url: `${seller.url}/loop` })).error.message, /more than 10 times/);
});

test("a seller's control characters reach no message and no log", async (t) => {
  const nasty = "\u001b[2J\u009b2J\r\n\u202e";
  const seller = await sellerFor(t, ({ payment }, response) =>
    payment
      ? response.writeHead(402, receipt({ success: false, errorReason: nasty, transaction: nasty })).end()
      : askFor(response, [offer(), offer({ asset: nasty })], { resource: { description: nasty } }),
  );
  const agent = openAgent(t, ENV);
  const { description, offers } = await agent.price({ url: seller.url });
  const { error, payment } = await agent.fetch({ url: seller.url });
  for (const text of [description, offers[1].problem, error.message, agent.purchases()[0].answer.reason])
    assert.match(text, /^[ -~\uFFFD]*2J[ -~\uFFFD]*$/);
  assert.equal(payment.transaction, undefined);
});

test("the log holds no signature, counts only today, and stops all buying when it is damaged", async (t) => {
  t.mock.method(console, "error", () => undefined);
  const seller = await paywall(t, serve);
  const agent = openAgent(t, { ...ENV, BUYER_DAILY_BUDGET: "0.02" });
  const buy = async (on = agent) => (await on.fetch({ url: seller.url })).error?.code;
  t.mock.timers.enable({ apis: ["Date"], now: Date.parse("2030-01-31T23:59:59Z") });
  assert.deepEqual([await buy(), await buy(), await buy()], [undefined, undefined, "budget_exhausted"]);
  t.mock.timers.tick(1000);
  assert.equal(await buy(), undefined);

  const path = join(agent.folder, "purchases/2030-02-01/000001.json");
  const content = readFileSync(path, "utf8");
  assert.ok(!content.includes(seller.payments()[2].payload.signature.slice(2)));
  assert.equal(statSync(path).mode & 0o077, 0);
  const restarted = openAgent(t, { ...ENV, DATA_DIR: join(agent.folder, "..") });
  writeFileSync(path, content.slice(0, 50));
  assert.equal(await buy(restarted), "unexpected_error");
  rmSync(path);
  assert.equal(await buy(restarted), "unexpected_error");
  assert.equal(seller.payments().length, 3);
});

test("a writer that loses the next number to another reads that one's payment before it tries again", async (t) => {
  const seller = await paywall(t, serve);
  const agent = openAgent(t, ENV);
  await agent.fetch({ url: seller.url });
  const [{ id, answer, ...payment }] = agent.purchases();
  const [slow, quick] = [openPurchaseLog(agent.folder), openPurchaseLog(agent.folder)];
  const seen: number[] = [];
  slow.append({ ...payment, price: "3" }, (earlier) => {
    if (seen.push(earlier.length) === 1) quick.append({ ...payment, price: "2" }, () => undefined);
  });
  assert.deepEqual(
    [seen, agent.purchases().map(({ price }) => price)],
    [
      [1, 2],
      ["0.01", "2", "3"],
    ],
  );
});
