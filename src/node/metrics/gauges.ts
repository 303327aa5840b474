import { coalesce } from "../../async/coalesce.js";
import { within } from "../../async/within.js";
import type { Config } from "../../config/config.js";
import type { Database } from "../../database/database.js";
import { type LedgerGauges, readGauges } from "../../ledger/gauges.js";
import type { Network } from "../../protocol/network.js";
import type { Monitor } from "../../settlement/monitor.js";
import { type Instruments, wholeUnits } from "../../telemetry/instruments.js";

const DATABASE_TIMEOUT_MS = 3000;

/** Returns the function that sets these gauges from memory. */
export function gaugeNetworks(make: Instruments, monitors: Monitor[]): () => void {
  const up = make.gauge("rpc_up", "1 if this process's last probe of the network passed.", ["network"]);
  const balances = make.gauge("wallet_balance", "A wallet's balance, in whole units of the currency.", [
    "network",
    "wallet",
    "currency",
  ]);
  const left = make.gauge(
    "wallet_payments_left",
    "Payments that an active wallet can pay for, one by one at today's fees.",
    ["network", "wallet"],
  );

  return () => {
    for (const { chain, isReachable } of monitors) {
      const { id: network, currency } = chain.network;
      up.set({ network }, Number(isReachable()));
      for (const { address, retired, balance, paymentsLeft } of chain.wallets()) {
        const wallet = chain.display(address);
        balances.set({ network, wallet, currency: currency.symbol }, wholeUnits(balance, currency));
        if (!retired) left.set({ network, wallet }, paymentsLeft);
      }
    }
  };
}

/** Returns the function that sets these gauges from memory. */
export function gaugeTreasuries(
  make: Instruments,
  monitors: Monitor[],
  treasuries: Config["treasuries"],
): () => void {
  const balances = make.gauge("treasury_balance", "The treasury's balance, in whole units of the currency.", [
    "network",
    "wallet",
    "currency",
  ]);
  const left = make.gauge("treasury_top_ups_left", "How many empty wallets the treasury could fill.", [
    "network",
    "wallet",
  ]);

  return () => {
    for (const { chain } of monitors) {
      const { treasury } = chain;
      // Until a probe has read the balances, the treasury would look empty.
      if (!treasury || chain.wallets().length === 0) continue;
      const { id: network, currency } = chain.network;
      const wallet = chain.display(treasury.address);
      balances.set({ network, wallet, currency: currency.symbol }, wholeUnits(treasury.balance(), currency));
      const rule = treasuries[network]?.rule;
      if (rule) left.set({ network, wallet }, Number(treasury.balance() / rule.target));
    }
  };
}

/**
 * Returns the function that sets these gauges from the ledger. If it cannot be read they are removed, not left stale.
 */
export function gaugeLedger(make: Instruments, database: Database, networks: Network[]): () => Promise<void> {
  const up = make.gauge("database_up", "1 if this process could read the ledger for this scrape.", []);
  const gauges = {
    depth: make.gauge("queue_depth", "Settlements that await an outcome.", ["network", "status"]),
    age: make.gauge("queue_oldest_age_seconds", "Time since the oldest of them was admitted.", [
      "network",
      "status",
    ]),
    pending: make.gauge("pending_transactions", "Transactions that are sent and not confirmed.", ["network"]),
    pendingAge: make.gauge(
      "pending_transaction_oldest_age_seconds",
      "Time since the oldest pending transaction was first signed.",
      ["network"],
    ),
    undelivered: make.gauge(
      "undelivered_successes",
      "Paid settlements over a minute old that no caller was told of.",
      ["network"],
    ),
    webhooks: make.gauge("webhook_backlog", "Webhook events that await delivery or a retry.", []),
  };

  const ids = networks.map(({ id }) => id);
  // Concurrent scrapes share one query, so they take at most one connection from the payments.
  const read = coalesce<void, LedgerGauges>(
    async (scrapes) => Array(scrapes.length).fill(await readGauges(database, ids)),
    { size: Number.POSITIVE_INFINITY, concurrency: 1 },
  );

  return async () => {
    const ledger = await within(DATABASE_TIMEOUT_MS, read()).catch(() => undefined);
    up.set(ledger ? 1 : 0);
    if (!ledger) {
      for (const gauge of Object.values(gauges)) gauge.reset();
      // Without labels, a gauge resets to zero.
      return gauges.webhooks.remove();
    }
    gauges.webhooks.set(ledger.webhookBacklog);
    for (const { network, pending, undelivered, ...open } of ledger.networks) {
      for (const [status, { count, seconds }] of Object.entries(open)) {
        gauges.depth.set({ network, status }, count);
        gauges.age.set({ network, status }, seconds);
      }
      gauges.pending.set({ network }, pending.count);
      gauges.pendingAge.set({ network }, pending.seconds);
      gauges.undelivered.set({ network }, undelivered);
    }
  };
}
