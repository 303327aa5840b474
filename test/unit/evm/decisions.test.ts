import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { toEventSelector, toHex } from "viem";
import { judge, LAST_STRIKE } from "../../../src/evm/confirm/outcomes.js";
import { remedyFor } from "../../../src/evm/confirm/stuck.js";
import { firstOffer, outbids, raisedOffer } from "../../../src/evm/gas/fees.js";
import { TRANSFER_TOPIC, topic } from "../../../src/evm/logs.js";
import { eip3009 } from "../../../src/evm/schemes/eip3009/index.js";
import { planGroups } from "../../../src/evm/send/batches.js";
import { allot, preferSigning } from "../../../src/evm/send/capacity.js";
import { draftsOf } from "../../../src/evm/send/drafts.js";

const address = (n: number) => toHex(n, { size: 20 });
const asset = address(1);
const fees = { eip1559: true, minTip: 0n, maxFeePerGas: 1_000_000n };
const network = {
  blockTimeMs: 1000,
  fees,
  limits: { gasPerPayment: 1_000_000, gasPerTransaction: 15_000_000, feePerTransaction: 100_000n },
};

function queued(id: number, changes = {}) {
  const signed = { call: { to: asset, data: `0x${"11".repeat(292)}` }, hasCode: false, gas: 90_000 };
  const plain = { solo: false, sender: null, strikes: 0, createdAt: new Date(1000) };
  return { id, scheme: "exact", asset, key: `${asset}:${id}`, signed, ...plain, ...changes };
}
const plan = (settlements, rules) => planGroups(settlements, rules).map((group) => group.map(({ id }) => id));

test("batches keep the order of urgency, and leave out payments that must travel alone", () => {
  const coded = queued(5);
  coded.signed.hasCode = true;
  const settlements = [
    queued(1),
    queued(2, { solo: true }),
    queued(3),
    queued(4, { strikes: 1 }),
    coded,
    queued(6),
    queued(7),
  ];
  assert.deepEqual(plan(settlements, { batchSize: 3, dueIfBefore: Infinity }), [
    [1, 3, 6],
    [2],
    [4],
    [5],
    [7],
  ]);
});

test("only a batch that is neither full nor due waits for company", () => {
  const settlements = [queued(1), queued(2), queued(3), queued(4, { solo: true })];
  assert.deepEqual(plan(settlements, { batchSize: 2, dueIfBefore: 1000 }), [[1, 2], [4]]);
  assert.deepEqual(plan(settlements, { batchSize: 2, dueIfBefore: 1001 }), [[1, 2], [3], [4]]);
});

test("a batch stays under what nodes accept, and is cut to the gas that a wallet can pay for", () => {
  const settlements = Array.from({ length: 1000 }, (_, id) => queued(id));
  const [group] = planGroups(settlements, { batchSize: 1000, dueIfBefore: Infinity });
  const payments = group.map((settlement) => ({
    settlement,
    call: settlement.signed.call,
    gas: 90_000,
    callGas: 60_000,
  }));
  const [full] = draftsOf(payments, network, Infinity);
  assert.equal(full.payments.length, group.length);
  assert.ok(full.call.data.length / 2 < 128_000 && full.gas < 2 ** 24 && full.gas > group.length * 60_000);

  const [cut] = draftsOf(payments, network, 500_000);
  assert.ok(cut.gas <= 500_000);
  assert.deepEqual(cut.payments, payments.slice(0, 5));
});

test("a payment that its batch has left alone gets the gas that it needs cold", () => {
  const settlement = queued(1);
  const [{ gas }] = draftsOf(
    [{ settlement, call: settlement.signed.call, gas: 50_000, callGas: 25_000 }],
    network,
    Infinity,
  );
  assert.ok(gas > settlement.signed.gas);
});

test("payments that name a full wallet take no place from those that any wallet can send", () => {
  const capacities = [
    { address: "full", retired: false, slots: 0, funds: 1n },
    { address: "free", retired: false, slots: 1, funds: 1n },
    { address: "old", retired: true, slots: 1, funds: 1n },
  ];
  const groups = ["full", "full", null, null, "old"].map((sender, id) => [{ id, sender }]);
  assert.deepEqual(allot(groups, capacities), {
    placed: [groups[2], groups[4]],
    blocked: [groups[0], groups[1]],
  });
});

test("no offer passes the cap, and a raise that the cap leaves whole outbids the last", () => {
  const wei = fc.bigInt(0n, 2_000_000n);
  const market = fc.record({ base: wei, tip: wei });
  fc.assert(
    fc.property(market, market, fc.boolean(), (before, now, eip1559) => {
      const rules = { ...fees, eip1559 };
      const first = firstOffer(before, rules);
      const raised = raisedOffer(first, now, rules);
      for (const { maxFee, tip } of [first, raised]) assert.ok(tip <= maxFee && maxFee <= rules.maxFeePerGas);
      if (raised.maxFee < rules.maxFeePerGas) assert.ok(outbids(raised, first));
    }),
    { seed: 4022 },
  );
});

