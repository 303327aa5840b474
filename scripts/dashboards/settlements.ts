import { chart, inRange, level, page, percentiles, perSecond, series, stat } from "./parts.js";

const outcome = (pattern: string): string => series("settlements_total", `outcome=~"${pattern}"`);

export const settlements = page("settlements", "Settlements", "Whether money is flowing, and how fast.", [
  stat({
    title: "Settled",
    description: "Payments that reached the chain in this time range.",
    unit: "short",
    queries: { payments: `round(${inRange("", outcome("settled"))})` },
  }),
  stat({
    title: "Volume",
    description:
      "Amount settled in this time range, in whole units of each asset. Refunds count too. Of channels, only claims do.",
    unit: "short",
    queries: { "{{asset}}": inRange("asset", series("volume_total")) },
  }),
  stat(
    {
      title: "Failure rate",
      description: "The share of admitted payments that failed in this time range.",
      unit: "percentunit",
      queries: {
        failed: `${inRange("", outcome("failed"))} / (${inRange("", outcome("settled|failed"))} > 0)`,
      },
    },
    [
      [0, "green"],
      [0.01, "orange"],
      [0.05, "red"],
    ],
  ),
  stat(
    {
      title: "Undelivered successes",
      description: "Buyers who have paid, and whose sellers have not retried to learn of it.",
      unit: "short",
      queries: { payments: `sum(${level("network", series("undelivered_successes"))})` },
    },
    [
      [0, "green"],
      [1, "orange"],
    ],
  ),
  chart({
    title: "Settled per second",
    description: "Each payment counts once, even if a reorg has it mined twice.",
    unit: "ops",
    queries: { "{{network}} {{scheme}}": perSecond("network, scheme", outcome("settled")) },
  }),
  chart({
    title: "Volume per minute",
    description: "In whole units of each asset.",
    unit: "short",
    queries: { "{{network}} {{asset}}": `60 * ${perSecond("network, asset", series("volume_total"))}` },
  }),
  chart({
    title: "Answers",
    description:
      "Of /verify and /settle. A refusal blames the request; an error blames the node or what it needs.",
    unit: "reqps",
    queries: { "{{phase}} {{outcome}}": perSecond("phase, outcome", series("verdicts_total")) },
  }),
  chart({
    title: "Refusals and errors by reason",
    description: "The reasons that sellers were given.",
    unit: "reqps",
    queries: {
      "{{phase}} {{reason}}": `${perSecond("phase, reason", series("verdicts_total", 'outcome=~"refused|error"'))} > 0`,
    },
  }),
  chart({
    title: "Time to answer /verify",
    description: "As the seller waits for it, refusals included.",
    unit: "s",
    queries: percentiles("network", "request_duration_seconds", 'phase="verify"'),
  }),
  chart({
    title: "Time to answer /settle",
    description:
      "As the seller waits for it. At SETTLE_TIMEOUT_MS it is told that the payment is pending or withdrawn.",
    unit: "s",
    queries: percentiles("network", "request_duration_seconds", 'phase="settle"'),
  }),
  chart({
    title: "Time queued and submitted",
    description: "Time queued is the node's own. Time submitted is the chain's.",
    unit: "s",
    queries: percentiles("network, stage", "stage_duration_seconds", 'stage!="settled"'),
  }),
  chart({
    title: "Time to finality",
    description: "From settled to finalized: how long a reorg could still undo a success.",
    unit: "s",
    queries: percentiles("network", "stage_duration_seconds", 'stage="settled"'),
  }),
  chart({
    title: "Failed settlements by reason",
    description: "Payments that were admitted and then not paid. Those undone had settled before a reorg.",
    unit: "ops",
    queries: {
      "{{network}} {{outcome}} {{reason}}": `${perSecond("network, outcome, reason", outcome("failed|undone"))} > 0`,
    },
  }),
  chart({
    title: "Undelivered successes over time",
    description: "It rises when sellers hang up or stop at settlement_pending, and falls when they retry.",
    unit: "short",
    queries: { "{{network}}": level("network", series("undelivered_successes")) },
  }),
]);
