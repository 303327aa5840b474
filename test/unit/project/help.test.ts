import assert from "node:assert/strict";
import { test } from "node:test";
import type { Command } from "commander";
import { createProgram } from "../../../src/cli/program.js";

const walk = (command: Command): Command[] => [command, ...command.commands.flatMap(walk)];
const pathOf = (command: Command): string =>
  (command.parent ? `${pathOf(command.parent)} ` : "") + command.name();

/** The commands that its `--help` gives as examples, each as a shell would split it. */
function examplesOf(command: Command) {
  let help = "";
  command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
  const [, section = ""] = help.split(/^Examples?:$/m);
  return [...section.matchAll(/^ +(?:.*\| )?tollkeeper (.*)$/gm)].map(([, line]) =>
    [...line.replace(/ +[#<>|] .*/, "").matchAll(/'([^']*)'|"([^"]*)"|\S+/g)].map(
      ([word, single, double]) => single ?? double ?? word,
    ),
  );
}

/** The command that the arguments would run. The parser throws if it refuses them. */
function parse(args: string[]) {
  const program = createProgram();
  const reached: string[] = [];
  for (const command of walk(program)) {
    command.exitOverride().configureOutput({ writeErr: () => {} });
    // A group of commands has no action, unless it has options of its own.
    if (command.commands.length === 0 || (command.parent && command.options.length > 0))
      command.action(() => void reached.push(pathOf(command)));
  }
  program.parse(args, { from: "user" });
  return reached;
}

for (const command of walk(createProgram())) {
  const path = pathOf(command);
  test(`${path} --help has an example of itself, and the parser accepts all of its examples`, () => {
    const reached = examplesOf(command).flatMap(parse);
    assert.ok(
      reached.some((each) => `${each} `.startsWith(`${path} `)),
      `Its examples run: ${reached}`,
    );
  });
}
