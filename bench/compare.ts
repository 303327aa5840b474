import { Argument, InvalidArgumentError, Option, program } from "commander";
import { quantile } from "./load.js";
import { channels } from "./parts/channels.js";
import { everyday } from "./parts/everyday.js";
import type { Part, Row, Side } from "./parts/part.js";
import { saturated } from "./parts/saturated.js";
import { signers } from "./parts/signers.js";
import { figure, printMachine, printTable, verdict } from "./report.js";

const PARTS: Record<string, Part<unknown>> = {
  everyday,
  evm: saturated("evm", "Saturated EVM"),
  solana: saturated("solana", "Saturated Solana"),
  channels,
  signers,
};

const SIDES = ["Official", "tollkeeper"];

type Results = Record<Side, unknown[]>;

function cellsOf({ name, pick, ratio = {}, own, highest }: Row<unknown>, results: Results) {
  const [peers, ours] = [results.peer.map(pick), results.ours.map(pick)];
  const [peer, our] = [peers, ours].map((values) => quantile(values, highest ? 1 : 0.5));
  const ownVerdict = own && verdict(our, own);
  if (peers.length === 0) return [name, "", figure(our), "", "", ownVerdict ?? ""];
  const ratios = ours.map((value, round) => value / peers[round]);
  const range = `${figure(Math.min(...ratios))}x to ${figure(Math.max(...ratios))}x`;
  const target = ownVerdict ?? verdict(our / peer, ratio, "x");
  return [name, figure(peer), figure(our), `${figure(our / peer)}x`, range, target];
}

/** Means of the rounds, so that each column adds up. */
function printCalls({ calls, sides: names = SIDES }: Part<unknown>, results: Results) {
  for (const [load, pick] of Object.entries(calls)) {
    const sides = [results.peer, results.ours].map((rounds) => rounds.map((round) => pick(round).byMethod));
    const rows = [...new Set(sides.flat().flatMap(Object.keys))].sort().flatMap((method) => {
      const means = sides.map((rounds) =>
        rounds.reduce((sum, each) => sum + (each[method] ?? 0) / rounds.length, 0),
      );
      return means.some(Boolean) ? [[method, ...means.map((mean) => (mean ? figure(mean) : ""))]] : [];
    });
    printTable([`${load}: calls per payment`, ...names], rows);
  }
}

function oddNumber(text: string) {
  if (/^\d?[13579]$/.test(text)) return Number(text);
  throw new InvalidArgumentError("It must be an odd number under 100, so that one round is the median.");
}

program
  .name("npm run bench --")
  .description("Measures tollkeeper beside the official facilitator, and exits 1 if a target is missed.")
  .addArgument(new Argument("[parts...]", "default: all").choices(Object.keys(PARTS)))
  .addOption(new Option("--family <family>", "the same as naming that part").choices(["evm", "solana"]))
  .option("--rounds <number>", "how many turns each side takes", oddNumber, 3)
  .option("--no-peer", "measure tollkeeper alone")
  .option("--calls", "list the RPC calls by method")
  .parse();
const { family, rounds, peer: withPeer, calls } = program.opts();
const named = family ? [...program.args, family] : program.args;

printMachine();
for (const name of named.length > 0 ? named : Object.keys(PARTS)) {
  const part = PARTS[name];
  const results = await part.measure({ rounds, withPeer });
  printTable(
    [part.title, ...(part.sides ?? SIDES), "Ratio", "By round", "Target"],
    part.rows.map((row) => cellsOf(row, results)),
  );
  if (calls) printCalls(part, results);
}
