import assert from "node:assert/strict";
import { test } from "node:test";
import { audit } from "../chaos/auditor.js";
import type { Answer, Call, Evidence, Row, Transfer } from "../chaos/evidence.js";
import { failuresOf } from "../chaos/verdict.js";

const TERMS = { network: "eip155:84532", payer: "0xbuyer", payTo: "0xseller", amount: "1000" };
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
  ...changes,
});

type Changes = Partial<Evidence> & { calls?: Call[] };

/** By default one payment, asked for at 10 s, mined by 11 s and answered at 12 s. */
function evidence({ calls = [call(10, 12, PAID)], ...changes }: Changes = {}): Evidence {
  return {
    payments: [{ ...TERMS, calls }],
    transfers: [transfer()],
    orphaned: [],
    nonces: [{ wallet: "0xwallet", mined: 1, waiting: 0, taken: 1 }],
    kills: [],
    rows: [row()],
    openTransactions: [],
    ...changes,
  };
}

const reorged = { transfers: [], orphaned: [transfer()] };
const lostAnswer = (first: Call, changes?: Changes) => ({
  calls: [first, call(60, 61, DUPLICATE)],
  ...changes,
});
const killed = (replica: string, seconds: number) => ({ kills: [{ replica, at: seconds * 1000 }] });

const PLANTED: Record<string, Record<string, Changes>> = {
  true: {
    "a success with no transfer": { transfers: [] },
    "a success for another amount": { transfers: [transfer({ amount: "999", ours: false })] },
    "a success for another recipient": { transfers: [transfer({ payTo: "0xother", ours: false })] },
    "a success with the wrong hash": { calls: [call(10, 12, { ...PAID, transaction: "0xother" })] },
    "a success with a neighbour's log": { calls: [call(10, 12, { ...PAID, logIndex: 3 })] },
    "a reorged success that is not flagged": reorged,
    "a flag where there was no reorg": { transfers: [], rows: [row({ status: "failed", reorged: true })] },
  },
  once: {
    "two successes": { calls: [call(10, 12, PAID), call(10, 12, PAID, "all")] },
    "two transfers": { transfers: [transfer(), transfer({ logIndex: 3 })] },
  },
  final: {
    "money moved after a refusal": { calls: [call(8, 9, REFUSED), call(60, 61, PAID)] },
    "money moved after a withdrawal": { calls: [call(8, 9, no("settlement_timeout")), call(60, 61, PAID)] },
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
    "an undelivered success that cannot be collected": lostAnswer(call(10, 12, "hung up"), {
      rows: [row({ deliveredAt: null })],
    }),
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
      assert.deepEqual(
        violations.map((violation) => violation.rule),
        [rule],
      );
      assert.deepEqual(window, { crash: [], hangUp: [] });
    });

const INNOCENT: Record<string, Changes> = {
  "a plain success": {},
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
  function failures(changes: Changes, { felt = [true], crashes = [] as string[] } = {}) {
    const found = evidence(changes);
    const payments = found.payments.map((payment) => ({ ...payment, kind: "EIP-3009", sound: true }));
    const strikes = felt.map((tookEffect) => ({ tookEffect }));
    return failuresOf({ evidence: { ...found, payments }, strikes, crashes } as never, audit(found)).join();
  }
  assert.equal(failures({}), "");
  assert.match(failures({ calls: [call(8, 9, REFUSED)], transfers: [], rows: [] }), /^Only 0 of 1 sound/);
  assert.match(failures({}, { felt: [true, false] }), /^Only 1 of 2 faults/);
  assert.match(failures({}, { felt: [] }), /^Only 0 of 0 faults/);
  assert.match(failures({}, { crashes: ["api"] }), /^A replica ended by itself/);
  assert.match(failures({ calls: [call(8, 9, no("oops", 500)), call(10, 12, PAID)] }), /answered with 500/);
});
