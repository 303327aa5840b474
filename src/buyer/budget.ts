// Daily budgets. A payment counts from its signing until its chain shows that it expired unused.
import { within } from "../async/within.js";
import type { Network } from "../protocol/network.js";
import type { BuyerConfig } from "./config.js";
import { BuyerError } from "./errors.js";
import type { Limits } from "./limits.js";
import { dayOf, isOpen, type Purchase, type PurchaseLog, type SignedPayment } from "./store/purchases.js";
import { formatTokens, parseTokens, type Tokens } from "./tokens.js";
import type { Wallets } from "./wallets/index.js";

interface Balance {
  /** Whose budget it is. */
  of: "wallet" | "key";
  budget: Tokens;
  spent: Tokens;
  /** The part of `spent` that no seller has confirmed, and that may come back. */
  unconfirmed: Tokens;
  left: Tokens;
}

export interface Budget {
  /** Each budget that applies today, after giving back what has expired. */
  balances(limits: Limits): Promise<Balance[]>;
  /** Throws unless the price fits now. This spares a signature, and reserves nothing. */
  check(price: Tokens, limits: Limits): Promise<void>;
  /** Counts the payment durably, or throws. Only then may its signature leave the process. */
  spend(payment: SignedPayment, limits: Limits): Purchase;
}

/** A caller waits this long for the chains. What they show later still counts for the next one. */
const EVIDENCE_WAIT_MS = 15_000;

const total = (purchases: Purchase[]): Tokens =>
  purchases.reduce((sum, { price }) => sum + parseTokens(price), 0n);

function exhausted({ of, budget, unconfirmed, left }: Balance, price: Tokens): BuyerError {
  const name = of === "key" ? "this agent key's daily budget" : "the daily budget (BUYER_DAILY_BUDGET)";
  const held =
    unconfirmed > 0n
      ? ` Unconfirmed payments hold ${formatTokens(unconfirmed)} of it, which comes back if they expire unused.`
      : "";
  return new BuyerError(
    "budget_exhausted",
    `The price is ${formatTokens(price)}, and ${name} of ${formatTokens(budget)} has ${formatTokens(left)} left until midnight UTC.${held} Nothing was paid.`,
  );
}

export function createBudget(config: BuyerConfig, log: PurchaseLog, wallets: Wallets): Budget {
  const today = (): Purchase[] => log.read(dayOf(new Date().toISOString()));
  /** Dev's chains have the ids of real ones, so neither kind of purchase may be judged or counted as the other. */
  const isOurs = ({ dev }: Purchase): boolean => dev === config.dev;
  let reconciling: Promise<unknown> | undefined;

  function balancesOf(purchases: Purchase[], { key }: Limits): Balance[] {
    const counted = purchases.filter((one) => isOurs(one) && one.chain?.state !== "expired");
    function balance(of: Balance["of"], budget: Tokens | undefined, own: Purchase[]): Balance[] {
      if (budget === undefined) return [];
      const spent = total(own);
      const left = spent < budget ? budget - spent : 0n;
      return [{ of, budget, spent, left, unconfirmed: total(own.filter(isOpen)) }];
    }
    const ofKey = counted.filter((one) => one.key?.id === key?.id);
    return [...balance("key", key?.budget, ofKey), ...balance("wallet", config.budget, counted)];
  }

  const shortOf = (price: Tokens, purchases: Purchase[], limits: Limits): Balance | undefined =>
    balancesOf(purchases, limits).find(({ left }) => left < price);

  function admit(price: Tokens, purchases: Purchase[], limits: Limits): void {
    const short = shortOf(price, purchases, limits);
    if (short) throw exhausted(short, price);
  }

  /** A URL that fails is left out. The others must agree, and one that cannot tell yet keeps the question open. */
  async function reconcileOn(network: Network, open: Purchase[]): Promise<void> {
    const wallet = await wallets.on(network);
    const answered = <T>(results: PromiseSettledResult<T>[]): T[] =>
      results.flatMap((result) => (result.status === "fulfilled" ? [result.value] : []));
    const readers = answered(await Promise.allSettled(wallet.rpc.urls.map(wallet.evidenceFrom)));
    for (const purchase of open) {
      const all = answered(await Promise.allSettled(readers.map((read) => read(purchase))));
      const evidence = all.find((one) => one?.state === "settled") ?? (all.every(Boolean) && all[0]);
      if (evidence) log.recordEvidence(purchase.id, evidence);
    }
  }

  async function reconcile(): Promise<void> {
    const open = today().filter((one) => isOurs(one) && isOpen(one));
    reconciling ??= Promise.allSettled(
      config.networks.map((network) => {
        const own = open.filter((one) => one.network === network.id);
        return own.length > 0 && config.keys[network.family] && reconcileOn(network, own);
      }),
    ).finally(() => {
      reconciling = undefined;
    });
    await within(EVIDENCE_WAIT_MS, reconciling);
  }

  return {
    async balances(limits) {
      await reconcile();
      return balancesOf(today(), limits);
    },
    async check(price, limits) {
      if (!shortOf(price, today(), limits)) return;
      await reconcile();
      admit(price, today(), limits);
    },
    spend: (payment, limits) =>
      log.append(payment, (earlier) => admit(parseTokens(payment.price), earlier, limits)),
  };
}
