import type { Load } from "../load.js";
import type { Limit } from "../report.js";

export interface Row<Measures> {
  name: string;
  pick(measures: Measures): number;
  /** On our median over the peer's. */
  ratio?: Limit;
  /** On our own figure. */
  own?: Limit;
  /** The row shows the highest of the rounds, in place of their median. */
  highest?: boolean;
}

/** One table of the benchmark. A new one joins it by being listed in compare.ts. */
export interface Part<Measures> {
  title: string;
  /** What the two columns are called, if the peer is not the official facilitator. */
  sides?: [peer: string, ours: string];
  rows: Row<Measures>[];
  /** The loads whose RPC calls `--calls` lists by method. */
  calls: Record<string, (measures: Measures) => Load["rpc"]>;
  /** Gives each side's measures, one for each round. Without the peer, its list is empty. */
  measure(plan: { rounds: number; withPeer: boolean }): Promise<Record<Side, Measures[]>>;
}

export type Side = "peer" | "ours";

/** Says which payments failed, and so were left out of the figures. One of ours also fails the run. */
export function noteFailures(side: Side, step: string, result: Load & { chargedAndRefused?: number }) {
  const { failures, chargedAndRefused } = result;
  if (Object.keys(failures).length === 0) return;
  console.log(`${side}, ${step}: not counted`, failures, { chargedAndRefused });
  if (side === "ours") process.exitCode = 1;
}

export const tell = (news: string) => console.error(`${process.uptime().toFixed(0).padStart(5)} s  ${news}`);
