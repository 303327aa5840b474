import { setFlagsFromString } from "node:v8";
import { type Command, Option } from "commander";
import type { Role } from "../config/config.js";
import { loadConfig } from "../config/load.js";
import { readCheckedEnvironment } from "./near-misses.js";
import { example } from "./operate.js";
import { stopOnSignal } from "./signals.js";

export function roleOption(description: string): Option {
  return new Option("--role <role>", description).choices(["api", "worker", "all"]).default("all");
}

export function registerServe(program: Command): void {
  program
    .command("serve")
    .description("run the node against the networks in NETWORKS")
    .addOption(roleOption("answer sellers, send transactions, or both"))
    .addHelpText("after", example("serve", "serve --role worker"))
    .action(async ({ role }: { role: Role }) => {
      const config = loadConfig(readCheckedEnvironment(), { role });
      // Under load V8 lets the heap grow to four times what is in use before it collects. This makes it twice.
      setFlagsFromString("--heap-growing-percent=100");
      const starting = import("../node/node.js").then(({ startNode }) => startNode(config));
      stopOnSignal(async () => (await starting.catch(() => undefined))?.stop());
      await starting;
    });
}
