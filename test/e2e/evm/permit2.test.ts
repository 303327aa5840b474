import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { PERMIT2_ADDRESS, x402ExactPermit2ProxyAddress, x402UptoPermit2ProxyAddress } from "@x402/evm";
import { parseSignature } from "viem";
import { MULTICALL3 } from "../../../src/evm/multicall.js";
import { transact } from "../../support/evm/contracts.js";
import { newEvmAccount } from "../../support/evm/payment.js";
import { approvePermit2, invalidateNonce, signPermit2Payment as pay } from "../../support/evm/permit2.js";
import { type Permit2Scene, startPermit2Scene } from "../../support/evm/permit2-scene.js";

let scene: Permit2Scene;

before(async () => {
  scene = await startPermit2Scene();
});
after(() => scene.stack.close());

const BY_PERMIT2 = { assetTransferMethod: "permit2" };
const outcomes = (answers) => answers.map(({ errorReason }) => errorReason ?? "paid");
const received = (payments) => Promise.all(payments.map(({ payTo }) => scene.evm.balanceOf(payTo)));
const inSeconds = (seconds: number) => BigInt(Math.floor(Date.now() / 1000) + seconds);

test("the official buyer pays the official seller in a token that has no EIP-3009", async () => {
  const { token } = scene;
  const buyer = await scene.approvedBuyer({ asset: token });
  const { served, payTo, answer } = await scene.buy(buyer, {
    price: { asset: token, amount: "7000", extra: BY_PERMIT2 },
  });
  assert.ok(served);
  assert.equal((await scene.receiptOf(answer)).to, x402ExactPermit2ProxyAddress.toLowerCase());
  assert.equal(await scene.tokenBalance(payTo), 7000n);
  assert.equal(await scene.tokenBalance(buyer.address), 99_993_000n);
});

test("with eip2612GasSponsoring a buyer with no gas and no approval pays, again and again", async () => {
  const buyer = await scene.evm.buyer(20_000n);
  for (const left of [10_000n, 0n]) {
    const { served, payTo } = await scene.buy(buyer, { extra: BY_PERMIT2, sponsored: true });
    assert.ok(served);
    assert.equal(await scene.evm.balanceOf(payTo), 10_000n);
    assert.equal(await scene.evm.balanceOf(buyer.address), left);
  }
  assert.equal(await scene.client.getBalance(buyer), 0n);
});

test("an approved buyer needs no permit where one is offered, and one that is not gets 412", async () => {
  const paid = await scene.buy(await scene.approvedBuyer(), { extra: BY_PERMIT2, sponsored: true });
  assert.equal(await scene.evm.balanceOf(paid.payTo), 10_000n);
  const refused = await scene.buy(await scene.evm.buyer(), { extra: BY_PERMIT2 });
  assert.deepEqual([refused.status, refused.served], [412, false]);
});

test("a payment that departs from the terms is refused by name, at no cost", async () => {
  const buyer = await scene.approvedBuyer();
  const other = scene.evm.newAddress();
  const cases = {
    invalid_permit2_spender: pay(buyer, { spender: x402UptoPermit2ProxyAddress }),
    invalid_permit2_recipient_mismatch: pay(buyer, { requirements: { payTo: other } }),
    permit2_token_mismatch: pay(buyer, { requirements: { asset: scene.token } }),
    permit2_amount_mismatch: pay(buyer, { requirements: { amount: "9999" } }),
    invalid_permit2_signature: pay({ ...newEvmAccount(), address: buyer.address }),
    permit2_deadline_expired: pay(buyer, { deadline: inSeconds(2) }),
    permit2_not_yet_valid: pay(buyer, { validAfter: inSeconds(300) }),
    permit2_simulation_failed: pay(buyer, { payTo: `0x${"0".repeat(40)}` }),
    permit2_allowance_required: pay(await scene.approvedBuyer({ allowance: 9999n })),
    insufficient_funds: pay(buyer, { amount: 100_000_001n }),
    amount_below_minimum: pay(buyer, { amount: 99n }),
    unsupported_asset: pay(buyer, { asset: other }),
  };
  for (const [reason, { body }] of Object.entries(cases)) await scene.assertRefused(body, reason);
  assert.equal(await scene.evm.balanceOf(buyer.address), 100_000_000n);
});

