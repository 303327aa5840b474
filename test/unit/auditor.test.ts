import assert from "node:assert/strict";
import { test } from "node:test";
import { audit } from "../chaos/audit/auditor.js";
import type {
  Answer,
  Booked,
  Call,
  Evidence,
  Payment,
  Row,
  Sent,
  Transfer,
} from "../chaos/audit/evidence.js";
import type { Tenth } from "../chaos/tenths.js";
import { failuresOf } from "../chaos/verdict.js";

const network = "eip155:84532";
const TERMS = { network, payer: "0xbuyer", payTo: "0xseller", amount: "1000" };
const PAID = { status: 200, success: true, transaction: "0xpaid", logIndex: 1 };
const no = (reason: string, status = 200): Answer => ({ status, success: false, reason, transaction: "" });
const REFUSED = no("insufficient_funds");
const DUPLICATE = no("duplicate_settlement");

/** Times are in seconds. */
const call = (started: number, ended: number, outcome: Call["outcome"], replica = "api"): Call => ({
  replica,
  started: started * 1000,
  ended: ended * 1000,
  outcome,
});
const transfer = (changes: Partial<Transfer> = {}): Transfer => ({
  ...TERMS,
  transaction: "0xpaid",
  logIndex: 1,
  ours: true,
  minedBy: 11_000,
  ...changes,
});
const row = (changes: Partial<Row> = {}): Row => ({
  ...TERMS,
  id: "1",
  status: "finalized",
  transaction: "0xpaid",
  reorged: false,
  deliveredAt: 11_500,
  seller: null,
  reason: null,
  fee: "0",
  createdAt: 10_100,
  history: [{ status: "settled", at: 11_400 }],
  ...changes,
});

type Changes = Partial<Evidence> & {
  calls?: Call[];
  payment?: Partial<Payment>;
  others?: Partial<Payment>[];
};

/** By default one payment, asked for at 10 s, mined by 11 s and answered at 12 s. */
function evidence({
  calls = [call(10, 12, PAID)],
  payment,
  others = [],
  ...changes
}: Changes = {}): Evidence {
  return {
    payments: [{ calls, ...payment }, ...others].map((each) => ({
      ...TERMS,
      seller: null,
      calls: [],
      ...each,
    })),
    transfers: [transfer()],
    orphaned: [],
    nonces: [{ wallet: "0xwallet", mined: 1, waiting: 0, taken: 1 }],
    kills: [],
    rows: [row()],
    openTransactions: [],
    sent: [],
    booked: [],
    losses: [],
    spend: [],
    budgets: [],
    minimums: [],
    shops: [],
    escrows: [],
    ...changes,
  };
}

const reorged = { transfers: [], orphaned: [transfer()] };
const lostAnswer = (first: Call, changes?: Changes) => ({
  calls: [first, call(60, 61, DUPLICATE)],
  ...changes,
});
const killed = (replica: string, seconds: number) => ({ kills: [{ replica, at: seconds * 1000 }] });

const keyed = (made: Call, idempotencyKey = "key"): Call => ({ ...made, idempotencyKey });
const strangers = (made: Call): Call => ({ ...made, byStranger: true });
const refused = (reason: string, payment: Partial<Payment>, status = 200): Changes => ({
  payment,
  calls: [call(10, 12, no(reason, status))],
  transfers: [],
  rows: [],
});

/** The node's transactions, a block and a second apart, on which the chain and the ledger agree. */
function books(...transactions: Partial<Sent & Booked>[]) {
  const all = transactions.map((changes, place) => ({
    ...{
      network,
      wallet: "0xwallet",
      hash: "0xpaid",
      fee: "0",
      gasPrice: "1",
      nonces: ["n1"],
      rowIds: ["1"],
    },
    ...{ height: place, createdAt: 10_200 + 1000 * place, bookedAt: 11_400 + 1000 * place },
    ...changes,
  }));
  const lost = String(all.reduce((sum, { fee }) => sum + Number(fee), 0));
  return { sent: all, booked: all, losses: [{ network, wallet: "0xwallet", lost }] };
}

