import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import { concat, type Hex, slice, toHex } from "viem";
import { provisionChannels, provisionPermit2 } from "../../../src/devnet/evm/index.js";
import { callChannels, readChannel } from "../../support/evm/channel-contract.js";
import { channelBuyer, startChannelSeller } from "../../support/evm/channel-sdk.js";
import { type ChannelOptions, claimBody, newChannel, settleBody } from "../../support/evm/channels.js";
import { newEvmAccount } from "../../support/evm/payment.js";
import type { Json } from "../../support/http.js";
import { total } from "../../support/metrics.js";
import type { TestNode } from "../../support/node.js";
import { ADMIN_TOKEN, as, caughtUp, newSeller, setPolicy, startReceiver } from "../../support/sellers.js";
import { type Stack, startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const NODE_KEY = newEvmAccount();
const DELEGATED = { authorizer: { address: NODE_KEY.address } };
const CURVE_ORDER = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n;
const reason = (name: string) => `invalid_batch_settlement_evm_${name}`;

let stack: Stack;
let node: TestNode;

before(async () => {
  const env = { ADMIN_TOKEN, CHANNEL_AUTHORIZER_KEY: NODE_KEY.privateKey, ALLOW_PRIVATE_WEBHOOKS: "true" };
  stack = await startStack({ evm: true, env });
  await provisionPermit2(stack.evm.client);
  await provisionChannels(stack.evm.client);
  node = await stack.startNode();
});
after(() => stack.close());

type Caller = Pick<TestNode, "post">;
const settle = async (body: Json, caller: Caller = node) => (await caller.post("/settle", body)).body;
const verify = async (body: Json, caller: Caller = node) => (await caller.post("/verify", body)).body;
const sent = () => stack.evm.client.getTransactionCount(stack.evm.wallets[0]);
const balanceOf = (address: Hex) => stack.evm.balanceOf(address);
const stateOf = ({ id }: { id: Hex }) => readChannel(stack.evm.client, id);

async function succeeds(body: Json, caller: Caller = node) {
  const answer = await settle(body, caller);
  assert.equal(answer.success, true, JSON.stringify(answer));
  return answer;
}

/** A channel that holds all its buyer's 100,000. */
async function open(options: ChannelOptions = {}, caller: Caller = node) {
  const channel = newChannel(await stack.evm.buyer(100_000n), options);
  await succeeds(channel.deposit(100_000n), caller);
  return channel;
}

describe("the official seller, buyer and channel manager", () => {
  test("many requests cost one transaction, the seller gets what it charged, and the buyer the rest", async (t) => {
    const [buyer, payTo] = [await stack.evm.buyer(1_000_000n), newEvmAccount().address];
    const shop = await startChannelSeller(node.url, payTo, {
      authorizer: newEvmAccount(),
      onchainStateTtlMs: 0,
    });
    t.after(shop.close);
    const client = channelBuyer(stack.evm.rpcUrl, buyer, 500_000n);
    const before = await sent();
    const buy = async (times: number) => {
      for (let each = 0; each < times; each++) assert.equal((await client.fetch(shop.url)).status, 200);
    };

    await buy(8);
    assert.equal(await sent(), before + 1);
    await shop.manager.claimAndSettle();
    assert.equal(await balanceOf(payTo), 8000n);

    await buy(2);
    await client.refund(shop.url);
    await shop.manager.settle();
    assert.deepEqual([await balanceOf(payTo), await balanceOf(buyer.address)], [10_000n, 990_000n]);
    assert.equal(await sent(), before + 5);
  });

  test("a seller with a key leaves the signing to the node, with top-ups by Permit2", async (t) => {
    const [buyer, payTo] = [await stack.evm.buyer(1_000_000n), newEvmAccount().address];
    const seller = await newSeller(node);
    const shop = await startChannelSeller(node.url, payTo, { apiKey: seller.key, permit2: true });
    t.after(shop.close);
    const client = channelBuyer(stack.evm.rpcUrl, buyer, 2000n);
    for (let each = 0; each < 3; each++) assert.equal((await client.fetch(shop.url)).status, 200);
    assert.equal(await balanceOf(buyer.address), 996_000n);

    await shop.manager.refund();
    await shop.manager.settle();
    assert.deepEqual([await balanceOf(payTo), await balanceOf(buyer.address)], [3000n, 997_000n]);
  });
});

describe("deposits and vouchers", () => {
  test("copies of a deposit earn one success, which gives the channel's state", async () => {
    const channel = newChannel(await stack.evm.buyer(300_000n));
    const body = channel.deposit(100_000n);
    const state = { channelId: channel.id, totalClaimed: "0", withdrawRequestedAt: 0, refundNonce: "0" };
    assert.deepEqual((await verify(body)).extra, { ...state, balance: "0" });

    const answers = await Promise.all([1, 2, 3, 4].map(() => settle(body)));
    assert.deepEqual(answers.map(({ errorReason }) => errorReason ?? "paid").sort(), [
      ...Array(3).fill("duplicate_settlement"),
      "paid",
    ]);
    const paid = answers.find(({ success }) => success);
    assert.deepEqual([paid.amount, paid.extra.channelState], ["100000", { ...state, balance: "100000" }]);
    assert.equal(await balanceOf(channel.payer), 200_000n);
    assert.equal((await verify(body)).invalidReason, "duplicate_settlement");
  });

  test("deposits and payments of one payer cannot together overdraw it", async () => {
    const buyer = await stack.evm.buyer(15_000n);
    const bodies = [
      newChannel(buyer).deposit(10_000n),
      newChannel(buyer).deposit(10_000n),
      stack.evm.pay(buyer).body,
    ];
    const before = await sent();
    const answers = await Promise.all(bodies.map((body) => settle(body)));
    assert.equal(answers.filter(({ success }) => success).length, 1);
    assert.deepEqual([await balanceOf(buyer.address), await sent()], [5000n, before + 1]);
  });

  test("a voucher is judged by the channel as it is on chain, and a withdrawal is reported", async () => {
    const channel = await open();
    await succeeds(claimBody([[channel, 5000n]]));
    await callChannels(stack.evm.client, channel.payer, "initiateWithdraw", [channel.config, 1000n]);
    const { withdrawRequestedAt } = await stateOf(channel);
    assert.ok(withdrawRequestedAt > 0);
    const forged = channel.voucher(6000n);
    forged.paymentPayload.payload.voucher.maxClaimableAmount = "7000";

    assert.deepEqual((await verify(channel.voucher(100_000n))).extra, {
      channelId: channel.id,
      balance: "100000",
      totalClaimed: "5000",
      withdrawRequestedAt,
      refundNonce: "0",
    });
    assert.equal((await verify(channel.refundRequest(5000n))).isValid, true);
    for (const [body, name] of [
      [channel.voucher(100_001n), "cumulative_exceeds_balance"],
      [channel.voucher(5000n), "cumulative_below_claimed"],
      [forged, "voucher_signature"],
      [newChannel(newEvmAccount()).voucher(1000n), "channel_not_found"],
      [settleBody(channel.payTo), "payload_type"],
    ])
      assert.equal((await verify(body)).invalidReason, reason(name));
  });
});

describe("claims, settles and refunds", () => {
  test("a step that changes nothing costs no gas", async () => {
    const channel = await open();
    const first = await succeeds(claimBody([[channel, 5000n]]));
    assert.equal((await succeeds(settleBody(channel.payTo))).amount, "5000");
    await succeeds(channel.refund(95_000n));
    const before = await sent();

    assert.equal((await succeeds(claimBody([[channel, 5000n]]))).transaction, first.transaction);
    assert.equal((await succeeds(claimBody([[channel, 4000n]]))).transaction, "");
    assert.equal((await settle(settleBody(channel.payTo))).errorReason, reason("nothing_to_settle"));
    assert.equal((await settle(channel.refund(95_000n))).errorReason, "duplicate_settlement");
    assert.equal(
      (await settle(channel.refund(1000n, { nonce: 1n }))).errorReason,
      reason("refund_no_balance"),
    );
    assert.equal(await sent(), before);
    assert.deepEqual([await balanceOf(channel.payTo), await balanceOf(channel.payer)], [5000n, 95_000n]);
  });

  test("concurrent steps on one channel are ordered, and each transaction moves something", async () => {
    const channel = await open();
    const { client } = stack.evm;
    const rows = (status: string) =>
      stack.sql("SELECT FROM settlements WHERE pay_to = $1 AND status = $2", [
        channel.payTo.toLowerCase(),
        status,
      ]);
    const before = await sent();
    await client.setAutomine(false);
    const answers = [settle(claimBody([[channel, 9000n]]))];
    await waitFor("the claim to be sent", async () => (await rows("submitted")).length === 1);
    // The smaller claim is overtaken while it is queued, and the settle has nothing to pay out yet.
    answers.push(
      settle(claimBody([[channel, 7000n]])),
      settle(channel.refund(100_000n)),
      settle(settleBody(channel.payTo)),
    );
    await waitFor("the others to be queued", async () => (await rows("queued")).length === 2);
    await client.setAutomine(true);
    await client.mine({ blocks: 1 });

    const [claim, overtaken, refund, payout] = await Promise.all(answers);
    assert.deepEqual([overtaken.success, overtaken.transaction], [true, claim.transaction]);
    assert.deepEqual(
      [refund.amount, refund.extra.channelState.balance, payout.amount],
      ["91000", "9000", "9000"],
    );
    assert.deepEqual([await balanceOf(channel.payTo), await balanceOf(channel.payer)], [9000n, 91_000n]);
    assert.equal(await sent(), before + 3);
    const sql = "SELECT sum(claimed)::int FROM settlements WHERE pay_to = $1";
    assert.deepEqual(await stack.sql(sql, [channel.payTo.toLowerCase()]), [{ sum: 9000 }]);
  });

  test("deposits share transactions, as do claims, and one claim takes 100 channels", async () => {
    const [buyer, authorizer, payTo] = [
      await stack.evm.buyer(1_000_000n),
      newEvmAccount(),
      newEvmAccount().address,
    ];
    const channels = Array.from({ length: 100 }, () => newChannel(buyer, { authorizer, payTo }));
    const hashes = async (bodies: Json[]) =>
      new Set((await Promise.all(bodies.map((body) => succeeds(body)))).map(({ transaction }) => transaction))
        .size;

    assert.ok((await hashes(channels.map((channel) => channel.deposit(10_000n)))) < 50);
    await succeeds(claimBody(channels.map((channel) => [channel, 1000n])));
    assert.ok((await hashes(channels.slice(0, 20).map((channel) => claimBody([[channel, 3000n]])))) < 20);
    await succeeds(settleBody(payTo));
    assert.equal(await balanceOf(payTo), 140_000n);
  });

  test("a voucher in a form that the contract rejects is refused, but does not spoil a claim", async () => {
    const channel = await open();
    const withHighS = (signature: Hex) =>
      concat([
        slice(signature, 0, 32),
        toHex(CURVE_ORDER - BigInt(slice(signature, 32, 64)), { size: 32 }),
        signature.endsWith("1b") ? "0x1c" : "0x1b",
      ]);
    const [voucher, claim] = [channel.voucher(1000n), claimBody([[channel, 1000n]])];
    for (const signed of [voucher.paymentPayload.payload.voucher, claim.paymentPayload.payload.claims[0]])
      signed.signature = withHighS(signed.signature);

    assert.equal((await verify(voucher)).invalidReason, reason("voucher_signature"));
    await succeeds(claim);
    assert.equal((await stateOf(channel)).totalClaimed, 1000n);
  });

  test("a step that is not signed, covered or worth its gas is refused unsent", async () => {
    const channel = await open();
    const changed = (body: Json, change: (body: Json) => void) => {
      change(body);
      return body;
    };
    const ofOther = claimBody([[channel, 2000n]]).paymentPayload.payload.claimAuthorizerSignature;
    const claim = (change: (body: Json) => void) => changed(claimBody([[channel, 1000n]]), change);
    const before = await sent();
    for (const [body, expected] of [
      [
        claim((body) => Object.assign(body.paymentPayload.payload, { claimAuthorizerSignature: ofOther })),
        reason("claim_simulation_failed"),
      ],
      [
        claim((body) => delete body.paymentPayload.payload.claimAuthorizerSignature),
        reason("authorizer_address_mismatch"),
      ],
      [
        claim((body) => Object.assign(body.paymentRequirements, { payTo: channel.payer })),
        reason("receiver_mismatch"),
      ],
      [claimBody([[channel, 100_001n]]), reason("claim_simulation_failed")],
      [claimBody([[channel, 2000n, 1000n]]), reason("claim_simulation_failed")],
      [claimBody([[channel, 99n]]), "amount_below_minimum"],
      [claimBody(Array(201).fill([channel, 1000n])), "invalid_payload"],
      [channel.refund(1000n, { nonce: 1n }), reason("refund_simulation_failed")],
      [
        changed(channel.refund(1000n, { charged: 1000n }), ({ paymentPayload: { payload } }) =>
          payload.claims.push(payload.claims[0]),
        ),
        "invalid_payload",
      ],
      [channel.deposit(99n), "amount_below_minimum"],
      [channel.voucher(1000n), reason("payload_type")],
    ])
      assert.equal((await settle(body)).errorReason, expected);
    assert.equal(await sent(), before);
  });
});

describe("sellers", () => {
  test("only the seller that opened a channel with the node's key can use it", async () => {
    const [owner, other] = [await newSeller(node), await newSeller(node)];
    const channel = newChannel(await stack.evm.buyer(300_000n), DELEGATED);
    assert.equal((await node.post("/settle", channel.deposit(100_000n))).status, 403);
    assert.equal((await verify(channel.deposit(100_000n), owner)).isValid, true);
    assert.equal((await settle(channel.deposit(100_000n), other)).errorReason, "forbidden");
    await succeeds(channel.deposit(100_000n), owner);

    for (const stranger of [other, node]) {
      assert.equal((await verify(channel.voucher(1000n), stranger)).invalidReason, "forbidden");
      for (const body of [channel.deposit(100_000n), claimBody([[channel, 1000n]]), channel.refund(100_000n)])
        assert.equal((await settle(body, stranger)).errorReason, "forbidden");
    }
    assert.equal((await verify(channel.voucher(1000n), owner)).isValid, true);
    await succeeds(channel.refund(100_000n, { charged: 1000n }), owner);
    assert.equal(await balanceOf(channel.payer), 299_000n);
  });

  test("policies, budgets and the deny list apply to claims", async () => {
    const seller = await newSeller(node);
    const voucherSigner = newEvmAccount();
    const channel = await open({ voucherSigner }, seller);
    const claim = claimBody([[channel, 1000n]]);
    const before = await sent();

    await setPolicy([node], seller.name, { payTo: [channel.payer] });
    assert.equal((await settle(claim, seller)).errorReason, "forbidden");
    await setPolicy([node], seller.name, { dailyGasBudget: { "eip155:84532": "0.000000001" } });
    assert.equal((await settle(claim, seller)).errorReason, "gas_budget_exhausted");
    assert.equal((await verify(channel.voucher(1000n), seller)).invalidReason, "gas_budget_exhausted");
    assert.equal(await sent(), before);
    await setPolicy([node], seller.name, { minPrice: "0.001" });
    await succeeds(claim, seller);

    assert.ok(
      (await as(node, ADMIN_TOKEN).send("PUT", `/v1/denylist/${voucherSigner.address}`, {})).status < 300,
    );
    await caughtUp(node);
    const denied = await settle(claimBody([[channel, 2000n]]), seller);
    assert.equal(denied.errorReason, "address_denied");
    assert.match(denied.errorMessage, new RegExp(voucherSigner.address, "i"));
    assert.equal((await verify(channel.voucher(2000n), seller)).invalidReason, "address_denied");
  });

  test("records, webhooks, usage and metrics show each step, and only claims as revenue", async (t) => {
    const [seller, receiver] = [await newSeller(node), await startReceiver()];
    t.after(receiver.close);
    await seller.post("/v1/webhooks", { url: receiver.url, events: ["settlement.settled"] });
    const metrics = async () => [
      Math.round((await total([node], "volume_total")) * 1e6),
      Math.round((await total([node], "channel_volume_total", { step: "deposit" })) * 1e6),
      await total([node], "channel_steps_total"),
    ];
    const before = await metrics();
    const channel = await open({}, seller);
    for (const body of [
      claimBody([[channel, 3000n]]),
      channel.refund(100_000n, { charged: 5000n }),
      settleBody(channel.payTo),
    ])
      await succeeds(body, seller);

    const steps = [
      ["deposit", "100000", "0", [channel.id]],
      ["claim", "3000", "3000", [channel.id]],
      ["refund", "95000", "2000", [channel.id]],
      ["settle", "5000", "0", []],
    ];
    const brief = ({ step, amount, claimed, channels }: Json) => [step, amount, claimed, channels];
    const list = async (query = "") =>
      (await seller.get(`/v1/settlements${query}`)).body.settlements.reverse();
    const records = await list();
    assert.deepEqual(records.map(brief), steps);
    assert.ok(records.every(({ scheme }) => scheme === "batch-settlement"));
    assert.deepEqual((await list(`?channel=${channel.id}`)).map(brief), steps.slice(0, 3));
    assert.deepEqual((await list("?step=claim")).map(brief), [steps[1]]);
    assert.match(
      (await seller.get("/v1/settlements?format=csv")).text,
      new RegExp(`,refund,${channel.id},2000`),
    );

    await receiver.until(4);
    assert.deepEqual(receiver.received.map(({ body }) => brief(body.data)).sort(), steps.toSorted());

    const [today] = (await seller.get("/v1/usage")).body.usage;
    assert.deepEqual([today.volume[0].amount, today.volume[0].refunded], ["5000", "0"]);
    assert.deepEqual(
      today.channels.map(({ step, count, amount }) => [step, count, amount]).sort(),
      steps.map(([step, amount]) => [step, 1, amount]).sort(),
    );
    assert.deepEqual(
      (await metrics()).map((value, index) => value - before[index]),
      [5000, 100_000, 4],
    );
  });
});