test("a permit that is not for this payment is refused by name", async () => {
  const buyer = await scene.evm.buyer();
  const other = scene.evm.newAddress();
  for (const [reason, change] of [
    ["eip2612_from_mismatch", { from: other }],
    ["eip2612_asset_mismatch", { asset: other }],
    ["eip2612_spender_not_permit2", { spender: other }],
    ["permit2_2612_amount_mismatch", { amount: "10001" }],
    ["invalid_eip2612_extension_format", { nonce: "soon" }],
    ["invalid_eip2612_extension_format", { signature: "0x1234" }],
    ["permit2_deadline_expired", { deadline: "1" }],
    ["permit2_allowance_required", { signature: pay(newEvmAccount(), { permit: true }).permit.signature }],
  ] as const) {
    const { body } = pay(buyer, { permit: true });
    Object.assign(body.paymentPayload.extensions.eip2612GasSponsoring.info, change);
    await scene.assertRefused(body, reason);
  }
});

test("signatures with a v of 0 or 1, and a nonce in hex, are the same payment", async () => {
  const { body, nonce, payTo } = pay(await scene.evm.buyer(), { permit: true });
  const reencoded = structuredClone(body);
  const { payload, extensions } = reencoded.paymentPayload;
  for (const part of [payload, extensions.eip2612GasSponsoring.info])
    part.signature = `${part.signature.slice(0, -2)}0${parseSignature(part.signature).yParity}`;
  payload.permit2Authorization.nonce = `0x${nonce.toString(16)}`;
  assert.deepEqual(outcomes([await scene.settle(reencoded), await scene.settle(body)]), [
    "paid",
    "duplicate_settlement",
  ]);
  assert.equal(await scene.evm.balanceOf(payTo), 10_000n);
});

test("payments in two tokens, with and without permits, share a transaction and each has its own log", async () => {
  const { token, evm } = scene;
  const payTo = evm.newAddress();
  const [twice, holder] = [await scene.approvedBuyer(), await scene.approvedBuyer({ asset: token })];
  const payments = [
    ...(await evm.buyers(6)).map((buyer) => pay(buyer, { payTo, permit: true })),
    ...[0n, 1n].flatMap((nonce) => [
      pay(twice, { payTo, nonce, amount: 9000n + 2000n * nonce }),
      pay(holder, { payTo, nonce, amount: 9000n + 2000n * nonce, asset: token }),
    ]),
  ];
  const answers = await scene.settleTogether(payments.map(({ body }) => body));
  assert.deepEqual([await evm.balanceOf(payTo), await scene.tokenBalance(payTo)], [80_000n, 20_000n]);
  assert.equal(new Set(answers.map(({ transaction }) => transaction)).size, 1);
  assert.equal(new Set(answers.map(({ extra }) => extra.logIndex)).size, 10);
  const { to, logs } = await scene.receiptOf(answers[0]);
  assert.equal(to, MULTICALL3);
  for (const [index, { extra }] of answers.entries())
    assert.equal(BigInt(logs[extra.logIndex].topics[1]), BigInt(payments[index].payer));
});

test("a neighbour that withdraws its approval after the last simulation fails alone", async () => {
  const payments = [];
  for (let made = 0; made < 3; made++) payments.push(pay(await scene.approvedBuyer()));
  scene.aroundNextSend(() => approvePermit2(scene.client, payments[1].payer, 0n));
  const answers = await scene.settleTogether(payments.map(({ body }) => body));
  assert.deepEqual(outcomes(answers), ["paid", "permit2_allowance_required", "paid"]);
  assert.equal(answers[0].transaction, answers[2].transaction);
  assert.deepEqual(await received(payments), [10_000n, 0n, 10_000n]);
});