test("a stuck transaction is resent, repriced or cancelled by what holds it", () => {
  const market = { base: 100n, tip: 10n };
  const live = { status: "submitted", expiresAt: new Date(99_000) };
  const last = { at: 0, detail: { gas: 100, maxFee: "210", tip: "10" } };
  const remedy = (changes, at = market) =>
    remedyFor(
      { last, carried: [live], isFirst: true, balance: 10n ** 18n, now: 3000, ...changes },
      at,
      network,
    ).kind;

  assert.equal(remedy({}), "resend");
  assert.equal(remedy({}, { base: 300n, tip: 10n }), "reprice");
  assert.equal(remedy({ balance: 1n }, { base: 300n, tip: 10n }), "resend");
  assert.equal(remedy({ now: 10_000 }), "reprice");
  assert.equal(remedy({ now: 10_000, isFirst: false }), "resend");
  assert.equal(remedy({ now: 99_000 }), "cancel");
  assert.equal(remedy({ isStalled: true }), "cancel");
  assert.equal(remedy({ isStalled: true }, { base: 300n, tip: 10n }), "reprice");
  // At this price nodes would refuse it, so a batch makes way for smaller ones.
  assert.equal(remedy({ carried: [live, live] }, { base: 600n, tip: 10n }), "cancel");
  assert.equal(remedy({}, { base: 600n, tip: 10n }), "resend");
  assert.equal(remedy({ carried: [live, { ...live, status: "failed" }] }), "cancel");
});

test("a failed transaction counts against a payment as far as the payment can be its cause", () => {
  function strikes({ carried = [queued(1)], gasUsed = 50_000n, ...attempt }) {
    const transaction = { attempts: [{ hash: "0x1", detail: { gas: 100_000, maxFee: "1" }, ...attempt }] };
    const receipt = {
      hash: "0x1",
      reverted: !attempt.cancels,
      logs: [],
      gasUsed,
      gasPrice: 1n,
      rollupFee: 0n,
    };
    const rows = carried.map((each) => ({ ...each, payer: asset }));
    return judge({ network }, transaction, receipt, rows).outcomes[0].strikes;
  }
  const coded = queued(1);
  coded.signed.hasCode = true;
  assert.equal(strikes({}), LAST_STRIKE);
  assert.equal(strikes({ carried: [coded], gasUsed: 98_000n }), LAST_STRIKE);
  assert.equal(strikes({ gasUsed: 98_000n }), 1);
  assert.equal(strikes({ carried: [queued(1), queued(2)] }), 1);
  assert.equal(strikes({ cancels: true, refused: true }), 1);
  assert.equal(strikes({ cancels: true }), 0);
});

const payment = (nonce: number, changes = {}) => ({
  asset,
  payer: address(2),
  payTo: address(3),
  amount: 5n,
  nonce: toHex(nonce, { size: 32 }),
  ...changes,
});
const used = ({ asset, payer, nonce }) => ({
  address: asset,
  topics: [toEventSelector("AuthorizationUsed(address,bytes32)"), topic(payer), nonce],
});
const moved = ({ asset, payer, payTo, amount }) => ({
  address: asset,
  topics: [TRANSFER_TOPIC, topic(payer), topic(payTo)],
  data: toHex(amount, { size: 32 }),
});

test("a proof matches token, payer, recipient, value and nonce, and is given once", () => {
  const paid = payment(1);
  const logs = [used(paid), moved(paid)];
  for (const changes of [
    { asset: address(9) },
    { payer: address(9) },
    { payTo: address(9) },
    { amount: 6n },
  ]) {
    assert.equal(eip3009.proofs(logs, true)(payment(1, changes)), undefined);
  }
  const proofOf = eip3009.proofs(logs, true);
  assert.deepEqual([proofOf(payment(2)), proofOf(paid), proofOf(paid)], [undefined, logs[1], undefined]);
});

test("a token that logs the transfer first is read in its order, but a stranger cannot fake that order", () => {
  const [first, second] = [payment(1), payment(2)];
  const ours = [moved(first), used(first), moved(second), used(second)];
  const proofOf = eip3009.proofs(ours, true);
  assert.deepEqual([ours.indexOf(proofOf(first)), ours.indexOf(proofOf(second))], [0, 2]);

  const diverted = [moved(first), used(first), moved(payment(1, { payTo: address(9) }))];
  assert.equal(eip3009.proofs(diverted, false)(first), undefined);
});

test("the slots of a wallet whose signer fails go only to payments that name it, unless no wallet can sign", () => {
  const wallets = [
    { address: "down", retired: false, slots: 2, funds: 1n },
    { address: "full", retired: false, slots: 0, funds: 1n },
  ];
  const groups = [[{ sender: null }], [{ sender: "down" }]];
  const placed = (canSign) => allot(groups, preferSigning(wallets, canSign)).placed;
  assert.deepEqual(
    placed((wallet) => wallet === "full"),
    [groups[1]],
  );
  assert.deepEqual(
    placed(() => false),
    groups,
  );
});
