import type { Audit } from "./auditor.js";
import { answerOf, successesOf } from "./evidence.js";
import type { Played, Run } from "./run.js";

/** Below these a run proves too little to pass. */
const LEAST_SOUND_PAID = 0.5;
const LEAST_FAULTS_FELT = 2 / 3;

export const isPaid = (payment: Played) => successesOf(payment).length > 0;

export function groupBy<T>(items: T[], keyOf: (item: T) => string): [string, T[]][] {
  const keys = [...new Set(items.map(keyOf))].sort();
  return keys.map((key) => [key, items.filter((item) => keyOf(item) === key)]);
}

/** Every reason for which a run fails: a broken rule, a node that fell over, or too little put to the test. */
export function failuresOf(
  run: Pick<Run, "evidence" | "strikes" | "crashes">,
  { violations }: Audit,
): string[] {
  const { evidence, strikes, crashes } = run;
  const failures = [
    ...violations.map(({ rule, subject, problem }) => `Rule "${rule}" is broken for ${subject}: ${problem}`),
    ...crashes.map((output) => `A replica ended by itself. ${output}`),
  ];

  const answers = evidence.payments.flatMap(({ calls }) => calls.flatMap((call) => answerOf(call) ?? []));
  const odd = answers.filter(({ status }) => status !== 200 && status !== 503);
  for (const [name, group] of groupBy(odd, ({ status, reason }) => `${status} ${reason}`))
    failures.push(`${group.length} calls were answered with ${name}`);

  for (const [kind, payments] of groupBy(evidence.payments, ({ kind }) => kind)) {
    const sound = payments.filter(({ sound }) => sound);
    const paid = sound.filter(isPaid).length;
    if (paid === 0 || paid < sound.length * LEAST_SOUND_PAID)
      failures.push(`Only ${paid} of ${sound.length} sound payments of the kind "${kind}" succeeded`);
  }

  const felt = strikes.filter(({ tookEffect }) => tookEffect).length;
  if (felt === 0 || felt < strikes.length * LEAST_FAULTS_FELT)
    failures.push(`Only ${felt} of ${strikes.length} faults took effect`);
  return failures;
}
