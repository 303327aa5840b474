import { cpus, totalmem } from "node:os";

export interface Limit {
  atLeast?: number;
  atMost?: number;
}

export const figure = (value: number) =>
  value.toLocaleString("en", value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });

/** Says whether `value` is within its limit. A miss also fails the run. */
export function verdict(value: number, { atLeast, atMost }: Limit, unit = "") {
  if (atLeast === undefined && atMost === undefined) return "";
  const met = atLeast === undefined ? value <= atMost : value >= atLeast;
  if (!met) process.exitCode = 1;
  return `${atLeast === undefined ? `at most ${atMost}` : `at least ${atLeast}`}${unit}: ${met ? "met" : "MISSED"}`;
}

export function printTable(head: string[], rows: string[][]) {
  console.log(
    `\n${[head, head.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n")}\n`,
  );
}

export function printMachine() {
  const memory = Math.round(totalmem() / 2 ** 30);
  console.log(`${cpus().length} cores of ${cpus()[0].model}, ${memory} GiB, Node ${process.version}`);
}
