// The rules "fees" and "budget".
import { type Case, type Finding, groupBy } from "./cases.js";
import type { Booked, Evidence, SellerFees } from "./evidence.js";

/** A transaction's time of booking is that of its statement's start, which may have waited for an admission. */
const BOOKING_MS = 2000;

export const totalFee = (items: { fee: string }[] = []) =>
  items.reduce((sum, { fee }) => sum + BigInt(fee), 0n);
const accountOf = ({ seller, network }: Omit<SellerFees, "fee">) => `${seller ?? "keyless"} on ${network}`;

/** Holds two lists of fees against each other, by the sum of each group. */
function differences<T extends { fee: string }>(
  keyOf: (item: T) => string,
  [firstName, first]: [string, T[]],
  [secondName, second]: [string, T[]],
): Finding[] {
  const [left, right] = [groupBy(first, keyOf), groupBy(second, keyOf)];
  return [...new Set([...left.keys(), ...right.keys()])].flatMap((key) => {
    const [a, b] = [totalFee(left.get(key)), totalFee(right.get(key))];
    return a === b ? [] : [[key, `${firstName} ${a}, and ${secondName} ${b}`] as Finding];
  });
}

/** From the wallets' balances to the sellers' totals, each step must come to the same sum as the one before. */
export function misbookedFees({ losses, sent, booked, rows, spend }: Evidence): Finding[] {
  type Fee<Field extends string> = Record<Field | "fee", string>;
  const lost = losses.map(({ wallet, lost }) => ({ wallet, fee: lost }));
  // The fee of a transaction that carries nothing, such as one that fills a nonce gap, falls to no seller.
  const carriers = booked.filter(({ rowIds }) => rowIds.length > 0);
  return [
    ...differences<Fee<"wallet">>(({ wallet }) => wallet, ["it lost", lost], ["the ledger has", booked]),
    ...differences<Fee<"hash">>(({ hash }) => hash, ["it cost", sent], ["the ledger has", booked]),
    ...differences<Fee<"network">>(
      ({ network }) => network,
      ["the transactions cost", carriers],
      ["the settlements' shares are", rows],
    ),
    ...differences<SellerFees>(accountOf, ["its settlements cost", rows], ["gas_spend has", spend]),
  ];
}

/**
 * The last admission found the seller within its budget, so only two things can take it over: a gas price above
 * the run's lowest, in transactions booked since, and a shared transaction that one of its payments spoiled.
 */
export function overspentBudgets({ budgets, spend, booked, sent }: Evidence, cases: Case[]): Finding[] {
  const prices = new Map(sent.map(({ hash, gasPrice }) => [hash, BigInt(gasPrice)]));
  const lowest = new Map<string, bigint>();
  for (const { network, gasPrice } of sent)
    if (BigInt(gasPrice) <= (lowest.get(network) ?? BigInt(gasPrice))) lowest.set(network, BigInt(gasPrice));
  const owned = groupBy(
    cases.flatMap((payment) => payment.rows.map((row) => ({ row, payment }))),
    ({ row }) => accountOf(row),
  );
  const carriers = groupBy(
    booked.flatMap((transaction) => transaction.rowIds.map((id) => ({ id, transaction }))),
    ({ id }) => id,
  );
  const days = groupBy(spend, accountOf);

  function excused(budget: SellerFees) {
    const own = owned.get(accountOf(budget)) ?? [];
    const lastAdmission = Math.max(...own.map(({ row }) => row.createdAt));
    function partOf({ hash, fee, rowIds, bookedAt }: Booked) {
      const carried = own.filter(({ row }) => rowIds.includes(row.id));
      const spoiled = carried.some(
        ({ payment }) => !payment.sound && !payment.transfers.some(({ transaction }) => transaction === hash),
      );
      if (spoiled && rowIds.length > 1) return BigInt(fee);
      const price = prices.get(hash);
      if (!price || carried.length === 0 || bookedAt < lastAdmission - BOOKING_MS) return 0n;
      const share = (BigInt(fee) * BigInt(carried.length)) / BigInt(rowIds.length);
      return share - (share * (lowest.get(budget.network) as bigint)) / price;
    }
    const carrying = new Set(
      own.flatMap(({ row }) => carriers.get(row.id) ?? []).map(({ transaction }) => transaction),
    );
    return [...carrying].reduce((sum, transaction) => sum + partOf(transaction), 0n);
  }

  return budgets.flatMap((budget) =>
    (days.get(accountOf(budget)) ?? [])
      .filter(({ fee }) => BigInt(fee) > BigInt(budget.fee) + excused(budget))
      .map(({ fee }): Finding => [accountOf(budget), `it spent ${fee} under a budget of ${budget.fee}`]),
  );
}
