import {
  answerOf,
  type Call,
  type Evidence,
  isRepeatable,
  nameOf,
  type Payment,
  type Row,
  type Terms,
  type Transfer,
} from "./evidence.js";

/** All that is known of one payment. */
export interface Case extends Payment {
  transfers: Transfer[];
  orphaned: Transfer[];
  rows: Row[];
}

/** What a rule has against a payment, a wallet or a seller. */
export type Finding = [subject: string, problem: string];

const NOT_FINAL = ["settlement_pending", "duplicate_settlement"];

export const isPaid = ({ status }: Row) => status === "settled" || status === "finalized";

/** An answer that tells its caller that the payment is not being made. */
export function isRefusal(call: Call) {
  const answer = answerOf(call);
  return (
    answer !== undefined && answer.status < 500 && !answer.success && !NOT_FINAL.includes(answer.reason ?? "")
  );
}

export function groupBy<T>(items: T[], keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}

/** A transfer or row that matches no payment gets a case too, with no calls. */
export function casesOf({ payments, transfers, orphaned, rows }: Evidence): Case[] {
  const cases = new Map<string, Case>();
  function caseOf(terms: Terms) {
    const { network, payer, payTo, amount, twin } = terms;
    const blank = { seller: null, calls: [], transfers: [], orphaned: [], rows: [] };
    const found = cases.get(nameOf(terms)) ?? { network, payer, payTo, amount, twin, ...blank };
    cases.set(nameOf(terms), found);
    return found;
  }
  for (const payment of payments) Object.assign(caseOf(payment), payment);
  for (const transfer of transfers) caseOf(transfer).transfers.push(transfer);
  for (const transfer of orphaned) caseOf(transfer).orphaned.push(transfer);
  for (const row of rows) caseOf(row).rows.push(row);
  return [...cases.values()].filter((each) => !isRepeatable(each));
}

/** Applies a rule that judges one payment at a time. */
export const inEach = (cases: Case[], problemOf: (payment: Case) => string | undefined): Finding[] =>
  cases.flatMap((payment) => {
    const problem = problemOf(payment);
    return problem ? [[nameOf(payment), problem] as Finding] : [];
  });
