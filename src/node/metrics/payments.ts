import type { Events } from "../../protocol/events.js";
import type { Network } from "../../protocol/network.js";
import { CHANNEL_SCHEME, CHANNEL_STEPS } from "../../protocol/payment.js";
import { channelReasons } from "../../protocol/reasons/channels.js";
import { commonReasons } from "../../protocol/reasons/common.js";
import { evmReasons } from "../../protocol/reasons/evm.js";
import { type Reason, reasons } from "../../protocol/reasons/index.js";
import { solanaReasons } from "../../protocol/reasons/solana.js";
import { type Instruments, wholeUnits } from "../../telemetry/instruments.js";

/** Starts a network's series at zero, and leaves alone those that have a count. */
type OpenSeries = (network: Network, schemes: string[]) => void;

const PHASES = ["verify", "settle"];
const STAGES = ["queued", "submitted", "settled"];
const REQUEST_SECONDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 20, 30];
/** Finality takes many minutes on Ethereum and its rollups. */
const STAGE_SECONDS = [0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 30, 60, 300, 900, 1800, 3600];

const withStatus = (table: Record<string, number>, wanted: (status: number) => boolean): string[] =>
  Object.entries(table).flatMap(([reason, status]) => (wanted(status) ? reason : []));

const FAULTS = withStatus(reasons, (status) => status >= 500);
const FAILURES = {
  evm: withStatus({ ...commonReasons, ...evmReasons }, (status) => status === 200),
  channels: withStatus({ ...commonReasons, ...evmReasons, ...channelReasons }, (status) => status === 200),
  solana: withStatus({ ...commonReasons, ...solanaReasons }, (status) => status === 200),
};

function outcomeOfAnswer(reason: string): string {
  if (reason === "") return "accepted";
  if (reason === "settlement_pending") return "pending";
  return reasons[reason as Reason] >= 500 ? "error" : "refused";
}

/** Keeps `settled` less `undone` equal to the number paid, however often a reorg takes one out and puts it back. */
function outcomeOfMove(from: string | null, to: string, reorged: boolean): string | undefined {
  if (to === "failed") return reorged ? "undone" : "failed";
  if (to === "settled") return !reorged || from === "failed" ? "settled" : undefined;
  // A payment of zero is final as it is admitted.
  return to === "finalized" && from === null ? "settled" : undefined;
}

export function countAnswers(make: Instruments, events: Events, networks: Network[]): OpenSeries {
  const verdicts = make.counter("verdicts_total", "Answers of /verify and /settle.", [
    "network",
    "scheme",
    "phase",
    "outcome",
    "reason",
  ]);
  const duration = make.histogram(
    "request_duration_seconds",
    "Time to answer /verify and /settle.",
    ["network", "phase"],
    REQUEST_SECONDS,
  );
  for (const { id } of networks) for (const phase of PHASES) duration.zero({ network: id, phase });

  events.on("answered", ({ network = "", scheme = "", phase, reason = "", seconds }) => {
    verdicts.inc({ network, scheme, phase, outcome: outcomeOfAnswer(reason), reason });
    duration.observe({ network, phase }, seconds);
  });

  return ({ id: network }, schemes) => {
    for (const phase of PHASES) {
      for (const scheme of schemes)
        verdicts.inc({ network, scheme, phase, outcome: "accepted", reason: "" }, 0);
      // A fault can come before the scheme is read.
      for (const scheme of ["", ...schemes]) {
        for (const reason of FAULTS) verdicts.inc({ network, scheme, phase, outcome: "error", reason }, 0);
      }
    }
  };
}

export function countMoves(make: Instruments, events: Events, networks: Network[]): OpenSeries {
  const settlements = make.counter("settlements_total", "Settlements that reached an outcome.", [
    "network",
    "scheme",
    "outcome",
    "reason",
  ]);
  const volume = make.counter("volume_total", "Amount settled, in whole units of the asset.", [
    "network",
    "asset",
  ]);
  const steps = make.counter("channel_steps_total", "Steps of payment channels that were settled.", [
    "network",
    "step",
  ]);
  const stepVolume = make.counter(
    "channel_volume_total",
    "Amount that those steps moved, in whole units of the asset.",
    ["network", "asset", "step"],
  );
  const stages = make.histogram(
    "stage_duration_seconds",
    "Time that a settlement spent in a status.",
    ["network", "stage"],
    STAGE_SECONDS,
  );
  const assetsOf = new Map(networks.map(({ id, assets }) => [id, assets]));
  for (const { id: network, assets } of networks) {
    for (const { symbol } of assets) volume.inc({ network, asset: symbol }, 0);
    for (const stage of STAGES) stages.zero({ network, stage });
  }

  events.on(
    "moved",
    ({ network, scheme, asset, amount, step, claimed, from, to, reason, seconds, reorged }) => {
      if (from !== null && from !== "failed") stages.observe({ network, stage: from }, seconds);
      const outcome = outcomeOfMove(from, to, reorged);
      if (!outcome) return;
      // `undone` has no reason label: each reason would need a series started at zero, for an event that is rare.
      settlements.inc({ network, scheme, outcome, reason: outcome === "failed" ? (reason ?? "") : "" });
      if (outcome !== "settled") return;
      const listed = assetsOf.get(network)?.find(({ address }) => address === asset);
      if (step) steps.inc({ network, step });
      if (!listed) return;
      // Of a channel, only what is claimed is revenue.
      volume.inc({ network, asset: listed.symbol }, wholeUnits(claimed ?? amount, listed));
      if (step) stepVolume.inc({ network, asset: listed.symbol, step }, wholeUnits(amount, listed));
    },
  );

  return ({ id: network, family, assets }, schemes) => {
    for (const step of schemes.includes(CHANNEL_SCHEME) ? CHANNEL_STEPS : []) {
      steps.inc({ network, step }, 0);
      for (const { symbol } of assets) stepVolume.inc({ network, asset: symbol, step }, 0);
    }
    for (const scheme of schemes) {
      for (const outcome of ["settled", "undone"])
        settlements.inc({ network, scheme, outcome, reason: "" }, 0);
      for (const reason of FAILURES[scheme === CHANNEL_SCHEME ? "channels" : family])
        settlements.inc({ network, scheme, outcome: "failed", reason }, 0);
    }
  };
}
