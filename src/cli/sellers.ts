import type { Command } from "commander";
import { readTextFile } from "../config/text-file.js";
import { SetupError } from "../protocol/errors.js";
import { type Policy, policySchema } from "../sellers/policy.js";
import { findSeller, listSellers, sellerNameSchema, setPolicy } from "../sellers/sellers.js";
import { operate, parseInput, printJson, printTable } from "./operate.js";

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

export function registerSellers(program: Command): void {
  const sellers = program.command("sellers").description("see sellers and set their limits");

  sellers
    .command("list")
    .description("list sellers with their policies")
    .option("--json", "print JSON")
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
    .action(async (given: string, source?: string) => {
      const name = parseInput(sellerNameSchema, given, () => "name");
      const policy = source === undefined ? undefined : readPolicy(source);
      const seller = await operate((database) =>
        policy ? setPolicy(database, name, policy) : findSeller(database, name),
      );
      printJson(seller.policy);
    });
}