/** The payment is acme's, and cost it `fee`. */
const costing = (fee: string, transactions: Partial<Sent & Booked>[] = [{ fee }]): Changes => ({
  ...books(...transactions),
  payment: { seller: "acme", sound: true },
  rows: [row({ seller: "acme", fee })],
  spend: [{ seller: "acme", network, fee }],
});
const filler = { hash: "0xfiller", fee: "21", nonces: [], rowIds: [] };
const budgets = [{ seller: "acme", network, fee: "100" }];
/** With a filler, to show the run's lowest price. */
const atTwiceThePrice = (fee: string, changes?: Partial<Booked>) => ({
  ...costing(fee, [filler, { fee, gasPrice: "2", ...changes }]),
  budgets,
});
/** It was in a batch that did not move it, and bears all of that fee. */
const inSpoiledBatch = (payment: Partial<Payment>): Changes => ({
  ...costing("150", [{ hash: "0xbatch", fee: "150", nonces: ["n1", "n2"], rowIds: ["1", "2"] }]),
  payment: { seller: "acme", ...payment },
  calls: [call(10, 12, no("settlement_timeout"))],
  transfers: [],
  rows: [row({ seller: "acme", fee: "150", status: "failed" })],
  budgets,
});
const revert = (hash: string, nonces = ["n1"]) => ({ hash, nonces });

const OTHER = { amount: "1001" };
/** A second payment is made and told as the first is, in the same transaction. */
const twoPaid = (first: Partial<Payment & Transfer>, second: Partial<Payment & Transfer>): Changes => ({
  payment: first,
  others: [{ ...second, calls: [call(10, 12, { ...PAID, logIndex: 3 })] }],
  transfers: [transfer(first), transfer({ ...second, logIndex: 3 })],
  rows: [row(first), row({ ...second, id: "2" })],
});
/** A saboteur's payment failed on chain at 11 s, and its next was admitted at `seconds`. */
const admittedAgain = (seconds: number): Changes => ({
  payment: { sabotaged: true },
  others: [{ ...OTHER, sabotaged: true }],
  rows: [
    row({ createdAt: seconds * 1000 }),
    row({
      ...OTHER,
      id: "2",
      status: "failed",
      reason: "invalid_exact_svm_transaction_failed",
      history: [{ status: "failed", at: 11_000 }],
    }),
  ],
});

