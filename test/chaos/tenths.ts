// Whether memory and time per payment stay flat as the ledger grows.
import { clusterIn } from "../../src/database/embedded/cluster.js";
import { findPostmaster } from "../../src/database/embedded/postmaster.js";
import { cpuMs, memoryMb } from "../support/usage.js";
import { answerOf, type Payment } from "./audit/evidence.js";
import type { World } from "./world/world.js";

/** A run of this many payments must be flat. In a shorter one, a tenth is mostly start-up and chance. */
export const FLAT_RUN = 50_000;
const SAMPLE_MS = 1000;

export interface Tenth {
  /** Medians, by role. Only that of "all" is of one process throughout, and only in a run that must be flat. */
  memoryMb: Record<string, number>;
  /** The tenth's length, over its payments. */
  elapsedMs: number;
  /** Per payment, of the replicas and Postgres. */
  cpuMs: number;
  /** Per payment, of the harness itself, which includes the proxies and the Solana chain. */
  harnessCpuMs: number;
  /** The lower quartile of the waits for a success, which is that of payments that no fault held up. */
  waitMs: number;
}

/** How many times the first tenth's figure the last one's may be. A machine's own speed drifts by a quarter. */
const LIMITS: [string, (tenth: Tenth) => number, number][] = [
  ['Memory of the replica "all"', ({ memoryMb }) => memoryMb.all, 1.25],
  ["Elapsed time per payment", ({ elapsedMs }) => elapsedMs, 1.5],
  ["CPU time per payment", ({ cpuMs }) => cpuMs, 1.5],
  ["The wait for a success", ({ waitMs }) => waitMs, 1.5],
];

export const quantile = (values: number[], share: number) =>
  values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1] ?? Number.NaN;

/** For each sound payment that succeeded, the ms from its first call to its success. */
export const waitsOf = (payments: Payment[]) =>
  payments.flatMap(({ sound, calls }) => {
    const success = sound && calls.find((call) => answerOf(call)?.success);
    return success ? success.ended - Math.min(...calls.map(({ started }) => started)) : [];
  });

/** Samples the processes until it is stopped. Without Linux's /proc, it has no figures for them. */
export function measureTenths({ stack, replicas }: World) {
  /** The last reading of each process, which outlasts it. */
  const cpuByPid = new Map<number, number>();
  const marks: {
    at: number;
    payments: number;
    cpu: number;
    harness: number;
    memory: Record<string, number[]>;
  }[] = [];
  let postmaster: number | undefined;

  function sample() {
    if (!postmaster || cpuMs(postmaster) === 0) postmaster = findPostmaster(clusterIn(stack.dir))?.pid;
    const living = replicas.living();
    for (const pid of [postmaster, ...living.map(({ node }) => node?.pid)])
      if (pid) cpuByPid.set(pid, Math.max(cpuByPid.get(pid) ?? 0, cpuMs(pid)));
    const memory = marks.at(-1)?.memory ?? {};
    for (const { role, node } of living) {
      const megabytes = memoryMb(node?.pid as number, "now");
      if (megabytes) memory[role] = [...(memory[role] ?? []), megabytes];
    }
  }
  const timer = setInterval(sample, SAMPLE_MS).unref();

  return {
    /** Call it as each tenth begins, and as the last ends, with the number of payments so far. */
    mark(payments: number) {
      sample();
      const cpu = [...cpuByPid.values()].reduce((sum, each) => sum + each, 0);
      const { user, system } = process.cpuUsage();
      marks.push({ at: Date.now(), payments, cpu, harness: (user + system) / 1000, memory: {} });
    },

    stop(payments: Payment[]): Tenth[] {
      clearInterval(timer);
      return marks.slice(1).map((end, index) => {
        const start = marks[index];
        const count = end.payments - start.payments;
        const medians = Object.entries(start.memory).map(([role, samples]) => [role, quantile(samples, 0.5)]);
        return {
          memoryMb: Object.fromEntries(medians),
          elapsedMs: (end.at - start.at) / count,
          cpuMs: (end.cpu - start.cpu) / count,
          harnessCpuMs: (end.harness - start.harness) / count,
          waitMs: quantile(waitsOf(payments.slice(start.payments, end.payments)), 0.25),
        };
      });
    },
  };
}

/** A figure that is missing counts as not flat. */
export function growthIn(tenths: Tenth[]): string[] {
  return LIMITS.flatMap(([name, pick, limit]) => {
    const [first, last] = [tenths[0], tenths[9]].map((tenth) => (tenth && pick(tenth)) || Number.NaN);
    if (last <= first * limit) return [];
    return `${name} is not flat: ${first.toFixed(1)} in the first tenth and ${last.toFixed(1)} in the last, where ${limit} times is allowed`;
  });
}
