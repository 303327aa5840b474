import { setTimeout as sleep } from "node:timers/promises";
import { Pool } from "undici";
import { cpuMs } from "../test/support/usage.js";

export interface Target {
  url: string;
  /** The processes whose CPU time counts as the facilitator's. */
  pids: number[];
  countCalls(): () => { total: number; byMethod: Record<string, number> };
}

export interface LoadOptions {
  atOnce: number;
  /** When each body is posted, in ms from the start. Default: as soon as a caller is free. */
  dueMs?(index: number): number;
  /** Takes no more bodies after this long. */
  seconds?: number;
  /** As sellers do. */
  verifyFirst?: boolean;
  headers?: Record<string, string>;
}

export type Load = Awaited<ReturnType<typeof load>>;

export const quantile = (values: number[], q: number) =>
  values.toSorted((a, b) => a - b)[Math.min(Math.floor(values.length * q), values.length - 1)];

/** Posts each body once, `atOnce` at a time. Only valid or paid answers count towards the figures. */
export async function load(target: Target, path: string, bodies: string[], options: LoadOptions) {
  const { atOnce, dueMs, verifyFirst, seconds = Infinity } = options;
  const headers = { "content-type": "application/json", ...options.headers };
  const pool = new Pool(target.url, { connections: atOnce });
  const cpu = () => target.pids.reduce((sum, pid) => sum + cpuMs(pid), 0);
  const [latencies, transactions, failures] = [[], new Set<string>(), {}];
  const [cpuBefore, callsSince, started] = [cpu(), target.countCalls(), performance.now()];
  let next = 0;

  const post = async (path: string, body: string) =>
    (await pool.request({ method: "POST", path, headers, body })).body.json();

  async function caller() {
    while (next < bodies.length && performance.now() - started < seconds * 1000) {
      const index = next++;
      if (dueMs) await sleep(Math.max(0, started + dueMs(index) - performance.now()));
      const sent = performance.now();
      const verified = verifyFirst ? await post("/verify", bodies[index]) : undefined;
      const answer = verified && !verified.isValid ? verified : await post(path, bodies[index]);
      if (answer.isValid || answer.success) {
        latencies.push(performance.now() - sent);
        if (answer.transaction) transactions.add(answer.transaction);
      } else {
        const reason = answer.invalidReason ?? answer.errorReason;
        failures[reason] = (failures[reason] ?? 0) + 1;
      }
    }
  }
  await Promise.all(Array.from({ length: atOnce }, caller));
  const elapsed = (performance.now() - started) / 1000;
  const count = latencies.length;
  const cpuEach = (cpu() - cpuBefore) / count;
  await pool.close();
  if (count === 0) throw new Error(`No ${path} succeeded: ${JSON.stringify(failures)}`);

  return {
    count,
    failures,
    transactions,
    perSecond: count / elapsed,
    p50: quantile(latencies, 0.5),
    p99: quantile(latencies, 0.99),
    cpuMs: cpuEach,
    rpc: perPayment(callsSince(), count),
  };
}

export function perPayment({ total, byMethod }: ReturnType<ReturnType<Target["countCalls"]>>, count: number) {
  const shares = Object.entries(byMethod).map(([method, calls]) => [method, calls / count] as const);
  return { calls: total / count, byMethod: Object.fromEntries(shares) };
}