const PLANTED: Record<string, Record<string, Changes>> = {
  true: {
    "a success with no transfer": { transfers: [] },
    "a success for another amount": { transfers: [transfer({ amount: "999", ours: false })] },
    "a success for another recipient": { transfers: [transfer({ payTo: "0xother", ours: false })] },
    "a success with the wrong hash": { calls: [call(10, 12, { ...PAID, transaction: "0xother" })] },
    "a success with a neighbour's log": { calls: [call(10, 12, { ...PAID, logIndex: 3 })] },
    "a success for the twin that was cancelled": {
      payment: { twin: "n1" },
      transfers: [transfer({ twin: "n2", ours: false })],
      rows: [row({ twin: "n1" })],
    },
    "a reorged success that is not flagged": reorged,
    "a flag where there was no reorg": { transfers: [], rows: [row({ status: "failed", reorged: true })] },
  },
  once: {
    "two successes": { calls: [call(10, 12, PAID), call(10, 12, PAID, "all")] },
    "two transfers": { transfers: [transfer(), transfer({ logIndex: 3 })] },
    "successes for two Idempotency-Keys": {
      calls: [keyed(call(10, 12, PAID)), keyed(call(13, 14, PAID), "other")],
    },
    "a keyed success given to a call without the key": {
      calls: [keyed(call(10, 12, PAID)), call(13, 14, PAID)],
    },
    "two charges under one payment-identifier": twoPaid({ identifier: "id" }, { ...OTHER, identifier: "id" }),
  },
  first: {
    "a stranger's success ahead of the admitting call": {
      calls: [call(10, 12, DUPLICATE), strangers(call(11, 12, PAID))],
    },
    "a stranger's success, however late, where the seller sent a key": {
      calls: [keyed(call(10, 11, "hung up")), strangers(call(11, 20, PAID))],
      rows: [row({ deliveredAt: 19_000 })],
    },
  },
  final: {
    "money moved after a refusal": { calls: [call(8, 9, REFUSED), call(60, 61, PAID)] },
    "money moved after a withdrawal": { calls: [call(8, 9, no("settlement_timeout")), call(60, 61, PAID)] },
    "money moved after a 429": { calls: [call(8, 9, no("gas_budget_exhausted", 429)), call(60, 61, PAID)] },
    "a refusal for money that had moved": { calls: [call(10, 14, PAID), call(12, 13, REFUSED)] },
    "money moved for a call abandoned before the refusal": {
      calls: [call(6, 7, "hung up"), call(8, 9, REFUSED), call(60, 61, PAID)],
    },
    "money moved when both of two overlapping calls were refused": {
      calls: [call(7, 9, REFUSED), call(8, 10, REFUSED), call(60, 61, PAID)],
    },
  },
  "never lost": {
    "a transfer that the ledger lacks": { rows: [] },
    "a transfer that the ledger calls failed": { rows: [row({ status: "failed" })] },
    "a transfer that nobody asked for": { transfers: [transfer(), transfer({ payTo: "0xthief" })] },
    "a success lost on a connection that held": lostAnswer(call(10, 12, no("database_unavailable", 503))),
    "a success lost with no kill": lostAnswer(call(10, 12, "connection lost")),
    "a success lost while another replica was killed": lostAnswer(
      call(10, 12, "connection lost"),
      killed("all", 12),
    ),
    "a success kept long before a kill": lostAnswer(call(10, 20, "connection lost"), killed("api", 20)),
    "a success kept long before a hang-up": lostAnswer(call(10, 20, "hung up")),
    "a success given to a caller that had hung up": lostAnswer(call(10, 11, "hung up")),
    "a success lost in spite of an Idempotency-Key": lostAnswer(keyed(call(10, 12, "hung up"))),
    "an undelivered success that cannot be collected": lostAnswer(call(10, 12, "hung up"), {
      rows: [row({ deliveredAt: null })],
    }),
  },
  fees: {
    "a wallet that lost more than the ledger has": { ...costing("80"), losses: books({ fee: "81" }).losses },
    "a fee that is booked as 0": { ...costing("0"), ...books({ fee: "80" }), booked: books({}).booked },
    "a transaction that the ledger lacks": {
      ...costing("80"),
      ...books({ fee: "80" }, filler),
      booked: books({ fee: "80" }).booked,
    },
    "a fee that is booked under another hash": {
      ...costing("80"),
      booked: books({ fee: "80", hash: "0xother" }).booked,
    },
    "shares that do not add up to the fee": costing("79", [{ fee: "80" }]),
    "a filler's fee that is charged to a seller": costing("101", [{ fee: "80" }, filler]),
    "a seller's total that is not its settlements'": {
      ...costing("80"),
      spend: [{ seller: "acme", network, fee: "160" }],
    },
    "a fee that is charged to another seller": {
      ...costing("80"),
      spend: [{ seller: null, network, fee: "80" }],
    },
  },
  budget: {
    "a spend over the budget at a steady price": { ...costing("101"), budgets },
    "a spend over the budget by more than the price rose": atTwiceThePrice("202"),
    "an admission after a high price had used up the budget": atTwiceThePrice("150", { bookedAt: 5000 }),
    "a sound payment's seller put over its budget by a spoiled batch": inSpoiledBatch({ sound: true }),
  },
  "not again": {
    "a payment that is sent again after it reverted alone": {
      payment: { nonce: "n1" },
      ...books(revert("0xa"), {}),
    },
    "a third try at deploying a wallet": {
      payment: { nonce: "n1", deploys: true },
      ...books(revert("0xa"), revert("0xb"), {}),
    },
    "a payer that is admitted right after it made a payment fail on chain": admittedAgain(15),
  },
  fair: {
    "a sound payer that is cooled down": refused("payer_cooling_down", { soundPayer: true }),
    "a cool-down of a sound payer that no caller saw": {
      payment: { soundPayer: true },
      rows: [row(), row({ id: "2", status: "failed", reason: "payer_cooling_down" })],
    },
    "a sound payment that fails with its batch": refused("invalid_exact_evm_transaction_failed", {
      sound: true,
    }),
    "a sound payment that is refused for another seller's budget": {
      ...refused("gas_budget_exhausted", { sound: true, seller: "other" }, 429),
      budgets,
    },
    "a live payment that is called expired": refused("invalid_exact_svm_blockhash_expired", {
      sound: true,
      expired: false,
    }),
    "a refusal for a minimum that was raised only later": {
      ...refused("amount_below_minimum", { sound: true }),
      minimums: [{ at: 13_000, amount: "1001" }],
    },
  },
  closed: {
    "a queued row": { rows: [row(), row({ id: "2", status: "queued" })] },
    "a row that never became final": { rows: [row({ status: "settled" })] },
    "an open transaction": { openTransactions: ["0xstuck"] },
    "a nonce that was taken and never mined": {
      nonces: [{ wallet: "0xwallet", mined: 1, waiting: 0, taken: 2 }],
    },
    "a transaction left in the mempool": { nonces: [{ wallet: "0xwallet", mined: 1, waiting: 1, taken: 1 }] },
  },
};

