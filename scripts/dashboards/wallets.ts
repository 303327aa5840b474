import { chart, inRange, level, page, perSecond, series, stat } from "./parts.js";

const left = level("network, wallet", series("wallet_payments_left"));
const settled = series("settlements_total", 'outcome="settled"');
const fees = series("fees_total");
const [used, saved] = [series("gas_used_total"), series("gas_saved_total")];
const settledRate = `(${perSecond("network", settled)} > 0)`;

export const wallets = page(
  "wallets",
  "Wallets and gas",
  "What settling costs, and how long the wallets last.",
  [
    stat(
      {
        title: "Payments left",
        description: "What the active wallets can pay for, one by one at today's fees. Batches go further.",
        unit: "short",
        queries: { "{{network}}": `sum by (network) (${left})` },
      },
      [
        [0, "red"],
        [1000, "green"],
      ],
    ),
    stat(
      {
        title: "Time left",
        description: "Payments left, at the last hour's pace. A network without payments is not shown.",
        unit: "s",
        queries: {
          "{{network}}": `sum by (network) (${left}) / (sum by (network) (rate(${settled}[1h])) > 0)`,
        },
      },
      [
        [0, "red"],
        [6 * 3600, "orange"],
        [24 * 3600, "green"],
      ],
    ),
    stat({
      title: "Fees paid",
      description: "In this time range, in whole units of each currency.",
      unit: "none",
      queries: { "{{network}} {{currency}}": inRange("network, currency", fees) },
    }),
    stat({
      title: "Gas saved by batching",
      description: "In this time range, against a transaction for each payment. EVM only.",
      unit: "percentunit",
      queries: {
        "{{network}}": `${inRange("network", saved)} / (${inRange("network", saved)} + ${inRange("network", used)} > 0)`,
      },
    }),
    chart({
      title: "Balance",
      description: "In whole units of each currency. Retired wallets are included.",
      unit: "none",
      queries: {
        "{{network}} {{wallet}} {{currency}}": level("network, wallet, currency", series("wallet_balance")),
      },
    }),
    chart({
      title: "Payments left by wallet",
      description: "It moves with the market's fees as well as with the balance.",
      unit: "short",
      queries: { "{{network}} {{wallet}}": left },
    }),
    chart({
      title: "Signers",
      description: "The share of a key's replicas that can sign with it. At zero, a wallet is skipped.",
      unit: "percentunit",
      queries: { "{{network}} {{wallet}}": `avg by (network, wallet) (${series("signer_up")})` },
    }),
    chart({
      title: "Treasury balance",
      description: "In whole units of each currency. Empty on a node without a treasury.",
      unit: "none",
      queries: {
        "{{network}} {{currency}}": level("network, currency", series("treasury_balance")),
      },
    }),
    chart({
      title: "Top-ups left",
      description: "How many empty wallets the treasury could fill. The alert fires below two.",
      unit: "short",
      queries: { "{{network}}": level("network", series("treasury_top_ups_left")) },
    }),
    chart({
      title: "Fees per hour",
      description: "In whole units of each currency, with reverts, cancellations and L1 data fees.",
      unit: "none",
      queries: { "{{network}} {{currency}}": `3600 * ${perSecond("network, currency", fees)}` },
    }),
    chart({
      title: "Fees per 1,000 payments",
      description: "All fees over all settled payments, in whole units of each currency.",
      unit: "none",
      queries: {
        "{{network}} {{currency}}": `1000 * ${perSecond("network, currency", fees)} / on (network) group_left () ${settledRate}`,
      },
    }),
    chart({
      title: "Batch size",
      description: "Mean payments per transaction. Batches form only under load, and never on Solana.",
      unit: "short",
      queries: {
        "{{network}}": `${perSecond("network", series("batch_size_sum"))} / (${perSecond("network", series("batch_size_count"))} > 0)`,
      },
    }),
    chart({
      title: "Gas per payment",
      description: "What was billed, and what batching spared. EVM only.",
      unit: "short",
      queries: {
        "{{network}} used": `${perSecond("network", used)} / ${settledRate}`,
        "{{network}} saved": `${perSecond("network", saved)} / ${settledRate}`,
      },
    }),
  ],
);
