import { createBuyer } from "../../buyer/buyer.js";
import { BUYER_SETTINGS, loadBuyerConfig } from "../../buyer/config.js";
import { type Limits, parseHosts } from "../../buyer/limits.js";
import { parseTokens } from "../../buyer/tokens.js";
import { host, integer } from "../../config/values.js";
import { SetupError } from "../../protocol/errors.js";
import { readCheckedEnvironment } from "../near-misses.js";
import { parseFlag } from "../pay/flags.js";
import { stopOnSignal } from "../signals.js";

interface AgentFlags {
  max?: string;
  hosts?: string;
  allowPrivate?: boolean;
  http?: boolean;
  host?: string;
  port?: string;
}

export async function runAgent(flags: AgentFlags): Promise<void> {
  if (!flags.http && (flags.host || flags.port))
    throw new SetupError("--host and --port need --http. The hosts that an agent may reach go in --hosts.");
  const limits: Limits = {
    max: flags.max === undefined ? undefined : parseFlag("--max", flags.max, parseTokens),
    hostLists: flags.hosts === undefined ? [] : [parseFlag("--hosts", flags.hosts, parseHosts)],
    allowPrivate: flags.allowPrivate === true,
  };
  const config = loadBuyerConfig(readCheckedEnvironment(BUYER_SETTINGS));
  if (config.budget === undefined) {
    throw new SetupError(
      "BUYER_DAILY_BUDGET is not set. Give the most that agents may spend in a UTC day, in whole tokens, such as 5.",
    );
  }
  if (!config.networks.some(({ family }) => config.keys[family])) {
    throw new SetupError(
      'There is no wallet for any of NETWORKS. Set BUYER_EVM_PRIVATE_KEY or BUYER_SOLANA_PRIVATE_KEY, or start "tollkeeper dev" with the same DATA_DIR.',
    );
  }
  if (config.dev) console.error("Using the buyer and the chains of the running tollkeeper dev.");
  // An MCP host chooses the working folder, so the owner should see where the budget is kept.
  console.error(`The budget and the purchases are kept in ${config.folder}.`);
  const buyer = createBuyer(config);

  if (flags.http) {
    const { startRelay } = await import("../../buyer/agent/relay.js");
    const relay = await startRelay(buyer, {
      folder: config.folder,
      limits,
      host: parseFlag("--host", flags.host ?? "127.0.0.1", host),
      port: parseFlag("--port", flags.port ?? "4030", integer(0, 65_535)),
    });
    stopOnSignal(relay.stop);
    console.log(`The relay is ready at ${relay.url}`);
    return;
  }
  const { serveMcp } = await import("../../buyer/agent/mcp.js");
  const stop = await serveMcp(buyer, limits);
  stopOnSignal(stop);
  process.stdin.once("end", () => void stop().then(() => process.exit(0)));
}
