import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { get, type ServerResponse } from "node:http";
import { connect } from "node:net";
import { after, before, describe, test } from "node:test";
import { createKeyPairSignerFromBytes } from "@solana/kit";
import { ExactEvmScheme } from "@x402/evm/exact/client";
import { validateDiscoveryExtension } from "@x402/extensions/bazaar";
import { createSIWxClientHook, wrapFetchWithSIWx } from "@x402/extensions/sign-in-with-x";
import { wrapFetchWithPayment, x402Client } from "@x402/fetch";
import { ExactSvmScheme } from "@x402/svm/exact/client";
import bs58 from "bs58";
import { createLocalJWKSet, decodeProtectedHeader, jwtVerify } from "jose";
import { createWalletClient, http, publicActions } from "viem";
import { privateKeyToAccount } from "viem/accounts";
import { baseSepolia } from "viem/chains";
import { createSigner, wrapFetchWithPayment as v1Fetch } from "x402-fetch";
import { EVM_NETWORK, type EvmAccount } from "../../support/evm/payment.js";
import type { Json } from "../../support/http.js";
import {
  CENT,
  CONTENT,
  encode,
  LINKS_ENV,
  newLink,
  outcomeOf,
  quoteOf,
  receiptOf,
  signFor,
  startUpstream,
  type TestLink,
} from "../../support/links.js";
import type { TestNode } from "../../support/node.js";
import {
  ADMIN_TOKEN,
  as,
  newSeller,
  setPolicy,
  startReceiver,
  type TestSeller,
} from "../../support/sellers.js";
import { SOLANA_NETWORK } from "../../support/solana/payment.js";
import { type Stack, startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const SECRET = "the-upstream-secret";

let stack: Stack;
let node: TestNode;
let seller: TestSeller;
let buyer: EvmAccount;

before(async () => {
  stack = await startStack({ evm: true, solana: { slotMs: 400 }, env: { ...LINKS_ENV, LOG_LEVEL: "debug" } });
  node = await stack.startNode();
  [seller, buyer] = await Promise.all([newSeller(node), stack.evm.buyer()]);
});
after(() => stack.close());

const link = (fields?: Json) => newLink(stack, seller, fields);
const sign = (paid: TestLink, version?: 1 | 2) => signFor(stack, node, paid, buyer, version);
const pay = async (paid: TestLink, below = "") => node.get(paid.path + below, await sign(paid));
const earned = ({ payTo }: TestLink) => stack.evm.balanceOf(payTo);
const bearing = (token: string) => ({ headers: { authorization: `Bearer ${token}` } });
const solanaSigner = (key: string) => createKeyPairSignerFromBytes(bs58.decode(key));
const evmClient = ({ privateKey }: EvmAccount) =>
  new x402Client().register(EVM_NETWORK, new ExactEvmScheme(privateKeyToAccount(privateKey)));

async function verifyPass(token: string, audience: string) {
  const keys = createLocalJWKSet((await node.get("/.well-known/jwks.json")).body);
  return (await jwtVerify(token, keys, { audience, issuer: node.url })).payload;
}

describe("the official buyers pay each kind of link, and a payment buys it once", {
  concurrency: true,
}, () => {
  async function officialBuyer(family: string, version: number, send: typeof fetch) {
    if (family === "EVM") {
      const account = privateKeyToAccount(buyer.privateKey);
      const wallet = createWalletClient({ account, chain: baseSepolia, transport: http(stack.evm.rpcUrl) });
      const paying =
        version === 1
          ? v1Fetch(send, wallet.extend(publicActions) as never)
          : wrapFetchWithPayment(send, evmClient(buyer));
      return { paying, address: buyer.address };
    }
    const { rpcUrl } = stack.solana;
    const { privateKey, address } = stack.solana.buyer();
    if (version === 1) {
      const signer = await createSigner("solana-devnet", privateKey);
      return { paying: v1Fetch(send, signer, undefined, undefined, { svmConfig: { rpcUrl } }), address };
    }
    const scheme = new ExactSvmScheme(await solanaSigner(privateKey), { rpcUrl });
    return { paying: wrapFetchWithPayment(send, new x402Client().register(SOLANA_NETWORK, scheme)), address };
  }

  for (const [family, version] of [
    ["EVM", 1],
    ["EVM", 2],
    ["Solana", 1],
    ["Solana", 2],
  ] as const) {
    test(`v${version} on ${family}`, async (t) => {
      const upstream = await startUpstream(t);
      const [evmPayTo, solanaPayTo] = [stack.evm.newAddress(), stack.solana.seller()];
      const accepts = [
        { network: "base-sepolia", payTo: evmPayTo },
        { network: SOLANA_NETWORK, payTo: solanaPayTo, asset: "usdc" },
      ];

      async function buy(deliver: Json, price: string) {
        const { id, url } = await link({ accepts, deliver, price });
        let last: Request | undefined;
        const { paying, address } = await officialBuyer(family, version, (input, init) => {
          last = new Request(input, init);
          return fetch(last.clone());
        });
        const response = await paying(url, { redirect: "manual" });
        const receipt = receiptOf(response);
        assert.deepEqual([receipt.success, receipt.payer], [true, address], receipt.errorMessage);
        const again = await fetch(last as Request);
        assert.deepEqual([again.status, receiptOf(again).errorReason], [402, "duplicate_settlement"]);
        return { id, response, address, settlement: receipt.extra.settlementId };
      }

      const [content, redirect, proxy, pass] = await Promise.all([
        buy(CONTENT, "0.01"),
        buy({ type: "redirect", url: `${upstream.url}/thanks` }, "0.02"),
        buy({ type: "proxy", url: upstream.url }, "0.030"),
        buy({ type: "pass", seconds: 600 }, "0.04"),
      ]);

      assert.deepEqual([content.response.status, await content.response.text()], [200, "Sunny"]);
      assert.equal(redirect.response.status, 303);
      assert.equal(redirect.response.headers.get("location"), `${upstream.url}/thanks`);
      assert.equal(await proxy.response.text(), "Upstream");
      assert.deepEqual(
        upstream.calls.map(({ headers }) => headers["x-payer"]),
        [proxy.address],
      );
      const { token, expiresAt } = (await pass.response.json()) as Json;
      const claims = await verifyPass(token, pass.id);
      assert.deepEqual(
        [claims.sub, claims.settlement, claims.exp],
        [pass.address, pass.settlement, Date.parse(expiresAt) / 1000],
      );
      assert.deepEqual(
        [await stack.evm.balanceOf(evmPayTo), await stack.solana.balanceOf(solanaPayTo)],
        family === "EVM" ? [10n * CENT, 0n] : [0n, 10n * CENT],
      );
    });
  }
});

describe("a seller's links", () => {
  test("are listed, changed, disabled and deleted, by that seller alone", async () => {
    const [own, other] = await Promise.all([newSeller(node), newSeller(node)]);
    const reader = await newSeller(node, { seller: own.name, scopes: ["read"] });
    const first = await newLink(stack, own, { slug: "Forecast", metadata: { order: "a\0b" } });
    const second = await newLink(stack, own);
    assert.equal(first.url, `${node.url}/pay/Forecast`);
    assert.deepEqual((await first.read()).metadata, { order: "a\0b" });

    const page = (await reader.get("/v1/links?limit=1")).body;
    const next = (await own.get(`/v1/links?cursor=${page.nextCursor}`)).body;
    assert.deepEqual(
      [...page.links, ...next.links].map(({ id }) => id),
      [second.id, first.id],
    );
    assert.deepEqual((await other.get("/v1/links")).body.links, []);
    for (const [method, body] of [["GET"], ["PATCH", {}], ["DELETE"]] as const) {
      assert.equal((await other.send(method, first.route, body)).status, 404, method);
    }
    assert.equal((await reader.send("DELETE", first.route)).status, 403);

    await first.change({ price: "0.5", metadata: null });
    assert.equal(quoteOf(await node.get(first.path)).accepts[0].amount, "500000");
    assert.equal((await first.change({ disabled: true })).status, "disabled");
    assert.equal((await node.get(first.path)).status, 410);
    await first.change({ disabled: false });
    assert.equal((await node.get(first.path)).status, 402);
    assert.equal((await node.get(`${first.path}/below`)).status, 404);

    assert.equal((await own.send("DELETE", first.route)).status, 204);
    assert.deepEqual([(await node.get(first.path)).status, (await own.get(first.route)).status], [404, 404]);
    const accepts = [{ network: "base-sepolia", payTo: first.payTo }];
    const takeover = { slug: "forecast", title: "Mine", price: "1", accepts, deliver: CONTENT };
    assert.equal((await other.post("/v1/links", takeover)).body.error.reason, "slug_taken");
    assert.equal((await own.post("/v1/links", takeover)).status, 201);
  });

  test("are refused with the cause if nobody could pay them", async () => {
    const entry = { network: "base-sepolia", payTo: stack.evm.newAddress() };
    const proxy = { type: "proxy", url: node.url };
    const cases: [Json, RegExp][] = [
      [{ price: 0.01 }, /price.*string of whole tokens/],
      [{ price: "0" }, /under this node's minimum/],
      [{ price: "0.0100001" }, /more decimals than the 6 of USDC/],
      [{ slug: "_" }, /slug/],
      [{ expiresAt: "2001-01-01" }, /expiresAt.*future/],
      [{ accepts: [{ ...entry, network: "base" }] }, /accepts.0.network "base" is not served/],
      [{ accepts: [{ ...entry, network: "solana-devnet" }] }, /payTo is no address on solana-devnet/],
      [{ accepts: [{ ...entry, asset: "DAI" }] }, /asset "DAI" is not listed/],
      [{ accepts: [entry, entry] }, /accepts.1 repeats/],
      [{ deliver: { type: "gift" } }, /content, redirect, proxy or pass/],
      [{ deliver: { ...CONTENT, body: "x".repeat(1024 * 1024 + 1) } }, /body.*over 1 MiB/],
      [{ deliver: { ...CONTENT, contentType: "text/plain\r\nSet-Cookie: a=b" } }, /contentType/],
      [{ deliver: { type: "redirect", url: "javascript:alert(1)" } }, /url.*https/],
      [{ deliver: { ...proxy, url: "nothing" } }, /url.*https/],
      [{ deliver: { ...proxy, headers: { X_Payer: "me" } } }, /cannot set x_payer/],
      [{ deliver: { ...proxy, headers: { "x-key": `${SECRET}\n` } } }, /printable ASCII/],
    ];
    for (const [fields, expected] of cases) {
      const asked = { title: "A link", price: "0.01", accepts: [entry], deliver: CONTENT, ...fields };
      const { status, body, text } = await seller.post("/v1/links", asked);
      assert.equal(status, 400, text);
      assert.match(body.error.message, expected);
      assert.ok(!text.includes(SECRET));
    }
  });

  test("are under its policy, when they are made and when they are paid", async () => {
    const own = await newSeller(node);
    const paid = await newLink(stack, own);
    await setPolicy([node], own.name, { maxPrice: "0.005" });
    assert.equal(outcomeOf(await pay(paid)), "403 forbidden");
    assert.equal(await earned(paid), 0n);
    assert.equal((await own.send("PATCH", paid.route, { price: "0.02" })).status, 403);
  });

  test("show in records, webhooks and earnings, and can be refunded", async (t) => {
    const [own, receiver, merchant] = await Promise.all([
      newSeller(node),
      startReceiver(),
      stack.evm.buyer(),
    ]);
    t.after(receiver.close);
    await own.post("/v1/webhooks", { url: receiver.url, events: ["settlement.settled"] });
    const paid = await newLink(stack, own);
    const { settlementId } = receiptOf(await pay(paid)).extra;

    const { settlements } = (await own.get(`/v1/settlements?link=${paid.id}`)).body;
    assert.deepEqual(
      settlements.map((each) => [each.id, each.link, each.resource]),
      [[settlementId, paid.id, paid.url]],
    );
    assert.equal((await receiver.until(1))[0].body.data.link, paid.id);

    const refund = await wrapFetchWithPayment(fetch, evmClient(merchant))(
      `${node.url}/v1/settlements/${settlementId}/refunds`,
      { method: "POST", body: '{"amount":"4000"}', ...bearing(own.key) },
    );
    assert.equal(refund.status, 200);
    const { payments, pending, earnings } = await paid.read();
    assert.deepEqual([payments, pending], [1, 0]);
    assert.deepEqual(earnings, [
      { network: EVM_NETWORK, asset: stack.evm.asset, amount: "10000", refunded: "4000" },
    ]);
  });

  test("are in the catalogue if it asks, while they take payments", async () => {
    const catalogued = async ({ payTo }: TestLink) =>
      (await node.get(`/discovery/resources?payTo=${payTo}`)).body.items;
    const [listed, unlisted] = [await link({ listed: true, maxPayments: 1 }), await link()];
    const [item] = await catalogued(listed);
    assert.deepEqual(
      [item.resource, item.accepts],
      [listed.url, quoteOf(await node.get(listed.path)).accepts],
    );
    assert.equal(validateDiscoveryExtension(item.extensions.bazaar).valid, true);
    assert.deepEqual(await catalogued(unlisted), []);
    await pay(listed);
    assert.deepEqual(await catalogued(listed), []);
  });
});

describe("a payment", { concurrency: true }, () => {
  test("buys no other link, and is not collected through /settle", async () => {
    const first = await link();
    const twin = await link({ accepts: [{ network: "base-sepolia", payTo: first.payTo }] });
    const [v2, v1, direct] = [await sign(first), await sign(first, 1), await sign(first, 1)];
    assert.equal(outcomeOf(await node.get(twin.path, v2)), "402 link_changed");

    assert.equal(outcomeOf(await node.get(first.path, v1)), "200");
    assert.equal((await seller.post("/settle", direct.body)).body.success, true);
    // Even a success that is waiting to be collected goes to no other route.
    await stack.sql(
      "UPDATE settlements SET delivered_at = NULL, delivered_to = NULL WHERE pay_to = lower($1)",
      [first.payTo],
    );
    assert.equal(outcomeOf(await node.get(twin.path, v1)), "402 duplicate_settlement");
    assert.equal((await seller.post("/settle", v1.body)).body.errorReason, "duplicate_settlement");
    assert.equal((await seller.post("/verify", v1.body)).body.isValid, false);
    assert.equal(outcomeOf(await node.get(first.path, direct)), "402 duplicate_settlement");
    assert.equal(await earned(first), 2n * CENT);
  });

  test("for a price that has changed is not charged", async () => {
    const paid = await link();
    const payment = await sign(paid);
    await paid.change({ price: "0.02" });
    const answer = await node.get(paid.path, payment);
    assert.deepEqual([answer.status, quoteOf(answer).accepts[0].amount], [402, "20000"]);
    assert.equal(await earned(paid), 0n);
  });

  test("gets the same goods again only with its Idempotency-Key", async () => {
    const paid = await link({ maxPayments: 1 });
    const { headers } = await sign(paid);
    const send = (key: string) => node.get(paid.path, { headers: { ...headers, "idempotency-key": key } });
    assert.equal((await send("mine")).text, "Sunny");
    await paid.change({ deliver: { ...CONTENT, body: "Rain" } });
    assert.equal((await send("mine")).text, "Sunny");
    assert.equal(outcomeOf(await send("other")), "410 duplicate_settlement");
    await stack.sql("UPDATE settlements SET delivered_at = now() - interval '25 hours' WHERE link_id = $1", [
      paid.id,
    ]);
    assert.equal(outcomeOf(await send("mine")), "410 duplicate_settlement");
    assert.equal(await earned(paid), CENT);
  });

  test("that is malformed is refused by name", async () => {
    const { path } = await link();
    const send = (header: string) => node.get(path, { headers: { "payment-signature": header } });
    for (const header of ["!", encode([]), encode({}), encode({ network: "base-sepolia", payload: 1 })]) {
      assert.equal((await send(header)).body.error.reason, "invalid_payload", header);
    }
    assert.equal(
      outcomeOf(await send(encode({ network: "solana-devnet", payload: {} }))),
      "402 invalid_network",
    );
  });

  test("gets a binary file byte for byte and inert, and is not used up by a HEAD", async () => {
    const file = randomBytes(1024 * 1024);
    const deliver = {
      type: "content",
      body: file.toString("base64"),
      encoding: "base64",
      contentType: "text/html",
    };
    const paid = await link({ deliver });
    const payment = await sign(paid);
    assert.equal((await fetch(paid.url, { ...payment, body: undefined, method: "HEAD" })).status, 402);
    const response = await fetch(paid.url, { headers: payment.headers });
    assert.ok(file.equals(Buffer.from(await response.arrayBuffer())));
    assert.match(response.headers.get("content-security-policy") ?? "", /^sandbox;/);
    assert.equal(response.headers.get("x-content-type-options"), "nosniff");
  });
});

describe("a proxy", { concurrency: true }, () => {
  test("forwards the call with the seller's headers, and keeps them and its own origin safe", async (t) => {
    const upstream = await startUpstream(t, (response) =>
      response
        .writeHead(201, {
          "set-cookie": "a=b",
          "content-security-policy": "default-src *",
          "payment-response": "forged",
          "x-debug": `got ${SECRET}`,
          "x-total": "7",
          location: "/v1/items/7?key=fixed&page=2",
        })
        .end("Made"),
    );
    const deliver = { type: "proxy", url: `${upstream.url}/v1/?key=fixed`, headers: { "X-Secret": SECRET } };
    const paid = await link({ deliver });
    const forged = {
      "x-secret": "a",
      x_secret: "b",
      "x-payer": "c",
      x_payer: "d",
      cookie: "e",
      "x-mine": "kept",
    };
    const headers = { ...(await sign(paid)).headers, ...forged };

    const answer = await node.post(`${paid.path}/items/a%2Fb?q=1%202&key=mine`, "{not json", { headers });

    assert.deepEqual([outcomeOf(answer), answer.text], ["201", "Made"]);
    const [{ method, url, body, headers: sent }] = upstream.calls;
    assert.deepEqual([method, url, String(body)], ["POST", "/v1/items/a%2Fb?key=fixed&q=1%202", "{not json"]);
    assert.deepEqual(
      [...Object.keys(forged), "payment-signature", "x-settlement-id"].map((name) => sent[name]),
      [
        SECRET,
        undefined,
        buyer.address,
        undefined,
        undefined,
        "kept",
        undefined,
        receiptOf(answer).extra.settlementId,
      ],
    );
    assert.deepEqual(
      ["set-cookie", "x-debug", "x-total", "location", "x-content-type-options"].map((name) =>
        answer.headers.get(name),
      ),
      [null, null, "7", `${paid.url}/items/7?page=2`, "nosniff"],
    );
    assert.match(answer.headers.get("content-security-policy") ?? "", /^sandbox;/);
    assert.deepEqual((await paid.read()).deliver.headerNames, ["X-Secret"]);
    assert.ok(!((await seller.get("/v1/links?limit=1000")).text + node.output()).includes(SECRET));
  });

  test("refuses a path that leads upwards, before it charges", async (t) => {
    const upstream = await startUpstream(t);
    const paid = await link({ deliver: { type: "proxy", url: `${upstream.url}/public` } });
    const { headers } = await sign(paid);
    for (const below of [
      "/../x",
      "/a/%2e%2E/%2e%2e/x",
      "/..%2fx",
      "/%252e%252e/x",
      "/..\\x",
      "/..;/x",
      "/..",
    ]) {
      // `fetch` would resolve these itself.
      const [response] = await once(
        get({ host: "127.0.0.1", port: node.port, path: paid.path + below, headers }),
        "response",
      );
      assert.equal(response.resume().statusCode, 400, below);
    }
    assert.equal(await earned(paid), 0n);
    assert.equal((await node.get(`${paid.path}//a..b/`, { headers })).status, 200);
    assert.deepEqual(
      upstream.calls.map(({ url }) => url),
      ["/public/a..b/"],
    );
  });

  test("passes on each server-sent event as it comes", async (t) => {
    let events: ServerResponse | undefined;
    const upstream = await startUpstream(t, (response) => {
      events = response.writeHead(200, { "content-type": "text/event-stream" });
      events.flushHeaders();
    });
    const paid = await link({ deliver: { type: "proxy", url: upstream.url } });
    const response = await fetch(paid.url, { headers: (await sign(paid)).headers });
    const reader = (response.body as ReadableStream).getReader();
    for (const event of ["data: 1\n\n", "data: 2\n\n"]) {
      events?.write(event);
      assert.equal(Buffer.from((await reader.read()).value).toString(), event);
    }
    await reader.cancel();
    await waitFor("the upstream call to end", () => events?.destroyed);
  });

  test("keeps a success for the buyer, and for no stranger, until the upstream has answered whole", async (t) => {
    const upstream = await startUpstream(t, (response, count) => {
      if (count === 1) response.writeHead(500).end(SECRET);
      else if (count === 2) response.destroy();
      else if (count === 3) response.write("Half", () => response.socket?.end());
      else response.end("Whole");
    });
    const paid = await link({ deliver: { type: "proxy", url: upstream.url }, maxPayments: 1 });
    const { headers, rebuilt } = await sign(paid);
    for (const _ of [1, 2]) {
      const failed = await node.get(paid.path, { headers });
      assert.equal(outcomeOf(failed), "502 upstream_failed");
      assert.ok(!failed.text.includes(SECRET));
    }
    await assert.rejects(node.get(paid.path, { headers }));
    assert.equal(
      (await seller.get(`/v1/settlements?undelivered=true&link=${paid.id}`)).body.settlements.length,
      1,
    );
    assert.equal(outcomeOf(await node.get(paid.path, { headers: rebuilt })), "410 duplicate_settlement");

    const answers = await Promise.all([1, 2, 3].map(() => node.get(paid.path, { headers })));
    assert.deepEqual(answers.map(outcomeOf).sort(), [
      "200",
      "410 duplicate_settlement",
      "410 duplicate_settlement",
    ]);
    assert.deepEqual([upstream.calls.length, await earned(paid)], [4, CENT]);
  });

  test("stays open to buyers while forged payments arrive, pipelined on a socket that is dropped", async (t) => {
    const [own, upstream] = [await newSeller(node), await startUpstream(t)];
    await setPolicy([node], own.name, { settlePerMinute: 1 });
    const paid = await newLink(stack, own, { deliver: { type: "proxy", url: upstream.url } });
    const [first, second, { body }] = [await sign(paid), await sign(paid), await sign(paid)];
    body.paymentPayload.payload.signature = first.body.paymentPayload.payload.signature;
    assert.equal(
      (await node.get(paid.path, { headers: { "x-payment": encode(body.paymentPayload) } })).status,
      402,
    );
    const socket = connect(node.port, "127.0.0.1").resume();
    socket.end(`GET ${paid.path} HTTP/1.1\r\nHost: a\r\nX-Payment: e30=\r\n\r\n`.repeat(300));
    await once(socket, "close");

    assert.equal(outcomeOf(await node.get(paid.path, first)), "200");
    assert.equal(outcomeOf(await node.get(paid.path, second)), "429 rate_limited");
    assert.equal(await earned(paid), CENT);
  });

  test("keeps the seller's query from being overridden, or shown in a redirect", async (t) => {
    const location = "http://127.0.0.1:1/v1?api_key=fixed&page=2";
    const upstream = await startUpstream(t, (response) => response.writeHead(301, { location }).end());
    const paid = await link({ deliver: { type: "proxy", url: `${upstream.url}/v1?api_key=fixed` } });
    const { headers } = await sign(paid);
    const answer = await fetch(`${paid.url}?api.key=a&API_KEY[]=b&page=2`, { headers, redirect: "manual" });
    assert.equal(upstream.calls[0].url, "/v1?api_key=fixed&page=2");
    assert.equal(answer.headers.get("location"), "http://127.0.0.1:1/v1?page=2");
  });

  test("calls a failing upstream five times for one payment", async (t) => {
    const upstream = await startUpstream(t, (response) => response.writeHead(503).end());
    const paid = await link({ deliver: { type: "proxy", url: upstream.url } });
    const payment = await sign(paid, 1);
    const outcomes: string[] = [];
    while (outcomes.length < 6) outcomes.push(outcomeOf(await node.get(paid.path, payment)));
    assert.deepEqual(outcomes, [...Array(5).fill("502 upstream_failed"), "409 tries_exhausted"]);
    assert.deepEqual([upstream.calls.length, await earned(paid)], [5, CENT]);
  });
});

describe("a pass", () => {
  const signIn = async ({ url }: TestLink, { privateKey }: EvmAccount) =>
    wrapFetchWithSIWx(fetch, privateKeyToAccount(privateKey))(url);

  async function proofFor({ path, url }: TestLink, signer: Parameters<typeof createSIWxClientHook>[0]) {
    const paymentRequired = quoteOf(await node.get(path));
    return (await createSIWxClientHook(signer)({ paymentRequired, requestUrl: url })) as Json;
  }

  test("admits calls to its own proxy until it expires, 64 at a time", async (t) => {
    const held: ServerResponse[] = [];
    const upstream = await startUpstream(t, (response, _, { url }) =>
      url === "/hold" ? held.push(response) : response.end(),
    );
    const deliver = { type: "proxy", url: upstream.url, passSeconds: 600 };
    const [paid, brief] = [
      await link({ deliver, maxPayments: 1 }),
      await link({ deliver: { ...deliver, passSeconds: 1 } }),
    ];
    const [token, briefToken] = (await Promise.all([pay(paid), pay(brief)])).map(
      ({ headers }) => headers.get("x-pass") as string,
    );

    assert.equal((await node.get(`${paid.path}/more`, bearing(token))).status, 200);
    const { headers } = upstream.calls[2];
    assert.deepEqual([headers["x-payer"], headers.authorization], [buyer.address, undefined]);
    assert.equal((await node.get(brief.path, bearing(token))).status, 402);
    const forged = token.replace(/[^.]+$/, briefToken.split(".")[2]);
    assert.equal((await node.get(paid.path, bearing(forged))).status, 410);

    const calls = Array.from({ length: 64 }, () => node.get(`${paid.path}/hold`, bearing(token)));
    await waitFor("64 calls", () => held.length === 64);
    assert.equal((await node.get(paid.path, bearing(token))).status, 429);
    for (const response of held) response.end();
    await Promise.all(calls);
    const back = await node.get(paid.path, await proofFor(paid, privateKeyToAccount(buyer.privateKey)));
    assert.equal((await verifyPass(back.headers.get("x-pass") as string, paid.id)).sub, buyer.address);

    await paid.change({ disabled: true });
    assert.equal((await node.get(paid.path, bearing(token))).status, 410);
    await waitFor(
      "the pass to expire",
      async () => (await node.get(brief.path, bearing(briefToken))).status === 402,
    );
    assert.equal((await signIn(brief, buyer)).status, 402);
    assert.equal(await earned(paid), CENT);
  });

  test("is given again to its payer alone, once for each challenge", async () => {
    const [payTo, payer] = [stack.solana.seller(), stack.solana.buyer()];
    const paid = await link({
      accepts: [{ network: "solana-devnet", payTo }],
      deliver: { type: "pass", seconds: 600 },
    });
    const signer = await solanaSigner(payer.privateKey);
    assert.equal((await node.get(paid.path, await proofFor(paid, signer as never))).status, 402);
    const { body } = await stack.solana.pay(payer, { payTo });
    const bought = await node.get(paid.path, {
      headers: { "payment-signature": encode(body.paymentPayload) },
    });

    const proof = await proofFor(paid, signer as never);
    const again = await node.get(paid.path, proof);
    assert.equal(again.body.expiresAt, bought.body.expiresAt);
    assert.equal((await verifyPass(again.body.token, paid.id)).sub, payer.address);
    assert.equal((await node.get(paid.path, proof)).status, 402);

    const stranger = await proofFor(paid, (await solanaSigner(stack.solana.buyer().privateKey)) as never);
    const claimed = { ...JSON.parse(atob(stranger.headers["sign-in-with-x"])), address: payer.address };
    const elsewhere = await proofFor(
      await link({ accepts: [{ network: "solana-devnet", payTo }], deliver: { type: "pass", seconds: 1 } }),
      signer as never,
    );
    for (const other of [stranger, elsewhere, { headers: { "sign-in-with-x": encode(claimed) } }]) {
      assert.equal((await node.get(paid.path, other)).status, 402);
    }
    assert.equal(await stack.solana.balanceOf(payTo), CENT);
  });

  test("outlasts a rotation of the keys, and is recovered after their revocation", async () => {
    const paid = await link({ deliver: { type: "pass", seconds: 600 } });
    const rotate = (body?: Json) => as(node, ADMIN_TOKEN).post("/v1/pass-keys/rotate", body);
    const recovered = async () => ((await (await signIn(paid, buyer)).json()) as Json).token;
    const { token } = (await pay(paid)).body;
    const { keys } = (await node.get("/.well-known/jwks.json")).body;
    assert.ok(keys.every((key) => !("d" in key)));
    assert.equal((await seller.post("/v1/pass-keys/rotate")).status, 403);

    await rotate();
    await verifyPass(token, paid.id);
    assert.deepEqual(
      [token, await recovered()].map((each) => decodeProtectedHeader(each).kid),
      keys.map(({ kid }) => kid),
    );

    await rotate({ revoke: true });
    await assert.rejects(verifyPass(token, paid.id), { code: "ERR_JWKS_NO_MATCHING_KEY" });
    assert.equal((await verifyPass(await recovered(), paid.id)).sub, buyer.address);
  });
});
