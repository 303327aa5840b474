import type { Audit } from "./audit/auditor.js";
import { groupBy } from "./audit/cases.js";
import { answerOf, successesOf, wasAnswered } from "./audit/evidence.js";
import type { Played } from "./play.js";
import type { Run } from "./run.js";
import { FLAT_RUN, growthIn } from "./tenths.js";

/** Below these a run proves too little to pass. */
const LEAST_SOUND_PAID = 0.5;
const LEAST_FAULTS_FELT = 2 / 3;
/** A fault that strikes this often and never takes effect is broken, not unlucky. */
const MANY_STRIKES = 5;
/** A run of this many payments must meet each of the rare cases. */
const LONG_RUN = 2000;
/** Beside those with status 200 or 503. */
const EXPECTED_ANSWERS = ["429 gas_budget_exhausted", "409 payment_identifier_conflict"];

export const isPaid = (payment: Played) => successesOf(payment).length > 0;

/** How many payments met each of the cases without which some rule has nothing to judge. */
export function rareCases({ payments, rows, minimums }: Run["evidence"]) {
  const count = (met: (payment: Played) => boolean) => payments.filter(met).length;
  const spenders = new Set(rows.map(({ seller, network }) => `${seller} ${network}`));
  const saboteurs = new Set(payments.filter(({ sabotaged }) => sabotaged).map(({ payer }) => payer));
  const failedOnChain = (family: string) =>
    rows.filter(
      ({ network, payer, reason }) =>
        network.startsWith(family) && saboteurs.has(payer) && reason?.endsWith("_transaction_failed"),
    ).length;
  const wasUnderMinimum = ({ amount }: Played, time: number) =>
    minimums.some((minimum) => minimum.at < time && BigInt(minimum.amount) > BigInt(amount));
  return {
    "Stopped by a budget in use": count(
      (each) => wasAnswered(each, "gas_budget_exhausted") && spenders.has(`${each.seller} ${each.network}`),
    ),
    "Stopped by a payment-identifier": count((each) => wasAnswered(each, "payment_identifier_conflict")),
    "Stopped by a cool-down": count((each) => wasAnswered(each, "payer_cooling_down")),
    "Made to fail on chain, on EVM": failedOnChain("eip155"),
    "Made to fail on chain, on Solana": failedOnChain("solana"),
    "Posted by a stranger": count(({ calls }) => calls.some(({ byStranger }) => byStranger)),
    "Success replayed to its Idempotency-Key": count((each) => successesOf(each).length > 1),
    "Success given after minAmount passed it": count((each) =>
      each.calls.some((call) => answerOf(call)?.success && wasUnderMinimum(each, call.started)),
    ),
  };
}

/** Every reason for which a run fails: a broken rule, a node that fell over or slowed down, or too little put to the test. */
export function failuresOf(
  run: Pick<Run, "settings" | "evidence" | "strikes" | "tenths" | "crashes">,
  { violations }: Audit,
): string[] {
  const { settings, evidence, strikes, tenths, crashes } = run;
  const failures = [
    ...violations.map(({ rule, subject, problem }) => `Rule "${rule}" is broken for ${subject}: ${problem}`),
    ...crashes.map((output) => `A replica ended by itself. ${output}`),
    ...(settings.payments >= FLAT_RUN ? growthIn(tenths) : []),
  ];

  const asked = [
    ...evidence.payments,
    ...evidence.shops.flatMap(({ claims, settles }) => [...claims, ...settles]),
  ];
  const answers = asked.flatMap(({ calls }) => calls.flatMap((call) => answerOf(call) ?? []));
  const odd = answers.filter(({ status }) => status !== 200 && status !== 503);
  for (const [name, group] of groupBy(odd, ({ status, reason }) => `${status} ${reason}`))
    if (!EXPECTED_ANSWERS.includes(name)) failures.push(`${group.length} calls were answered with ${name}`);

  const payable = evidence.payments.filter(
    (each) => each.sound && !wasAnswered(each, "gas_budget_exhausted"),
  );
  if (payable.length === 0) failures.push("No sound payment was within its seller's budget");
  for (const [kind, sound] of groupBy(payable, ({ kind }) => kind)) {
    const paid = sound.filter(isPaid).length;
    if (paid < sound.length * LEAST_SOUND_PAID)
      failures.push(`Only ${paid} of ${sound.length} sound payments of the kind "${kind}" succeeded`);
  }

  for (const step of ["claim", "settle", "refund"]) {
    const made = evidence.transfers.filter(({ payTo }) => payTo === step).length;
    if (made < evidence.shops.length * LEAST_SOUND_PAID)
      failures.push(
        `The chain shows only ${made} ${step}s for ${evidence.shops.length} sellers with channels`,
      );
  }

  if (evidence.payments.length >= LONG_RUN)
    for (const [name, count] of Object.entries(rareCases(evidence)))
      if (count === 0) failures.push(`No payment met the case "${name}"`);

  const felt = strikes.filter(({ tookEffect }) => tookEffect).length;
  if (felt === 0 || felt < strikes.length * LEAST_FAULTS_FELT)
    failures.push(`Only ${felt} of ${strikes.length} faults took effect`);
  for (const [name, ofKind] of groupBy(strikes, ({ name }) => name))
    if (ofKind.length >= MANY_STRIKES && !ofKind.some(({ tookEffect }) => tookEffect))
      failures.push(`The fault "${name}" took no effect in ${ofKind.length} strikes`);
  return failures;
}
