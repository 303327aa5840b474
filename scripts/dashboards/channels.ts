import { chart, inRange, page, perSecond, series, stat } from "./parts.js";

const SCHEME = 'scheme="batch-settlement"';

const moved = (title: string, step: string, description: string): ReturnType<typeof stat> =>
  stat({
    title,
    description: `${description} In whole units of each asset, over this time range.`,
    unit: "short",
    queries: { "{{asset}}": inRange("asset", series("channel_volume_total", `step="${step}"`)) },
  });

export const channels = page("channels", "Channels", "What goes into payment channels, and what comes out.", [
  moved("Deposited", "deposit", "Not revenue: it is the buyers' money until it is claimed."),
  moved("Claimed", "claim", "The sellers' revenue, and the only part that counts as volume."),
  moved("Paid out", "settle", "Claimed amounts that a settle moved to the sellers."),
  moved("Refunded", "refund", "Unspent deposits that went back to the buyers."),
  chart({
    title: "Steps per second",
    description: "Deposits, claims, settles and refunds that reached the chain. Vouchers never do.",
    unit: "ops",
    queries: { "{{network}} {{step}}": perSecond("network, step", series("channel_steps_total")) },
  }),
  chart({
    title: "Amounts per minute",
    description:
      "In whole units of each asset. The same money appears in up to three steps, so do not add them.",
    unit: "short",
    queries: { "{{asset}} {{step}}": `60 * ${perSecond("asset, step", series("channel_volume_total"))}` },
  }),
  chart({
    title: "Answers",
    description:
      "Of /verify and /settle for channels. A seller may check vouchers itself, and those are not seen here.",
    unit: "reqps",
    queries: { "{{phase}} {{outcome}}": perSecond("phase, outcome", series("verdicts_total", SCHEME)) },
  }),
  chart({
    title: "Refusals and errors by reason",
    description: "A seller whose claims keep failing loses them when the buyer withdraws.",
    unit: "reqps",
    queries: {
      "{{phase}} {{reason}}": `${perSecond("phase, reason", series("verdicts_total", SCHEME, 'outcome=~"refused|error"'))} > 0`,
    },
  }),
]);
