import assert from "node:assert/strict";
import { test } from "node:test";
import { audit } from "../chaos/audit/auditor.js";
import { type Evidence, stepTerms } from "../chaos/audit/evidence.js";

const network = "eip155:84532";
const answered = (outcome: object) => ({ replica: "api", started: 1000, ended: 2000, outcome });
const success = (transaction: string) => answered({ status: 200, success: true, transaction });
const refusal = (reason: string) => answered({ status: 200, success: false, reason, transaction: "" });

/** A deposit of 100, a claim of 30, a settle of 30, and a refund of 50 that claims 10 more. */
function soundRun(): Evidence {
  const row = (step: string, subject: string, amount: bigint, claimed = "0") => ({
    ...stepTerms(network, step, subject, amount),
    ...{ id: step, status: "finalized", transaction: `0x${step}`, claimed, reorged: false, fee: "0" },
    ...{ seller: null, reason: null, createdAt: 1100, deliveredAt: 1900, history: [] },
  });
  const event = (step: string, subject: string, amount: bigint, transaction = `0x${step}`) => ({
    ...stepTerms(network, step, subject, amount),
    ...{ transaction, ours: true, minedBy: 1500 },
  });
  const payment = (step: string, amount: bigint) => ({
    ...stepTerms(network, step, "0xchannel", amount),
    ...{ seller: null, calls: [success(`0x${step}`)] },
  });
  const shop = {
    receiver: "0xseller",
    claims: [
      { totals: { "0xchannel": "30" }, calls: [success("0xclaim"), success("0xclaim"), success("")] },
      { totals: { "0xchannel": "40" }, calls: [success("0xrefund")] },
    ],
    settles: [{ calls: [success("0xsettle")] }, { calls: [refusal("settlement_timeout")] }],
    channels: [{ id: "0xchannel", claimed: "40", left: "10", spent: "50" }],
    received: "30",
    unsettled: "10",
  };
  return {
    payments: [payment("deposit", 100n), payment("refund", 50n)],
    transfers: [
      event("deposit", "0xchannel", 100n),
      event("claim", "0xchannel", 30n),
      event("settle", "0xseller", 30n),
      event("claim", "0xchannel", 10n, "0xrefund"),
      event("refund", "0xchannel", 50n),
    ],
    rows: [
      row("deposit", "0xchannel", 100n),
      row("claim", "0xseller", 30n, "30"),
      row("settle", "0xseller", 30n),
      row("refund", "0xchannel", 50n, "10"),
    ],
    shops: [shop],
    escrows: [{ network, balance: "20" }],
    ...{ orphaned: [], nonces: [], kills: [], openTransactions: [], sent: [], booked: [], losses: [] },
    ...{ spend: [], budgets: [], minimums: [] },
  } as Evidence;
}

function violationsAfter(plant: (evidence: Evidence) => unknown) {
  const evidence = soundRun();
  plant(evidence);
  return audit(evidence)
    .violations.map(({ rule, problem }) => `${rule}: ${problem}`)
    .join("\n");
}

const unmetClaim = ({ shops }: Evidence) =>
  shops[0].claims.push({ totals: { "0xchannel": "45" }, calls: [success("")] });
const refusedClaim = ({ shops }: Evidence) =>
  shops[0].claims[0].calls.push(refusal("claim_simulation_failed"));

const PLANTED: [string, (evidence: Evidence) => unknown, RegExp][] = [
  [
    "tokens that left a channel unbooked",
    ({ shops }) => Object.assign(shops[0].channels[0], { left: "9" }),
    /^channels: .*deposits come to 100, and claims, refunds and what is left to 99/m,
  ],
  ["a deposit booked twice", ({ rows }) => rows.push(rows[0]), /^channels: .*deposits come to 200/m],
  [
    "a deposit booked as revenue",
    ({ rows }) => Object.assign(rows[0], { claimed: "100" }),
    /^channels: .*claims come to 140, and the claims on chain to 40/m,
  ],
  [
    "a refund's claim left out",
    ({ rows }) => Object.assign(rows[3], { claimed: "0" }),
    /^channels: .*claims come to 30/m,
  ],
  [
    "a settle booked for too much",
    ({ rows }) => Object.assign(rows[2], { amount: "40" }),
    /^channels: .*settles come to 40/m,
  ],
  [
    "a seller owed too little",
    ({ shops }) => Object.assign(shops[0], { unsettled: "9" }),
    /^channels: .*has and is owed to 39/m,
  ],
  [
    "a buyer who lost more",
    ({ shops }) => Object.assign(shops[0].channels[0], { spent: "51" }),
    /^channels: .*buyers spent to 51/m,
  ],
  [
    "an escrow that is short",
    ({ escrows }) => Object.assign(escrows[0], { balance: "19" }),
    /^channels: it holds 19, and owes 20/m,
  ],
  [
    "a total that nobody asked for",
    ({ shops }) => shops[0].claims.pop(),
    /^channels: 40 was claimed .* nobody asked/m,
  ],
  ["a successful claim that is not on chain", unmetClaim, /^channels: a claim of 45 .* the chain has 40/m],
  [
    "a claim's success with another hash",
    ({ shops }) => shops[0].claims[0].calls.push(success("0xdeposit")),
    /^channels: a success names "0xdeposit"/m,
  ],
  [
    "a settle's success with no transaction",
    ({ shops }) => shops[0].settles[0].calls.push(success("")),
    /^channels: a success names ""/m,
  ],
  [
    "gas for a claim that changed nothing",
    ({ rows }) => rows.push({ ...rows[1], amount: "0", claimed: "0", fee: "7" }),
    /^channels: .*cost gas and moved nothing/m,
  ],
  ["a sound claim refused", refusedClaim, /^channels: a sound step was refused/m],
  [
    "a last settle that left some unpaid",
    ({ shops }) => shops[0].settles.pop(),
    /^channels: its last settle left 10/m,
  ],
  ["two successes for a deposit", ({ payments }) => payments[0].calls.push(success("0xdeposit")), /^once: /m],
  ["a refund made twice", ({ transfers }) => transfers.push(transfers[4]), /^once: /m],
  [
    "a claim left open",
    ({ rows }) => Object.assign(rows[1], { status: "settled" }),
    /^closed: row claim is settled/m,
  ],
];

test("a channel whose books balance has no violation, though its claim succeeded three times", () => {
  assert.equal(
    violationsAfter(() => {}),
    "",
  );
});

for (const [name, plant, expected] of PLANTED)
  test(`the auditor finds ${name}`, () => assert.match(violationsAfter(plant), expected));

test("a reorg excuses a refusal, and a lost claim only if the ledger flags it", () => {
  const afterReorg = (plant: (evidence: Evidence) => unknown, flagged = false) =>
    violationsAfter((evidence) => {
      plant(evidence);
      evidence.orphaned.push(evidence.transfers[1]);
      if (flagged) evidence.rows.push({ ...evidence.rows[1], status: "failed", reorged: true });
    });
  assert.equal(afterReorg(refusedClaim), "");
  assert.match(afterReorg(unmetClaim), /a claim of 45/);
  assert.equal(afterReorg(unmetClaim, true), "");
});
