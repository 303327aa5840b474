import {
  answerOf,
  type Call,
  type Evidence,
  nameOf,
  type Payment,
  type Row,
  successesOf,
  type Terms,
  type Transfer,
} from "./evidence.js";

interface Violation {
  rule: "true" | "once" | "final" | "never lost" | "closed";
  subject: string;
  problem: string;
}

export interface Audit {
  violations: Violation[];
  /** Payments whose success was recorded as delivered, and whose answer was lost to a crash or a hang-up. */
  window: Record<"crash" | "hangUp", string[]>;
  /** Payments whose success a reorg took away for good, and which the ledger marks so. */
  flagged: string[];
}

/** All that is known of one payment. */
interface Case extends Payment {
  transfers: Transfer[];
  orphaned: Transfer[];
  rows: Row[];
}

/** A kill or hang-up explains a lost answer only if it came this close to the delivery. */
const WINDOW_MS = 2000;
const NOT_FINAL = ["settlement_pending", "duplicate_settlement"];

const isPaid = ({ status }: Row) => status === "settled" || status === "finalized";

function isRefusal(call: Call) {
  const answer = answerOf(call);
  return answer?.status === 200 && !answer.success && !NOT_FINAL.includes(answer.reason ?? "");
}

function untrueSuccess(payment: Case) {
  const { transfers, orphaned, rows } = payment;
  for (const { transaction, logIndex } of successesOf(payment)) {
    const proves = (each: Transfer) => each.transaction === transaction && each.logIndex === logIndex;
    if (transfers.some(proves)) continue;
    if (!orphaned.some(proves)) return `its success names ${transaction}, which never held its transfer`;
    if (transfers.length === 0 && !rows.some(({ reorged, status }) => reorged && status === "failed"))
      return "a reorg removed its transfer, which is neither back nor flagged";
  }
  return undefined;
}

function repeatedSuccess(payment: Case) {
  const { length } = successesOf(payment);
  if (length > 1) return `it got ${length} successes`;
  return payment.transfers.length > 1 ? `it was charged ${payment.transfers.length} times` : undefined;
}

/**
 * A refusal stands until the payment is asked for again. A call that overlaps it may have arrived after it,
 * and so counts, unless it was refused too or began only once the money had moved.
 */
function movedThoughRefused({ calls, transfers }: Case) {
  const asking = calls.filter((call) => !isRefusal(call));
  for (const { transaction, minedBy } of transfers.filter(({ ours }) => ours)) {
    const askedAgain = (refusal: Call) =>
      refusal.started < minedBy &&
      asking.some(({ started, ended }) => ended >= refusal.started && started < minedBy);
    const broken = calls.filter(isRefusal).find((refusal) => !askedAgain(refusal));
    if (broken) return `it was refused with ${answerOf(broken)?.reason}, yet moved in ${transaction}`;
  }
  return undefined;
}

function cutBy({ calls, rows }: Case, kills: Evidence["kills"]) {
  const deliveredAt = rows.find(isPaid)?.deliveredAt;
  if (!deliveredAt) return undefined;
  const isNear = (time: number) => Math.abs(time - deliveredAt) <= WINDOW_MS;
  const cut = calls.filter((call) => !answerOf(call) && call.started <= deliveredAt && isNear(call.ended));
  // A node that is alive must notice a hang-up that came before the delivery, and take the success back.
  if (cut.some(({ outcome, ended }) => outcome === "hung up" && ended >= deliveredAt)) return "hangUp";
  const wasKilled = (call: Call) =>
    kills.some(({ replica, at }) => replica === call.replica && at >= call.started && isNear(at));
  return cut.some(wasKilled) ? "crash" : undefined;
}

function unrecorded({ transfers, rows }: Case) {
  const missing = transfers.find(
    ({ ours, transaction }) => ours && !rows.some((row) => isPaid(row) && row.transaction === transaction),
  );
  return missing && `we moved it in ${missing.transaction}, which the ledger does not show`;
}

/** A run ends by asking for every success that nobody has, so one that could be collected has been. */
function isUncollected(payment: Case) {
  const paid = payment.transfers.some(({ ours }) => ours) || payment.rows.some(isPaid);
  return paid && successesOf(payment).length === 0;
}

function casesOf({ payments, transfers, orphaned, rows }: Evidence) {
  const cases = new Map<string, Case>();
  function caseOf({ network, payer, payTo, amount }: Terms) {
    const terms = { network, payer, payTo, amount };
    const found = cases.get(nameOf(terms)) ?? { ...terms, calls: [], transfers: [], orphaned: [], rows: [] };
    cases.set(nameOf(terms), found);
    return found;
  }
  for (const payment of payments) caseOf(payment).calls.push(...payment.calls);
  for (const transfer of transfers) caseOf(transfer).transfers.push(transfer);
  for (const transfer of orphaned) caseOf(transfer).orphaned.push(transfer);
  for (const row of rows) caseOf(row).rows.push(row);
  return cases;
}

/** Holds what the callers were told against what the chains show. */
export function audit(evidence: Evidence): Audit {
  const result: Audit = { violations: [], window: { crash: [], hangUp: [] }, flagged: [] };
  function report(rule: Violation["rule"], subject: string, problem: string | undefined) {
    if (problem) result.violations.push({ rule, subject, problem });
  }

  for (const [name, payment] of casesOf(evidence)) {
    const untrue = untrueSuccess(payment);
    report("true", name, untrue);
    if (!untrue && successesOf(payment).length > 0 && payment.transfers.length === 0)
      result.flagged.push(name);
    report("once", name, repeatedSuccess(payment));
    report("final", name, movedThoughRefused(payment));

    const missing = unrecorded(payment);
    report("never lost", name, missing);
    if (!missing && isUncollected(payment)) {
      const cause = cutBy(payment, evidence.kills);
      if (cause) result.window[cause].push(name);
      else report("never lost", name, "it was paid, and its success was neither received nor collectable");
    }

    for (const { id, status } of payment.rows)
      if (status !== "finalized" && status !== "failed") report("closed", name, `row ${id} is ${status}`);
  }

  for (const hash of evidence.openTransactions) report("closed", hash, "the transaction is still open");
  for (const { wallet, mined, waiting, taken } of evidence.nonces)
    if (waiting > 0 || taken > mined)
      report("closed", wallet, `${taken} nonces are taken, ${mined} mined, and ${waiting} in the mempool`);
  return result;
}
