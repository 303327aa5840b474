// The paying side is loaded only once one of its commands runs, so that a node never loads it.

import type { Command } from "commander";
import { example } from "../operate.js";

const HOSTS = "the hosts that it may reach, such as api.example.com,*.example.org";
const PRIVATE = "let it reach private and loopback addresses";

export function registerAgent(program: Command): void {
  const agent = program
    .command("agent")
    .description("let agents buy within a budget: an MCP server on stdio, or a relay that takes agent keys")
    .option("--max <price>", "the most that one purchase may cost (default: the budget)")
    .option("--hosts <list>", `${HOSTS} (default: any)`)
    .option("--allow-private", PRIVATE)
    .option("--http", "run the relay")
    .option("--host <address>", "where the relay listens (default: 127.0.0.1)")
    .option("--port <port>", "the relay's port (default: 4030)")
    .addHelpText("after", example("agent --max 0.05 --hosts api.example.com", "agent --http --port 4030"))
    .action(async (flags) => (await import("./run.js")).runAgent(flags));

  const keys = agent
    .command("keys")
    .description("manage the relay's agent keys")
    .addHelpText(
      "after",
      example(
        "agent keys create --name researcher --max 0.05 --budget 1 --hosts api.example.com",
        "agent keys list",
      ),
    );

  keys
    .command("create")
    .description("create a key")
    .option("--name <name>", "whose key it is (required)")
    .option("--max <price>", "the most that one purchase may cost (required)")
    .option("--budget <amount>", "the most that it may spend in a UTC day (required)")
    .option("--hosts <list>", `${HOSTS}, or * (required)`)
    .option("--allow-private", PRIVATE)
    .option("--json", "print JSON")
    .addHelpText(
      "after",
      example("agent keys create --name researcher --max 0.05 --budget 1 --hosts api.example.com"),
    )
    // Commander gives the flags that `agent` also has to `agent`.
    .action(async (_, command: Command) => (await import("./keys.js")).createKey(command.optsWithGlobals()));

  keys
    .command("list")
    .description("list keys, without their secrets")
    .option("--json", "print JSON")
    .addHelpText("after", example("agent keys list --json"))
    .action(async (flags) => (await import("./keys.js")).listKeys(flags));

  keys
    .command("revoke <id>")
    .description("stop a key, from its next request on")
    .addHelpText("after", example("agent keys revoke agent_3f9a1c07be52d486"))
    .action(async (id: string) => (await import("./keys.js")).revokeKey(id));
}
