import type { Command } from "commander";
import {
  createKey,
  type IssuedKey,
  listKeys,
  newKeySchema,
  revokeKey,
  rotateKey,
  rotationSchema,
} from "../sellers/keys.js";
import { example, operate, parseInput, printJson, printTable } from "./operate.js";

interface Flags {
  seller?: string;
  live?: boolean;
  scopes?: string;
  expires?: string;
  overlap?: string;
  json?: boolean;
}

const FLAGS: Record<string, string> = { expiresAt: "expires", overlapSeconds: "overlap" };
const flagOf = ([field = ""]: string[]): string => `--${FLAGS[field] ?? field}`;

function printIssued(issued: IssuedKey, json?: boolean): void {
  if (json) {
    printJson(issued);
    return;
  }
  const { id, key, seller, mode, scopes, expiresAt } = issued;
  const until = expiresAt ? `, until ${expiresAt}` : "";
  console.log(`Created ${id} for ${seller}, on ${mode === "test" ? "testnets" : "mainnets"}${until}.`);
  console.log(`Scopes: ${scopes.join(", ")}. The key is shown only this once:\n\n  ${key}\n`);
}

export function registerKeys(program: Command): void {
  const keys = program
    .command("keys")
    .description("manage sellers' API keys")
    .addHelpText("after", example("keys create --seller acme", "keys list"));

  keys
    .command("create")
    .description("create a key, and its seller if that is new")
    .requiredOption("--seller <name>", "whose key it is")
    .option("--live", "for mainnets rather than testnets")
    .option("--scopes <list>", "some of pay,read,manage (default: all)")
    .option("--expires <date>", "when it stops working, such as 2030-01-31")
    .option("--json", "print JSON")
    .addHelpText(
      "after",
      example(
        "keys create --seller acme",
        "keys create --seller acme --live --scopes pay,read --expires 2030-01-31",
      ),
    )
    .action(async ({ seller, live, scopes, expires, json }: Flags) => {
      const mode = live ? "live" : "test";
      const given = {
        seller,
        mode,
        scopes: scopes
          ?.toLowerCase()
          .split(/[\s,]+/)
          .filter(Boolean),
        expiresAt: expires,
      };
      const input = parseInput(newKeySchema, given, flagOf);
      printIssued(await operate((database) => createKey(database, input)), json);
    });

  keys
    .command("list")
    .description("list keys, without their secrets")
    .option("--seller <name>", "only this seller's")
    .option("--json", "print JSON")
    .addHelpText("after", example("keys list --seller acme"))
    .action(async ({ seller, json }: Flags) => {
      const found = await operate((database) => listKeys(database, seller?.trim().normalize()));
      if (json) return printJson(found);
      printTable(
        ["ID", "SELLER", "KEY", "SCOPES", "STATUS", "EXPIRES"],
        found.map((key) => [
          key.id,
          key.seller,
          key.hint,
          key.scopes.join(),
          key.status,
          key.expiresAt ?? "never",
        ]),
      );
    });

  keys
    .command("rotate <id>")
    .description("replace a key, and let the old one work a while longer")
    .option("--overlap <seconds>", "how long the old key goes on working (default: a day)")
    .option("--expires <date>", "when the new key stops working")
    .option("--json", "print JSON")
    .addHelpText("after", example("keys rotate key_3f9a1c0b7d2e4a68 --overlap 3600"))
    .action(async (id: string, { overlap, expires, json }: Flags) => {
      const given = { overlapSeconds: overlap && Number(overlap), expiresAt: expires };
      const input = parseInput(rotationSchema, given, flagOf);
      printIssued(await operate((database) => rotateKey(database, id.trim(), input)), json);
    });

  keys
    .command("revoke <id>")
    .description("stop a key, on every replica within 2 s")
    .addHelpText("after", example("keys revoke key_3f9a1c0b7d2e4a68"))
    .action(async (id: string) => {
      const key = await operate((database) => revokeKey(database, id.trim()));
      console.log(`Revoked ${key.id} of ${key.seller}.`);
    });
}