test("a payment that a stranger sends first is a success, with the stranger's hash", async () => {
  const [queued, sent] = (await scene.evm.buyers(2)).map((buyer) => pay(buyer, { permit: true }));
  const [first] = await scene.settleTogether([queued.body], () => scene.asStranger(queued.call()));
  scene.aroundNextSend(() => scene.asStranger(sent.call()));
  for (const answer of [first, await scene.settle(sent.body)]) {
    const { from, status } = await scene.receiptOf(answer);
    assert.equal(status, "success");
    assert.ok(scene.evm.wallets.every(({ address }) => address.toLowerCase() !== from));
  }
  assert.deepEqual(await received([queued, sent]), [10_000n, 10_000n]);
});

test("a nonce that was spent or invalidated before admission is a refusal", async () => {
  const buyer = await scene.approvedBuyer();
  const [spent, invalidated, beside] = [254n, 255n, 256n].map((nonce) => pay(buyer, { nonce }));
  await scene.asStranger(spent.call());
  await invalidateNonce(scene.client, invalidated);
  for (const { body } of [spent, invalidated]) await scene.assertRefused(body, "permit2_invalid_nonce");
  assert.equal((await scene.verify(beside.body)).isValid, true);
});

test("a payment whose nonce is invalidated is not credited with a transfer that looks the same", async () => {
  const { client, evm } = scene;
  const [buyer, payTo] = [await scene.approvedBuyer(), evm.newAddress()];
  // The nonce 0 is in the input of nearly any transaction.
  const [cancelled, twin, elsewhere, quoting] = [0n, 1n, 2n, 3n].map((nonce) => pay(buyer, { payTo, nonce }));
  const neighbour = pay(await scene.approvedBuyer());
  scene.aroundNextSend(async () => {
    await invalidateNonce(client, cancelled);
    await transact(client, evm.asset, "transfer(address, uint256)", [payTo, 10_000n], buyer.address);
    await scene.asStranger(elsewhere.call());
    await scene.asStranger({
      ...quoting.call(),
      data: `${quoting.call().data}${cancelled.call().data.slice(2)}`,
    });
  });
  const answers = await scene.settleTogether([cancelled.body, twin.body, neighbour.body]);
  assert.deepEqual(outcomes(answers), ["permit2_invalid_nonce", "paid", "paid"]);
  assert.deepEqual(await received([twin, neighbour]), [40_000n, 10_000n]);
});

test("a permit that somebody else has already submitted still pays", async () => {
  const { body, permit, payer, payTo } = pay(await scene.evm.buyer(), { permit: true });
  const { r, s, v } = parseSignature(permit.signature);
  const args = [payer, PERMIT2_ADDRESS, permit.value, permit.deadline, Number(v), r, s];
  const signature = "permit(address, address, uint256, uint256, uint8, bytes32, bytes32)";
  scene.aroundNextSend(() => transact(scene.client, scene.evm.asset, signature, args));
  assert.equal((await scene.settle(body)).success, true);
  assert.equal(await scene.evm.balanceOf(payTo), 10_000n);
});

test("of payments signed against one permit nonce or one allowance, those covered are paid and no other is sent", async () => {
  for (const [buyer, options, covered] of [
    [await scene.evm.buyer(), { permit: true }, 1],
    [await scene.approvedBuyer({ allowance: 25_000n }), {}, 2],
  ] as const) {
    const before = await scene.sent();
    const copies = Array.from({ length: 6 }, () => scene.node.post("/solo/settle", pay(buyer, options).body));
    assert.deepEqual(outcomes((await Promise.all(copies)).map(({ body }) => body)).sort(), [
      ...Array(covered).fill("paid"),
      ...Array(6 - covered).fill("permit2_allowance_required"),
    ]);
    assert.equal(await scene.sent(), before + covered);
    assert.equal(await scene.evm.balanceOf(buyer.address), 100_000_000n - BigInt(covered) * 10_000n);
  }
});

