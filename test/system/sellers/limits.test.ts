import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { formatEther } from "viem";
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
import { type Stack, startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

let stack: Stack;
let nodes: TestNode[];
let screener: Awaited<ReturnType<typeof startReceiver>>;
/** How the screening service answers, by address. It allows all others. */
const screenings = new Map();

before(async () => {
  screener = await startReceiver(({ body }, response) =>
    (screenings.get(body.address) ?? (() => response.end('{"allowed":true}')))(response),
  );
  const SCREENING_URL = `${screener.url.replace("//", "//user:p%40ss@")}/screen?token=hush`;
  stack = await startStack({ evm: true, solana: true, env: { ADMIN_TOKEN, SCREENING_URL } });
  // Anvil's base fee falls with each block unless it is zero, and replicas that read it at different times would
  // disagree on whether one more payment fits a budget.
  await stack.evm.client.setNextBlockBaseFeePerGas({ baseFeePerGas: 0n });
  await stack.evm.client.mine({ blocks: 1 });
  // The third gives up early, so that a payment in an unmined block is soon `settlement_pending`, and serves only
  // those. Its timeout is well short of the 10 s after which such a transaction is signed anew.
  nodes = await Promise.all([
    stack.startNode(),
    stack.startNode(),
    stack.startNode({ role: "api", env: { SETTLE_TIMEOUT_MS: "6000" } }),
  ]);
});
after(async () => {
  await stack.close();
  screener.close();
});

/** A new seller with this policy. `on(n)` is its client of the first two replicas by turns. */
async function sellerWith(policy = {}) {
  const seller = await newSeller(nodes[0]);
  await setPolicy(nodes, seller.name, policy);
  return { ...seller, on: (n: number) => as(nodes[n % 2], seller.key), impatient: as(nodes[2], seller.key) };
}

const reasonOf = ({ status, body }) => `${status} ${body.invalidReason ?? body.errorReason ?? "ok"}`;
const count = (answers, reason) => answers.filter((answer) => reasonOf(answer) === reason).length;
const operator = () => as(nodes[0], ADMIN_TOKEN);

async function assertRefused(seller, body, reason) {
  const answers = [await seller.on(0).post("/verify", body), await seller.on(1).post("/settle", body)];
  assert.deepEqual(answers.map(reasonOf), [reason, reason]);
  return answers[1];
}

/** A transaction is stored, and so reported as pending, before it is broadcast. */
const untilBroadcast = () =>
  waitFor("the broadcast", async () => (await stack.evm.client.getTxpoolStatus()).pending > 0);

/** Leaves a payment sent and unmined, with its caller told to ask again; then lets it land. */
async function leavePending(seller, body, headers = {}) {
  await stack.evm.client.setAutomine(false);
  const answer = await seller.impatient.post("/settle", body, headers);
  await untilBroadcast();
  await stack.evm.client.mine({ blocks: 1 });
  await stack.evm.client.setAutomine(true);
  assert.equal(reasonOf(answer), "200 settlement_pending");
  await waitFor(
    "it to land",
    async () => (await seller.get("/v1/settlements?undelivered=true")).body.settlements[0],
  );
}

test("a policy's networks, recipients and prices are refused alike by /verify and /settle", async () => {
  const { evm, solana } = stack;
  const [buyer, payTo] = [await evm.buyer(), evm.newAddress()];
  const policy = {
    networks: ["base-sepolia"],
    payTo: [payTo],
    minPrice: "0.01",
    maxPrice: "2.5",
    batching: false,
  };
  const seller = await sellerWith(policy);
  for (const [{ body }, message] of [
    [await solana.pay(solana.buyer()), /may not use solana-devnet/],
    [evm.pay(buyer), /not among this seller's recipients/],
    [evm.pay(buyer, { payTo, amount: 9999n }), /minimum of 0.01 USDC/],
    [evm.pay(buyer, { payTo, amount: 2_500_001n }), /maximum of 2.5 USDC/],
  ]) {
    assert.match((await assertRefused(seller, body, "403 forbidden")).body.errorMessage, message);
  }
  const amounts = [10_000n, 2_500_000n, 10_000n, 10_000n, 10_000n];
  const answers = await Promise.all(
    amounts.map((amount) => seller.post("/settle", evm.pay(buyer, { payTo, amount }).body)),
  );
  assert.equal(new Set(answers.map(({ body }) => body.transaction)).size, 5, "batching is off");
  assert.equal(await evm.balanceOf(payTo), 2_540_000n);
  assert.equal(answers[0].headers.get("x-ratelimit-limit"), null);
});

test("keyless callers have a policy of their own", async (t) => {
  await setPolicy(nodes, "keyless", { maxPrice: "0.01" });
  t.after(() => setPolicy(nodes, "keyless", {}));
  const { body } = stack.evm.pay(await stack.evm.buyer(), { amount: 10_001n });
  assert.equal(reasonOf(await nodes[1].post("/verify", body)), "403 forbidden");
  assert.equal(reasonOf(await (await sellerWith()).post("/verify", body)), "200 ok");
});

test("a policy with a mistake is refused whole", async () => {
  for (const [policy, message] of [
    [{ dailyGasBudget: { bsae: "1" } }, /"bsae"/],
    [{ dailyGasBudget: { "base-sepolia": "50000000000000000" } }, /whole units/],
    [{ minPrice: "2", maxPrice: "1" }, /minPrice is above/],
    [{ settlesPerMinute: 1 }, /settlesPerMinute/],
    [undefined, /body/],
  ]) {
    const { status, body } = await operator().send("PUT", "/v1/sellers/keyless/policy", policy);
    assert.equal(status, 400);
    assert.match(body.error.message, message);
  }
});

test("a verify limit holds across replicas, says when to retry, and leaves /settle alone", async () => {
  const { body } = stack.evm.pay(await stack.evm.buyer());
  const seller = await sellerWith({ verifyPerMinute: 7 });
  const first = await seller.post("/verify", body);
  assert.deepEqual(
    ["limit", "remaining"].map((name) => first.headers.get(`x-ratelimit-${name}`)),
    ["7", "6"],
  );
  const answers = await Promise.all(Array.from({ length: 20 }, (_, n) => seller.on(n).post("/verify", body)));
  assert.deepEqual([count(answers, "200 ok"), count(answers, "429 rate_limited")], [6, 14]);
  const { headers } = answers.find(({ status }) => status === 429);
  assert.equal(headers.get("x-ratelimit-remaining"), "0");
  assert.equal(headers.get("x-ratelimit-reset"), headers.get("retry-after"));
  assert.ok(headers.get("retry-after") >= 1 && headers.get("retry-after") <= 60);
  assert.equal(reasonOf(await seller.post("/settle", body)), "200 ok");
});

test("a large limit, leased ahead, is never passed and loses at most a hundredth to each replica", async () => {
  const seller = await sellerWith({ verifyPerMinute: 300 });
  const { body } = stack.evm.pay(await stack.evm.buyer());
  let served = 0;
  for (let round = 0; round < 8; round++) {
    const answers = await Promise.all(
      Array.from({ length: 45 }, (_, n) => seller.on(n).post("/verify", body)),
    );
    served += count(answers, "200 ok");
  }
  assert.ok(served >= 297 && served <= 300, `${served} served`);
});

test("/verify stops a tenth short of the settle limit, so that served buyers are still charged", async () => {
  const { evm } = stack;
  const [buyer, payTo] = [await evm.buyer(), evm.newAddress()];
  const pay = () => evm.pay(buyer, { payTo }).body;
  const seller = await sellerWith({ settlePerMinute: 10 });
  const served = pay();
  assert.equal(reasonOf(await seller.on(1).post("/verify", served)), "200 ok");
  await Promise.all(Array.from({ length: 9 }, () => seller.post("/settle", pay())));
  assert.equal(reasonOf(await seller.on(1).post("/verify", pay())), "429 rate_limited");
  assert.equal(reasonOf(await seller.post("/settle", served)), "200 ok");
  await assertRefused(seller, pay(), "429 rate_limited");
  assert.equal(await evm.balanceOf(payTo), 100_000n);
});

test("a gas budget holds across replicas, and counts the fees really paid", async () => {
  const { evm } = stack;
  const seller = await sellerWith();
  const { id } = await sell(stack, seller);
  const [row] = await stack.sql("SELECT fee, fee_estimate FROM settlements WHERE id = $1", [id]);
  assert.ok(BigInt(row.fee) < BigInt(row.fee_estimate));
  const budget = BigInt(row.fee_estimate) * 3n;
  await setPolicy(nodes, seller.name, { dailyGasBudget: { "base-sepolia": formatEther(budget) } });

  const [buyer, payTo] = [await evm.buyer(), evm.newAddress()];
  const settle = (n) => seller.on(n).post("/settle", evm.pay(buyer, { payTo }).body);
  const answers = await Promise.all(Array.from({ length: 30 }, (_, n) => settle(n)));
  assert.ok(count(answers, "429 gas_budget_exhausted") > 0);
  await waitFor("the budget to run out", async () => (await settle(0)).status === 429);

  const refused = await assertRefused(seller, evm.pay(buyer, { payTo }).body, "429 gas_budget_exhausted");
  assert.ok(refused.headers.get("retry-after") > 0);
  const [{ gas, volume }] = (await seller.get("/v1/usage")).body.usage;
  assert.ok(BigInt(gas[0].fee) <= budget);
  assert.ok(volume[0].payments > 3, "more fit than their estimates would allow");
  assert.equal(await evm.balanceOf(payTo), BigInt(volume[0].amount) - 10_000n);
  assert.equal(
    reasonOf(await seller.post("/verify", (await stack.solana.pay(stack.solana.buyer())).body)),
    "200 ok",
  );
});

test("a denied address can neither pay nor be paid, on either chain, until it is removed", async () => {
  const { evm, solana } = stack;
  const seller = await sellerWith();
  const [buyer, payTo, solanaBuyer] = [await evm.buyer(), evm.newAddress(), solana.buyer()];
  for (const address of [buyer.address, payTo, solanaBuyer.address]) {
    assert.equal((await operator().send("PUT", `/v1/denylist/${address}`)).status, 204);
  }
  await caughtUp(...nodes);
  for (const { body } of [
    evm.pay(buyer),
    evm.pay(await evm.buyer(), { payTo }),
    await solana.pay(solanaBuyer),
  ]) {
    await assertRefused(seller, body, "403 address_denied");
  }
  await operator().send("DELETE", `/v1/denylist/${buyer.address}`);
  await caughtUp(...nodes);
  assert.equal(reasonOf(await nodes[1].post("/verify", evm.pay(buyer).body)), "200 ok");
  assert.deepEqual((await operator().get("/v1/denylist")).body.addresses, [
    payTo.toLowerCase(),
    solanaBuyer.address,
  ]);
});

test("screening asks once about each payer, and anything but a clear yes stops the payment", async () => {
  const { evm } = stack;
  const seller = await sellerWith();
  const [good, bad, unclear] = await evm.buyers(3, 50_000n);
  const answer = (buyer, respond) => screenings.set(buyer.address.toLowerCase(), respond);
  await Promise.all([1, 2, 3].map(() => seller.post("/verify", evm.pay(good).body)));
  answer(good, (response) => response.destroy());
  assert.equal(reasonOf(await seller.post("/settle", evm.pay(good).body)), "200 ok");
  const asked = screener.received.filter(({ body }) => body.address === good.address.toLowerCase());
  assert.deepEqual(
    asked.map(({ path, headers, body }) => [path, headers.authorization, body.network]),
    [["/screen?token=hush", `Basic ${btoa("user:p@ss")}`, evm.network]],
  );

  answer(bad, (response) => response.end('{"allowed":false}'));
  await assertRefused(seller, evm.pay(bad).body, "403 address_denied");
  for (const respond of [
    (response) => response.writeHead(500).end('{"allowed":true}'),
    (response) => response.end('{"allowed":"yes"}'),
    (response) => response.end("null"),
    (response) => response.destroy(),
    () => {},
  ]) {
    answer(unclear, respond);
    assert.equal(reasonOf(await seller.post("/settle", evm.pay(unclear).body)), "503 screening_unavailable");
  }
  assert.deepEqual(
    [await evm.balanceOf(bad.address), await evm.balanceOf(unclear.address)],
    [50_000n, 50_000n],
  );
  answer(unclear, undefined);
  assert.equal(reasonOf(await seller.post("/verify", evm.pay(unclear).body)), "200 ok");
  assert.ok(!nodes[0].output().includes("hush"));
});

test("screening asks about the recipient in the same words, and a no for either party stands", async () => {
  const { evm, solana } = stack;
  const seller = await sellerWith();
  const [buyer, unclear] = await evm.buyers(2, 50_000n);
  const [good, bad, unknown] = [evm.newAddress(), evm.newAddress(), evm.newAddress()];
  const [no, silence] = [(response) => response.end('{"allowed":false}'), (response) => response.destroy()];
  screenings
    .set(bad.toLowerCase(), no)
    .set(unknown.toLowerCase(), silence)
    .set(unclear.address.toLowerCase(), silence);

  assert.equal(reasonOf(await seller.post("/settle", evm.pay(buyer, { payTo: good }).body)), "200 ok");
  assert.deepEqual(
    screener.received.map(({ body }) => body).filter(({ address }) => address === good.toLowerCase()),
    [{ network: evm.network, address: good.toLowerCase() }],
  );
  for (const payer of [buyer, unclear]) {
    const { body } = await assertRefused(seller, evm.pay(payer, { payTo: bad }).body, "403 address_denied");
    assert.match(body.errorMessage, /payTo/);
  }
  await assertRefused(seller, evm.pay(buyer, { payTo: unknown }).body, "503 screening_unavailable");
  assert.deepEqual([await evm.balanceOf(buyer.address), await evm.balanceOf(good)], [40_000n, 10_000n]);

  const { body, payTo } = await solana.pay(solana.buyer());
  screenings.set(payTo, no);
  await assertRefused(seller, body, "403 address_denied");
  assert.equal(await solana.balanceOf(payTo), 0n);
});

test("the deny list and screening see a Solana delegate as well as the owner", async () => {
  const { solana } = stack;
  const seller = await sellerWith();
  const [listed, screened, clean] = solana.buyers(3, 0n);
  await operator().send("PUT", `/v1/denylist/${listed.address}`);
  screenings.set(screened.address, (response) => response.end('{"allowed":false}'));
  await caughtUp(...nodes);
  const { address: owner } = solana.buyer();
  async function paymentBy(delegate) {
    solana.setHolding(owner, { amount: 50_000n, delegate: delegate.address, delegatedAmount: 50_000n });
    return (await solana.pay(delegate, { owner })).body;
  }

  for (const delegate of [listed, screened]) {
    const { body } = await assertRefused(seller, await paymentBy(delegate), "403 address_denied");
    assert.match(body.errorMessage, /delegate/);
    assert.equal(await solana.balanceOf(owner), 50_000n);
  }
  assert.equal(reasonOf(await seller.post("/settle", await paymentBy(clean))), "200 ok");
  assert.equal(await solana.balanceOf(owner), 40_000n);
});

test("a success that was not delivered is collected whatever the policy has become", async () => {
  const seller = await sellerWith({ settlePerMinute: 1 });
  const buyer = await stack.evm.buyer();
  const { body, authorization } = stack.evm.pay(buyer);
  await leavePending(seller, body);
  await operator().send("PUT", `/v1/denylist/${buyer.address}`);
  await setPolicy(nodes, seller.name, { settlePerMinute: 1, networks: [], maxPrice: "0" });

  assert.equal(reasonOf(await (await sellerWith()).post("/settle", body)), "200 duplicate_settlement");
  assert.equal(reasonOf(await seller.post("/verify", body)), "200 ok");
  assert.equal(reasonOf(await seller.post("/settle", body)), "200 ok");
  assert.equal(reasonOf(await seller.post("/settle", body)), "200 duplicate_settlement");
  assert.equal(await stack.evm.balanceOf(authorization.to), 10_000n);
});

test("an Idempotency-Key replays a success to its own seller and body only, on any replica", async () => {
  const [seller, stranger] = [await sellerWith(), await sellerWith()];
  const buyer = await stack.evm.buyer(50_000n);
  const { body } = stack.evm.pay(buyer);
  const headers = { "idempotency-key": "order-1" };
  const answers = await Promise.all([0, 1, 2, 3].map((n) => seller.on(n).post("/settle", body, headers)));
  const reordered = JSON.stringify(Object.fromEntries(Object.entries(body).reverse()), null, 2);
  answers.push(await seller.on(1).post("/settle", reordered, headers));
  assert.equal(answers[0].body.success, true);
  for (const answer of answers) assert.deepEqual(answer.body, answers[0].body);

  const another = stack.evm.pay(buyer).body;
  assert.equal(reasonOf(await seller.on(1).post("/settle", another, headers)), "409 idempotency_conflict");
  assert.equal(reasonOf(await seller.post("/verify", another, headers)), "200 ok");
  assert.equal(reasonOf(await seller.post("/settle", body)), "200 duplicate_settlement");
  assert.equal(
    reasonOf(await seller.post("/settle", body, { "idempotency-key": "2" })),
    "200 duplicate_settlement",
  );
  assert.equal(reasonOf(await stranger.post("/settle", body, headers)), "200 duplicate_settlement");
  assert.equal(reasonOf(await nodes[0].post("/settle", body, { headers })), "200 duplicate_settlement");
  assert.equal(await stack.evm.balanceOf(buyer.address), 40_000n);
});

test("of two bodies that race under one Idempotency-Key, one is paid", async () => {
  const seller = await sellerWith();
  const buyer = await stack.evm.buyer(100_000n);
  const answers = await Promise.all(
    [0, 1, 2, 3, 4, 5].map((n) =>
      seller.on(n).post("/settle", stack.evm.pay(buyer).body, { "idempotency-key": "k" }),
    ),
  );
  assert.deepEqual([count(answers, "200 ok"), count(answers, "409 idempotency_conflict")], [1, 5]);
  assert.equal(await stack.evm.balanceOf(buyer.address), 90_000n);
});

test("a final no is replayed, while a pending answer and a limit are not", async () => {
  const { evm } = stack;
  const seller = await sellerWith();
  const poor = await evm.buyer(0n);
  const unfunded = evm.pay(poor).body;
  const no = await seller.post("/settle", unfunded, { "idempotency-key": "no" });
  await evm.mint([poor.address], 50_000n);
  assert.equal(reasonOf(no), "200 insufficient_funds");
  assert.deepEqual((await seller.on(1).post("/settle", unfunded, { "idempotency-key": "no" })).body, no.body);
  assert.equal(await evm.balanceOf(poor.address), 50_000n);

  const { body } = evm.pay(poor);
  const headers = { "idempotency-key": "later" };
  await setPolicy(nodes, seller.name, { dailyGasBudget: { "base-sepolia": "0" } });
  assert.equal(reasonOf(await seller.post("/settle", body, headers)), "429 gas_budget_exhausted");
  await setPolicy(nodes, seller.name, {});
  await leavePending(seller, body, headers);
  assert.equal(reasonOf(await seller.post("/settle", body, headers)), "200 ok");
  assert.equal(await evm.balanceOf(poor.address), 40_000n);
});

// Last, since it puts the chain's clock forward.
test("a transaction that reverts is charged to its seller all the same", async () => {
  const { evm } = stack;
  const seller = await sellerWith();
  const validBefore = (await evm.client.getBlock()).timestamp + 120n;
  const { body, authorization } = evm.pay(await evm.buyer(), { authorization: { validBefore } });
  await evm.client.setAutomine(false);
  const { transaction: hash } = (await seller.impatient.post("/settle", body)).body;
  await untilBroadcast();
  await evm.client.setNextBlockTimestamp({ timestamp: validBefore + 1n });
  await evm.client.mine({ blocks: 1 });
  await evm.client.setAutomine(true);

  const { status, gasUsed, effectiveGasPrice } = await evm.client.getTransactionReceipt({ hash });
  const fee = gasUsed * effectiveGasPrice;
  const [{ gas }] = await waitFor("the fee", async () => {
    const { usage } = (await seller.get("/v1/usage")).body;
    return usage[0]?.gas.length > 0 && usage;
  });
  assert.deepEqual(
    [status, gas[0].fee, await evm.balanceOf(authorization.to)],
    ["reverted", String(fee), 0n],
  );
});