for (const [rule, cases] of Object.entries(PLANTED))
  for (const [name, changes] of Object.entries(cases))
    test(`the auditor catches ${name}`, () => {
      const { violations, window } = audit(evidence(changes));
      assert.deepEqual([...new Set(violations.map((violation) => violation.rule))], [rule]);
      assert.deepEqual(window, { crash: [], hangUp: [] });
    });

const INNOCENT: Record<string, Changes> = {
  "a plain success": {},
  "a success that is replayed to its Idempotency-Key": {
    calls: [keyed(call(10, 12, PAID)), keyed(call(13, 14, PAID))],
  },
  "twins that are both paid": twoPaid({ twin: "n1" }, { twin: "n2" }),
  "two payments with their own identifiers": twoPaid({ identifier: "a" }, { ...OTHER, identifier: "b" }),
  "a stranger's success after the admitting call had left": {
    calls: [call(10, 11, "hung up"), strangers(call(10.5, 12, PAID))],
  },
  "a stranger's success after the admitting call's head start": {
    calls: [call(10, 15, DUPLICATE), strangers(call(11, 14, PAID))],
    rows: [row({ deliveredAt: 13_500 })],
  },
  "a filler's fee that falls to no seller": costing("80", [{ fee: "80" }, filler]),
  "a spend of exactly the budget": { ...costing("100"), budgets },
  "a spend over the budget by as much as the price rose": atTwiceThePrice("200"),
  "a spend over the budget for a batch that the seller's payment spoiled": inSpoiledBatch({}),
  "a try alone after a batch failed to move the payment": {
    payment: { nonce: "n1" },
    ...books(revert("0xa", ["n1", "n2"]), {}),
  },
  "a second try at deploying a wallet": {
    payment: { nonce: "n1", deploys: true },
    ...books(revert("0xa"), {}),
  },
  "a payer that is admitted after its cool-down": admittedAgain(75),
  "a cool-down of a payer that misbehaves": refused("payer_cooling_down", {}),
  "a sound payment that its own seller's budget stops": {
    ...refused("gas_budget_exhausted", { sound: true, seller: "acme" }, 429),
    budgets,
  },
  "a sound payment whose time ran out": refused("invalid_exact_svm_blockhash_expired", {
    sound: true,
    expired: true,
  }),
  "a sound payment under a raised minimum": {
    ...refused("amount_below_minimum", { sound: true }),
    minimums: [{ at: 9000, amount: "1001" }],
  },
  "answers that are not final": {
    calls: [
      call(7, 8, no("settlement_pending")),
      call(8, 9, no("rpc_unavailable", 503)),
      call(9, 10, DUPLICATE),
      call(60, 61, PAID),
    ],
  },
  "a refused payment that was asked for again": { calls: [call(8, 9, REFUSED), call(10, 12, PAID)] },
  "a refusal that overlaps the call that paid": { calls: [call(7, 12, PAID), call(8, 9, REFUSED)] },
  "a refused payment that a stranger landed": {
    calls: [call(8, 9, REFUSED)],
    transfers: [transfer({ ours: false })],
    rows: [],
  },
  "a reorged transfer that was made again": {
    orphaned: [transfer()],
    transfers: [transfer({ transaction: "0xagain" })],
    rows: [row({ transaction: "0xagain", reorged: true })],
  },
};

for (const [name, changes] of Object.entries(INNOCENT))
  test(`the auditor accepts ${name}`, () => {
    assert.deepEqual(audit(evidence(changes)), {
      violations: [],
      window: { crash: [], hangUp: [] },
      flagged: [],
    });
  });

