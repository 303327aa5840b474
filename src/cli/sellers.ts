import type { Command } from "commander";
import { readEnvironment } from "../config/load.js";
import { createProblems } from "../config/problems.js";
import { createReader } from "../config/reader.js";
import { readTextFile } from "../config/text-file.js";
import { SetupError } from "../protocol/errors.js";
import type { Network } from "../protocol/network.js";
import { definedNetworks } from "../sellers/networks.js";
import { type Policy, policySchema } from "../sellers/policy.js";
import {
  findSeller,
  listSellers,
  newNameSchema,
  readDefaultPolicy,
  renameSeller,
  sellerNameSchema,
  setDefaultPolicy,
  setPolicy,
} from "../sellers/sellers.js";
import { example, operate, parseInput, printJson, printTable } from "./operate.js";

function readPolicy(source: string): Policy {
  const text = source.trimStart().startsWith("{") ? source : readTextFile(source, "The policy's file");
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch (error) {
    throw new SetupError(`The policy is not valid JSON: ${(error as Error).message}`);
  }
  return parseInput(policySchema, json, (path) => ["policy", ...path].join("."));
}

const networksHere = (): Network[] =>
  definedNetworks(createReader(readEnvironment(), createProblems()).get("CHAINS_DIR"));

export function registerSellers(program: Command): void {
  const sellers = program
    .command("sellers")
    .description("see and rename sellers, and set their limits")
    .addHelpText("after", example("sellers list", "sellers policy acme"));

  sellers
    .command("list")
    .description("list sellers with their policies")
    .option("--json", "print JSON")
    .addHelpText("after", example("sellers list --json"))
    .action(async ({ json }: { json?: boolean }) => {
      const found = await operate(listSellers);
      if (json) return printJson(found);
      printTable(
        ["SELLER", "POLICY"],
        found.map(({ name, policy }) => [name, JSON.stringify(policy)]),
      );
    });

  sellers
    .command("policy")
    .description("print a seller's policy, or replace it")
    .argument("<name>", 'a seller, or "keyless" for callers without a key')
    .argument("[policy]", "JSON, or the path of a file of it")
    .addHelpText(
      "after",
      example(
        'sellers policy acme \'{"dailyGasBudget":{"base":"0.01"}}\'',
        "sellers policy acme policy.json",
      ),
    )
    .action(async (given: string, source?: string) => {
      const name = parseInput(sellerNameSchema, given, () => "name");
      const policy = source === undefined ? undefined : readPolicy(source);
      const seller = await operate((database) =>
        policy ? setPolicy(database, name, policy, networksHere()) : findSeller(database, name),
      );
      printJson(seller.policy);
    });

  sellers
    .command("default-policy")
    .description("print the policy that new sellers start with, or replace it")
    .argument("[policy]", "JSON, or the path of a file of it")
    .addHelpText(
      "after",
      example('sellers default-policy \'{"settlePerMinute":600,"dailyGasBudget":{"base":"0.01"}}\''),
    )
    .action(async (source?: string) => {
      const given = source === undefined ? undefined : readPolicy(source);
      const { policy } = await operate((database) =>
        given ? setDefaultPolicy(database, given, networksHere()) : readDefaultPolicy(database),
      );
      printJson(policy);
    });

  sellers
    .command("rename <name> <new-name>")
    .description("rename a seller, which keeps its keys, records, webhooks and links")
    .addHelpText("after", example('sellers rename acme "Acme Weather"'))
    .action(async (given: string, wanted: string) => {
      const name = parseInput(sellerNameSchema, given, () => "name");
      const newName = parseInput(newNameSchema, wanted, () => "new-name");
      const seller = await operate((database) => renameSeller(database, name, newName));
      console.log(`Renamed ${name} to ${seller.name}.`);
    });
}
