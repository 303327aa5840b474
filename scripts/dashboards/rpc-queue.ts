import { chart, level, page, percentiles, perSecond, series, stat } from "./parts.js";

const depth = level("network, status", series("queue_depth"));
const age = series("queue_oldest_age_seconds");

export const rpcQueue = page("rpc-queue", "RPC and queue", "What payments are waiting for.", [
  stat(
    {
      title: "Replicas that reach the RPC",
      description: "The share of processes whose last probe of the network passed.",
      unit: "percentunit",
      queries: { "{{network}}": `avg by (network) (${series("rpc_up")})` },
    },
    [
      [0, "red"],
      [1, "green"],
    ],
  ),
  stat(
    {
      title: "Replicas that reach the database",
      description: "The share of processes that could read the ledger at the last scrape.",
      unit: "percentunit",
      queries: { Postgres: "avg(tollkeeper_database_up)" },
    },
    [
      [0, "red"],
      [1, "green"],
    ],
  ),
  stat({
    title: "Open payments",
    description: "Queued or submitted. At MAX_BACKLOG, /settle answers 503.",
    unit: "short",
    queries: { "{{network}}": `sum by (network) (${depth})` },
  }),
  stat(
    {
      title: "Oldest open payment",
      description: "Time since it was admitted.",
      unit: "s",
      queries: { "{{network}}": level("network", age) },
    },
    [
      [0, "green"],
      [25, "orange"],
      [60, "red"],
    ],
  ),
  chart({
    title: "Queue depth",
    description: "Queued payments wait for a worker or a wallet. Submitted ones wait for the chain.",
    unit: "short",
    queries: { "{{network}} {{status}}": depth },
  }),
  chart({
    title: "Oldest age",
    description: "Of the open payments, and of the transactions that are sent and not confirmed.",
    unit: "s",
    queries: {
      "{{network}} {{status}}": level("network, status", age),
      "{{network}} transaction": level("network", series("pending_transaction_oldest_age_seconds")),
    },
  }),
  chart({
    title: "RPC latency",
    description: "By the URL's place in its RPC_URL setting, from 1. Failed calls are included.",
    unit: "s",
    queries: percentiles("network, endpoint", "rpc_duration_seconds"),
  }),
  chart({
    title: "RPC errors",
    description: "Calls that got no usable reply. A revert is a reply.",
    unit: "reqps",
    queries: {
      "{{network}} {{endpoint}} {{error}}": `${perSecond("network, endpoint, error", series("rpc_errors_total"))} > 0`,
    },
  }),
  chart({
    title: "RPC calls by method",
    description: "What a provider bills for.",
    unit: "reqps",
    queries: { "{{network}} {{method}}": perSecond("network, method", series("rpc_calls_total")) },
  }),
  chart({
    title: "Pending transactions",
    description: "Sent and not confirmed. An EVM wallet has a bounded number under way.",
    unit: "short",
    queries: { "{{network}}": level("network", series("pending_transactions")) },
  }),
  chart({
    title: "Replacements and reorgs per minute",
    description:
      "Transactions signed again at a higher fee or cancelled, and mined ones that a reorg removed.",
    unit: "short",
    queries: {
      "{{network}} replaced": `60 * ${perSecond("network", series("replacements_total"))}`,
      "{{network}} reorged": `60 * ${perSecond("network", series("reorgs_total"))}`,
    },
  }),
  chart({
    title: "Webhook backlog",
    description:
      "Events that await delivery or a retry, on all networks. A seller's dead receiver makes it grow.",
    unit: "short",
    queries: { events: "max(tollkeeper_webhook_backlog)" },
  }),
]);
