import { mkdtemp, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { chunks } from "../../src/async/chunks.js";
import type { Audit } from "./audit/auditor.js";
import { groupBy } from "./audit/cases.js";
import { answerOf, type Call, nameOf } from "./audit/evidence.js";
import { totalFee } from "./audit/fees.js";
import type { Played } from "./play.js";
import type { Run } from "./run.js";
import { quantile, type Tenth, waitsOf } from "./tenths.js";
import { isPaid, rareCases } from "./verdict.js";

function outcomeOf(call: Call) {
  const answer = answerOf(call);
  return answer ? `${answer.status} ${answer.reason ?? "success"}` : String(call.outcome);
}

function waits(payments: Played[]) {
  const all = waitsOf(payments);
  const at = (share: number) => `${(quantile(all, share) / 1000).toFixed(1)} s`;
  return `median ${at(0.5)}, 99th percentile ${at(0.99)}, longest ${at(1)}`;
}

function byTenth(tenths: Tenth[]) {
  const line = (label: string, digits: number, pick: (tenth: Tenth) => number | undefined) =>
    `  ${label.padEnd(44)}${tenths.map((tenth) => (pick(tenth)?.toFixed(digits) ?? "-").padStart(7)).join("")}`;
  return [
    "",
    "By tenth of the run",
    ...["all", "api", "worker"].map((role) =>
      line(`Memory of "${role}", MB`, 0, ({ memoryMb }) => memoryMb[role]),
    ),
    line("Elapsed time per payment, ms", 1, ({ elapsedMs }) => elapsedMs),
    line("CPU per payment, replicas and Postgres, ms", 1, ({ cpuMs }) => cpuMs),
    line("CPU per payment, harness, ms", 1, ({ harnessCpuMs }) => harnessCpuMs),
    line("Wait for a success, lower quartile, ms", 0, ({ waitMs }) => waitMs),
  ];
}

function section<T>(title: string, items: T[], keyOf: (item: T) => string, counted?: (item: T) => boolean) {
  const lines = [...groupBy(items, keyOf)].map(([key, group]) => {
    const figure = counted ? `${group.filter(counted).length} of ${group.length}` : group.length;
    return `  ${key.padEnd(64)}${figure}`;
  });
  return ["", title, ...lines.sort()];
}

export function describeRun({ evidence, strikes, tenths, collected, seconds }: Run, audit: Audit) {
  const { payments, transfers, orphaned, losses, booked } = evidence;
  const calls = payments.flatMap((payment) => payment.calls);
  const sound = payments.filter((payment) => payment.sound);
  const undone = new Set(orphaned.map(nameOf));
  const landed = new Set(transfers.filter(({ ours }) => !ours).map(nameOf));
  const paidAmong = (names: Set<string>) =>
    payments.filter((each) => names.has(nameOf(each)) && isPaid(each)).length;
  const figures = {
    Payments: `${payments.length}, in ${calls.length} calls and ${seconds.toFixed(0)} s`,
    Successes: payments.filter(isPaid).length,
    "  of sound payments": `${sound.filter(isPaid).length} of ${sound.length}`,
    "  collected after the run": collected,
    "  landed by a stranger": paidAmong(landed),
    "  caught in a reorg": `${paidAmong(undone)}, of which ${audit.flagged.length} gone for good and flagged`,
    "Channel steps on chain": ["deposit", "claim", "settle", "refund"]
      .map((step) => `${transfers.filter(({ payTo }) => payTo === step).length} ${step}s`)
      .join(", "),
    "Wait for a success": waits(payments),
    "Faults that took effect": `${strikes.filter(({ tookEffect }) => tookEffect).length} of ${strikes.length}`,
    "Fees lost, and booked": [...groupBy(losses, ({ network }) => network)]
      .map(([network, wallets]) => {
        const lost = wallets.reduce((sum, wallet) => sum + BigInt(wallet.lost), 0n);
        return `${lost} and ${totalFee(booked.filter((each) => each.network === network))}`;
      })
      .join("; "),
    "Answers lost to a crash": audit.window.crash.length,
    "Answers lost to a hang-up": audit.window.hangUp.length,
    Violations: audit.violations.length,
  };
  return [
    ...section("Successes by kind", payments, ({ kind }) => kind, isPaid),
    ...section("Successes by story", payments, ({ story }) => story, isPaid),
    ...section("Calls", calls, outcomeOf),
    ...section(
      "Faults that took effect",
      strikes,
      ({ name }) => name,
      ({ tookEffect }) => tookEffect,
    ),
    "",
    "Rare cases",
    ...Object.entries(rareCases(evidence)).map(([name, count]) => `  ${name.padEnd(64)}${count}`),
    ...byTenth(tenths),
    "",
    ...Object.entries(figures).map(([label, figure]) => `${label.padEnd(28)}${figure}`),
  ].join("\n");
}

/** In pieces, since a long run's evidence can be more than one string holds. */
function* jsonLines(items: unknown[]) {
  for (const some of chunks(items, 1000)) yield some.map((item) => `${JSON.stringify(item)}\n`).join("");
}

/** Writes each list of a run's evidence and each process's log to a new folder, and gives its path. */
export async function keepRun({ logs, evidence, ...run }: Run) {
  const folder = await mkdtemp(join(tmpdir(), "tollkeeper-chaos-"));
  await writeFile(join(folder, "run.json"), JSON.stringify(run));
  for (const [name, items] of Object.entries(evidence))
    await writeFile(join(folder, `${name}.jsonl`), jsonLines(items));
  for (const [index, { role, text }] of logs.entries())
    await writeFile(join(folder, `${role}-${index}.log`), text);
  return folder;
}
