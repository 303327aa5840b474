import { Registry } from "prom-client";
import type { Config } from "../../config/config.js";
import type { Database } from "../../database/database.js";
import type { Events } from "../../protocol/events.js";
import type { Monitor } from "../../settlement/monitor.js";
import type { SignerHealth } from "../../signers/health.js";
import { createInstruments, type Metrics } from "../../telemetry/instruments.js";
import { gaugeLedger, gaugeNetworks, gaugeTreasuries } from "./gauges.js";
import { countAnswers, countMoves } from "./payments.js";
import { countRpcCalls } from "./rpc-calls.js";
import { gaugeSigners } from "./signers.js";
import { countTransactions } from "./transactions.js";

/**
 * Counters and histograms count what this process did, and add up across replicas. Prometheus misses the increase
 * with which a series first appears, so those that an alert reads are started at zero.
 */
export function createMetrics(
  events: Events,
  monitors: Monitor[],
  database: Database,
  signers: SignerHealth,
  treasuries: Config["treasuries"],
): Metrics {
  const registry = new Registry();
  const make = createInstruments(registry);
  const chains = monitors.map(({ chain }) => chain);
  const networks = chains.map(({ network }) => network);

  const openSeries = [countAnswers(make, events, networks), countMoves(make, events, networks)];
  countTransactions(make, events, networks);
  countRpcCalls(make, events, networks);
  const readNetworks = gaugeNetworks(make, monitors);
  const readSigners = gaugeSigners(make, chains, signers);
  const readTreasuries = gaugeTreasuries(make, monitors, treasuries);
  const readLedger = gaugeLedger(make, database, networks);

  return {
    contentType: registry.contentType,
    async scrape() {
      await readLedger();
      readNetworks();
      readSigners();
      readTreasuries();
      // A network whose RPC was down at start learns its schemes later.
      for (const chain of chains) {
        const schemes = chain.capabilities().kinds.map(({ scheme }) => scheme);
        for (const open of openSeries) open(chain.network, schemes);
      }
      return registry.metrics();
    },
  };
}