test("flagged reorgs, and answers lost to a kill or a hang-up, are each counted apart", () => {
  function counts(changes: Changes) {
    const { violations, flagged, window } = audit(evidence(changes));
    return [violations, flagged, window.crash, window.hangUp].map(({ length }) => length);
  }
  assert.deepEqual(counts({ ...reorged, rows: [row({ status: "failed", reorged: true })] }), [0, 1, 0, 0]);
  assert.deepEqual(counts(lostAnswer(call(10, 12, "connection lost"), killed("api", 12))), [0, 0, 1, 0]);
  assert.deepEqual(counts(lostAnswer(call(10, 12, "hung up"))), [0, 0, 0, 1]);
});

test("a run with no violation still fails if it proved too little, or a node fell over", () => {
  function failures(changes: Changes, { felt = [true], unfelt = 0, crashes = [] as string[] } = {}) {
    const found = evidence(changes);
    const payments = found.payments.map((payment) => ({ ...payment, kind: "EIP-3009", sound: true }));
    const strikes = [
      ...felt.map((tookEffect) => ({ name: "kill", tookEffect })),
      ...Array(unfelt).fill({ name: "delays", tookEffect: false }),
    ];
    const run = {
      settings: { payments: payments.length },
      evidence: { ...found, payments },
      strikes,
      crashes,
    };
    return failuresOf(run as never, audit(found)).join();
  }
  assert.equal(failures({}), "");
  assert.match(failures(refused("settlement_timeout", {})), /^Only 0 of 1 sound/);
  assert.match(
    failures({ ...refused("gas_budget_exhausted", { seller: "acme" }, 429), budgets }),
    /^No sound payment/,
  );
  assert.match(
    failures({ calls: [call(8, 9, no("rate_limited", 429)), call(10, 12, PAID)] }),
    /answered with 429/,
  );
  const many = Array.from({ length: 2000 }, (_, index) => ({ amount: String(2000 + index) }));
  assert.match(failures({ others: many }), /No payment met the case "Stopped by a budget in use"/);
  assert.match(failures({}, { felt: [true, false] }), /^Only 1 of 2 faults/);
  assert.match(failures({}, { felt: [] }), /^Only 0 of 0 faults/);
  const felt = Array(20).fill(true);
  assert.equal(failures({}, { felt, unfelt: 4 }), "");
  assert.equal(failures({}, { felt, unfelt: 5 }), 'The fault "delays" took no effect in 5 strikes');
  assert.match(failures({}, { crashes: ["api"] }), /^A replica ended by itself/);
  assert.match(failures({ calls: [call(8, 9, no("oops", 500)), call(10, 12, PAID)] }), /answered with 500/);
});

test("a long run fails unless memory and time per payment are flat from its first tenth to its last", () => {
  const steady: Tenth = {
    memoryMb: { all: 200, api: 200 },
    elapsedMs: 10,
    cpuMs: 8,
    harnessCpuMs: 3,
    waitMs: 400,
  };
  function failures(last: Partial<Tenth>, payments = 100_000) {
    const found = evidence({ payment: { sound: true } });
    const tenths = [...Array(9).fill(steady), { ...steady, ...last }];
    const run = {
      settings: { payments },
      evidence: found,
      strikes: [{ tookEffect: true }],
      tenths,
      crashes: [],
    };
    return failuresOf(run as never, audit(found)).join();
  }
  assert.equal(failures({ memoryMb: { all: 240, api: 300 }, elapsedMs: 14, cpuMs: 11, waitMs: 550 }), "");
  assert.match(
    failures({ memoryMb: { all: 260 } }),
    /^Memory of the replica "all" is not flat: 200.0 .* 260.0/,
  );
  assert.match(failures({ memoryMb: {} }), /^Memory of the replica "all" is not flat/);
  assert.match(failures({ elapsedMs: 16 }), /^Elapsed time per payment is not flat/);
  assert.match(failures({ cpuMs: 13 }), /^CPU time per payment is not flat/);
  assert.match(failures({ waitMs: 650 }), /^The wait for a success is not flat/);
  assert.equal(failures({ cpuMs: 13 }, 10_000), "");
});