test("a payer's EIP-3009 payments do not count against its allowance", async () => {
  const buyer = await scene.evm.buyer(20_000n);
  await scene.settleTogether([scene.evm.pay(buyer).body], async () => {
    assert.equal((await scene.verify(pay(buyer, { permit: true }).body)).isValid, true);
    const tooMuch = await scene.verify(pay(buyer, { permit: true, amount: 10_001n }).body);
    assert.equal(tooMuch.invalidReason, "insufficient_funds");
  });
});

test("a token that takes a fee is refused before it moves, and is no success if the fee starts later", async () => {
  const { client, token, evm } = scene;
  const setFee = (fee: bigint) => transact(client, token, "setFee(uint256)", [fee]);
  const buyer = await scene.approvedBuyer({ asset: token });
  await setFee(25n);
  for (const facilitator of [undefined, evm.wallets[1].address]) {
    const { body } = pay(buyer, { asset: token, facilitator });
    assert.match(await scene.assertRefused(body, "unsupported_asset"), /would receive 9975 of 10000/);
  }
  await setFee(0n);
  const { body, payTo } = pay(buyer, { asset: token });
  scene.aroundNextSend(() => setFee(25n));
  assert.equal((await scene.settle(body)).errorReason, "permit2_invalid_nonce");
  assert.equal(await scene.tokenBalance(payTo), 9975n);
});

test("a token that gives no balance for payTo is refused, since it could hide a fee", async () => {
  const { client, token } = scene;
  const buyer = await scene.approvedBuyer({ asset: token });
  for (const reverts of [false, true]) {
    const { body, payTo } = pay(buyer, { asset: token });
    await transact(client, token, "hide(address, bool)", [payTo, reverts]);
    assert.match(await scene.assertRefused(body, "unsupported_asset"), /gives no balance for payTo/);
  }
});

test("what needs a missing contract is left out of /supported, and is an unsupported scheme", async () => {
  const { client, evm, stack } = scene;
  const offered = async (node) => {
    const { kinds, extensions } = (await node.get("/supported")).body;
    const schemes = kinds.map(({ scheme, x402Version }) => `${scheme} v${x402Version}`).sort();
    return [...schemes, ...extensions.filter((name) => name.endsWith("Sponsoring"))];
  };
  assert.deepEqual(await offered(scene.node), ["exact v1", "exact v2", "upto v2", "eip2612GasSponsoring"]);

  const buyer = await scene.approvedBuyer();
  const bytecode = await client.getCode({ address: PERMIT2_ADDRESS });
  await client.setCode({ address: PERMIT2_ADDRESS, bytecode: "0x" });
  const bare = await stack.startNode({ role: "api" });
  await client.setCode({ address: PERMIT2_ADDRESS, bytecode });
  assert.deepEqual(await offered(bare), ["exact v1", "exact v2"]);
  for (const facilitator of [undefined, evm.wallets[1].address]) {
    const answer = await bare.post("/settle", pay(buyer, { facilitator }).body);
    assert.equal(answer.body.errorReason, "unsupported_scheme");
  }

  const assets = [{ address: scene.token, symbol: "TOKEN", decimals: 6, eip3009: false }];
  const permit2Only = await stack.startNode({ role: "api", chains: { "base-sepolia": { assets } } });
  assert.deepEqual(await offered(permit2Only), ["exact v2", "upto v2"]);
  const byEip3009 = evm.pay(buyer, { requirements: { asset: scene.token } }).body;
  assert.match(await scene.assertRefused(byEip3009, "unsupported_asset"), /assetTransferMethod/);

  const delegated = pay(buyer, { requirements: { extra: { assetTransferMethod: "erc7710" } } }).body;
  delegated.paymentPayload.payload = { delegator: buyer.address };
  assert.match(await scene.assertRefused(delegated, "unsupported_scheme"), /erc7710/);
});
