import { randomInt } from "node:crypto";
import { InvalidArgumentError, Option, program } from "commander";
import { audit } from "./audit/auditor.js";
import { PAYMENTS_PER_FAULT, type Settings } from "./plan.js";
import { describeRun, keepRun } from "./report.js";
import { runChaos } from "./run.js";
import { failuresOf } from "./verdict.js";

const wholeNumber = (least: number) => (text: string) => {
  if (/^\d{1,15}$/.test(text) && Number(text) >= least) return Number(text);
  throw new InvalidArgumentError(`It must be a whole number, ${least} or more.`);
};

const { queue, keep, ...settings } = program
  .name("npm run chaos --")
  .description("Puts payments through three replicas while faults strike, then audits them.")
  .addOption(
    new Option("--seed <number>", "decides the payments and the faults")
      .argParser(wholeNumber(0))
      .default(randomInt(2 ** 32), "a random one"),
  )
  .option("--payments <number>", "on each queue backend", wholeNumber(200), 10_000)
  .option("--rate <number>", "new payments a second", wholeNumber(1), 40)
  .option("--payments-per-fault <number>", "how often a fault comes", wholeNumber(10), PAYMENTS_PER_FAULT)
  .addOption(new Option("--queue <backend>", "run on one backend only").choices(["postgres", "redis"]))
  .option("--keep", "keep the evidence and logs of a run that passes, too")
  .parse()
  .opts<Omit<Settings, "queue"> & { queue?: Settings["queue"]; keep?: true }>();

for (const backend of queue ? [queue] : (["postgres", "redis"] as const)) {
  console.log(`Seed ${settings.seed}: ${settings.payments} payments, with the queue on ${backend}`);
  const run = await runChaos({ ...settings, queue: backend }, (news) =>
    console.error(`${process.uptime().toFixed(0).padStart(5)} s  ${news}`),
  );
  const result = audit(run.evidence);
  const failures = failuresOf(run, result);
  console.log([describeRun(run, result), "", ...failures].join("\n"));
  if (keep || failures.length > 0) console.log(`The evidence and logs are in ${await keepRun(run)}`);
  console.log(`${failures.length > 0 ? "FAILED" : "Passed"} with seed ${settings.seed} on ${backend}\n`);
  if (failures.length > 0) process.exitCode = 1;
}
