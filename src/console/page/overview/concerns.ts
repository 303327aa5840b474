// Works out the warnings at the top of the console.
import { abridged, count, duration } from "../../../browser/format.js";
import type { NetworkState } from "../networks.js";
import type { Outcomes, Refusals } from "../wire.js";

interface Concern {
  tone: "bad" | "warn";
  text: string;
}

const FEW_PAYMENTS_LEFT = 1000;
const SHORT_RUNWAY_MS = 86_400_000;
const LONG_WAIT_MS = 60_000;
const HIGH_FAILURE_RATE = 0.05;

const warn = (text: string): Concern => ({ tone: "warn", text });

export function networkConcerns({ name, problem, wallets, lastsMs, oldestMs }: NetworkState): Concern[] {
  const concerns: Concern[] = problem
    ? [{ tone: "bad", text: `${name} takes no payments: ${problem}.` }]
    : [];
  if (oldestMs !== null && oldestMs > LONG_WAIT_MS) {
    concerns.push(warn(`A payment on ${name} has waited ${duration(oldestMs)}.`));
  }
  for (const { address, retired, paymentsLeft } of wallets) {
    if (retired || paymentsLeft >= FEW_PAYMENTS_LEFT) continue;
    concerns.push(warn(`Fund ${abridged(address)} on ${name}. Payments left: ${count(paymentsLeft)}.`));
  }
  if (lastsMs && lastsMs < SHORT_RUNWAY_MS) {
    concerns.push(warn(`At this rate, the wallets on ${name} run dry in ${duration(lastsMs)}.`));
  }
  return concerns;
}

/** What is broken, then what will break next. */
export function concernsOf(
  networks: NetworkState[],
  { settled, failed }: Outcomes,
  refusals: Refusals,
): Concern[] {
  const concerns = networks.flatMap(networkConcerns);
  if (failed > (settled + failed) * HIGH_FAILURE_RATE) {
    concerns.push(warn(`${count(failed)} of ${count(settled + failed)} settlements failed.`));
  }
  if (refusals.total > settled) {
    const reason = refusals.counts[0]?.reason;
    concerns.push(
      warn(`More requests were refused than settled: ${count(refusals.total)}, most often for ${reason}.`),
    );
  }
  return concerns.sort((a, b) => Number(b.tone === "bad") - Number(a.tone === "bad"));
}
