// The rule "channels". Deposits and refunds also come under the rules for payments.
import { type Finding, groupBy, isPaid, isRefusal } from "./cases.js";
import {
  answerOf,
  type Call,
  type Evidence,
  type Row,
  type Shop,
  successesOf,
  type Transfer,
} from "./evidence.js";

/** All that is known of one shop. */
interface Books extends Shop {
  rows: Row[];
  transfers: Transfer[];
  orphaned: Transfer[];
  minimums: Evidence["minimums"];
}

const NOTHING_TO_SETTLE = "invalid_batch_settlement_evm_nothing_to_settle";

const sum = (amounts: (string | null | undefined)[]) =>
  amounts.reduce((total, amount) => total + BigInt(amount ?? 0), 0n);

/** The ledger's sums must account for every token, wherever the chain shows it. */
function imbalances({ rows, channels, received, unsettled }: Books) {
  const paid = rows.filter(isPaid);
  const booked = (step: string) =>
    sum(paid.filter(({ payTo }) => payTo === step).map(({ amount }) => amount));
  const onChain = (field: "claimed" | "left" | "spent") => sum(channels.map((channel) => channel[field]));
  const [deposits, refunds, claims] = [
    booked("deposit"),
    booked("refund"),
    sum(paid.map(({ claimed }) => claimed)),
  ];
  const equations: [string, bigint, string, bigint][] = [
    ["deposits", deposits, "claims, refunds and what is left", claims + refunds + onChain("left")],
    ["claims", claims, "the claims on chain", onChain("claimed")],
    ["claims", claims, "what the seller has and is owed", sum([received, unsettled])],
    ["settles", booked("settle"), "what the seller has", BigInt(received)],
    ["deposits less refunds", deposits - refunds, "what the buyers spent", onChain("spent")],
  ];
  return equations
    .filter(([, ours, , theirs]) => ours !== theirs)
    .map(([what, ours, other, theirs]) => `the ledger's ${what} come to ${ours}, and ${other} to ${theirs}`);
}

/** No channel gives up more than the seller asked for, nor less than it was told. */
function wrongClaims({ channels, claims, rows }: Books) {
  const flagged = rows.some(({ reorged, status }) => reorged && status === "failed");
  return channels.flatMap(({ id, claimed }) => {
    const totalsOf = (some: Shop["claims"]) => some.map(({ totals }) => BigInt(totals[id] ?? 0));
    if (![0n, ...totalsOf(claims)].includes(BigInt(claimed)))
      return `${claimed} was claimed from ${id}, which nobody asked for`;
    const told = totalsOf(claims.filter((claim) => successesOf(claim).length > 0));
    const missed = !flagged && told.find((total) => total > BigInt(claimed));
    return missed ? `a claim of ${missed} from ${id} succeeded, and the chain has ${claimed}` : [];
  });
}

/** A claim that changes nothing may succeed without a transaction. */
function untrueSuccesses({ claims, settles, transfers, orphaned }: Books) {
  const heldBy = (...steps: string[]) =>
    [...transfers, ...orphaned]
      .filter(({ payTo }) => steps.includes(payTo))
      .map(({ transaction }) => transaction);
  const untrue = (asked: Shop["settles"], known: string[]) =>
    asked.flatMap(successesOf).filter(({ transaction }) => !known.includes(transaction));
  return [...untrue(claims, ["", ...heldBy("claim", "refund")]), ...untrue(settles, heldBy("settle"))].map(
    ({ transaction }) => `a success names "${transaction}", which never held that step`,
  );
}

/** Only a reorg excuses these, since it can change the order of the steps. */
function wastedOrRefused({ rows, claims, settles, unsettled, orphaned, minimums }: Books) {
  if (orphaned.length > 0) return [];
  // A keyless step must move `minAmount`, and a fault raises that above what these steps move.
  const isKeylessDust = (call: Call) =>
    answerOf(call)?.reason === "amount_below_minimum" &&
    rows.every(({ seller }) => seller === null) &&
    minimums.some(({ at }) => at < call.ended);
  const idle = rows.filter((row) => BigInt(row.fee) > 0n && !(isPaid(row) && BigInt(row.amount) > 0n));
  const reasons = [...claims, ...settles]
    .flatMap(({ calls }) => calls.filter((call) => isRefusal(call) && !isKeylessDust(call)))
    .map((call) => answerOf(call)?.reason)
    .filter((reason) => reason !== "settlement_timeout" && reason !== NOTHING_TO_SETTLE);
  const isDone = settles
    .at(-1)
    ?.calls.some((call) => answerOf(call)?.success || answerOf(call)?.reason === NOTHING_TO_SETTLE);
  return [
    ...idle.map(({ id, payTo }) => `row ${id}, a ${payTo}, cost gas and moved nothing`),
    ...[...new Set(reasons)].map((reason) => `a sound step was refused with ${reason}`),
    ...(isDone && unsettled !== "0" ? [`its last settle left ${unsettled} unpaid`] : []),
  ];
}

export function brokenChannels({ shops, escrows, rows, transfers, orphaned, minimums }: Evidence): Finding[] {
  const receivers = new Map(
    shops.flatMap(({ receiver, channels }) => channels.map(({ id }) => [id, receiver])),
  );
  const byShop = <T extends { payer: string }>(items: T[]) =>
    groupBy(items, ({ payer }) => receivers.get(payer) ?? payer);
  const [ownRows, ownTransfers, ownOrphaned] = [byShop(rows), byShop(transfers), byShop(orphaned)];

  const findings = shops.flatMap((shop) => {
    const { receiver } = shop;
    const books = {
      ...shop,
      minimums,
      rows: ownRows.get(receiver) ?? [],
      transfers: ownTransfers.get(receiver) ?? [],
      orphaned: ownOrphaned.get(receiver) ?? [],
    };
    return [imbalances, wrongClaims, untrueSuccesses, wastedOrRefused]
      .flatMap((rule) => rule(books))
      .map((problem): Finding => [receiver, problem]);
  });
  const owed = sum(
    shops.flatMap(({ unsettled, channels }) => [unsettled, ...channels.map(({ left }) => left)]),
  );
  const held = sum(escrows.map(({ balance }) => balance));
  return owed === held ? findings : [...findings, ["the escrow", `it holds ${held}, and owes ${owed}`]];
}
