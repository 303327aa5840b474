import { rm } from "node:fs/promises";
import { type Command, Option } from "commander";
import { loadStorageConfig } from "../config/load.js";
import type { Environment } from "../config/reader.js";
import type { SETTINGS } from "../config/settings.js";
import { host, isLoopback, localUrl } from "../config/values.js";
import { saveJson } from "../devnet/folder.js";
import { requireSolanaTokens } from "../devnet/optional.js";
import { devFilePath, isDevRunning } from "../devnet/running.js";
import { createTeardown, type Teardown } from "../node/teardown.js";
import { SetupError } from "../protocol/errors.js";
import { createLogger } from "../telemetry/logger.js";
import { readCheckedEnvironment } from "./near-misses.js";
import { example } from "./operate.js";
import { stopOnSignal } from "./signals.js";

interface DevOptions {
  host?: string;
  evmRpc?: string;
  solanaRpc?: string;
  traffic?: boolean;
}

/** All that dev takes from the environment. No setting here can lead it to a real ledger, chain or key. */
const HONOURED: (keyof typeof SETTINGS)[] = [
  "PORT",
  "DATA_DIR",
  "LOG_LEVEL",
  "SETTLE_TIMEOUT_MS",
  "RPC_TIMEOUT_MS",
  "MAX_BACKLOG",
  "ALLOW_ANONYMOUS",
  "ALLOW_PRIVATE_WEBHOOKS",
  "LINKS",
  "PUBLIC_URL",
  "SOLANA_SMART_WALLETS",
];
const STOP_TIMEOUT_MS = 60_000;

export function registerDev(program: Command): void {
  program
    .command("dev")
    .description("run a node with its own database and local, funded chains")
    .option("--traffic", "keep sending sample payments, to watch in the console")
    .addOption(
      new Option("--host <address>", "listen there, with the chains on the next two ports")
        .argParser(hostOption)
        .conflicts(["evmRpc", "solanaRpc"]),
    )
    .option("--evm-rpc <url>", "use the Anvil that runs there", (text) => loopbackUrl("--evm-rpc", text))
    .option("--solana-rpc <url>", "use the validator that runs there", (text) =>
      loopbackUrl("--solana-rpc", text),
    )
    .addHelpText("after", example("dev", "dev --traffic"))
    .action(async (options: DevOptions) => {
      const env = readCheckedEnvironment(HONOURED);
      const settings = Object.fromEntries(HONOURED.map((name) => [name, env[name]]));
      // A line for each sample payment would scroll the console's link away.
      if (options.traffic) settings.LOG_LEVEL ||= "warn";
      const teardown = createTeardown(createLogger("warn"));
      const starting = start(options, settings, teardown).catch(async (error) => {
        await teardown.run();
        throw error;
      });
      stopOnSignal(() => starting.then(teardown.run, () => undefined));
      await starting;
    });
}

async function start(options: DevOptions, settings: Environment, teardown: Teardown): Promise<void> {
  const { dataDir } = loadStorageConfig(settings);
  if (await isDevRunning(dataDir)) {
    throw new SetupError(
      `tollkeeper dev is already running on ${dataDir}. Stop it, or set another DATA_DIR.`,
    );
  }
  const path = devFilePath(dataDir);
  const withdraw = (): Promise<void> => rm(path, { force: true });
  await withdraw();

  const onStop = (step: () => unknown): void => teardown.add(step, STOP_TIMEOUT_MS);
  requireSolanaTokens();
  const { startDevnet } = await import("../devnet/index.js");
  const { banner, describeDev } = await import("../devnet/announce.js");
  const { startNode } = await import("../node/node.js");
  const devnet = await startDevnet({ ...options, dataDir, settings, onStop });
  const { config, chains } = devnet;

  onStop(withdraw);
  // Whoever polls /ready on a known port reads this file next.
  if (config.port !== 0) await saveJson(path, describeDev(devnet, localUrl(config.host, config.port)));

  const freshChains = [...chains].filter(([, chain]) => chain.fresh).map(([id]) => id);
  const node = await startNode(config, { freshChains, isDev: true });
  onStop(node.stop);
  await devnet.remember();
  if (options.traffic) {
    const { startTraffic } = await import("../devnet/traffic.js");
    onStop(await startTraffic(devnet, node.url, createLogger(config.logLevel)));
  }
  const description = describeDev(devnet, localUrl(config.host, Number(new URL(node.url).port || 80)));
  await saveJson(path, description);
  const { offerSampleLink } = await import("../devnet/sample-link.js");
  const warn = (err: unknown): undefined => void createLogger("warn").warn({ err }, "no sample link");
  const sampleLink = config.links
    ? await offerSampleLink(devnet, description.facilitatorUrl).catch(warn)
    : undefined;
  console.log(banner(description, path, sampleLink));
}

function hostOption(text: string): string {
  try {
    return host(text.trim());
  } catch (error) {
    throw new SetupError(`--host ${(error as Error).message}.`);
  }
}

function loopbackUrl(option: string, text: string): string {
  const spelt = text.includes("://") ? text.trim() : `http://${text.trim()}`;
  const url = URL.canParse(spelt) ? new URL(spelt) : undefined;
  if (url && /^https?:$/.test(url.protocol) && isLoopback(url.hostname)) return url.href.replace(/\/$/, "");
  throw new SetupError(
    `${option} must be an http URL on this machine, such as http://127.0.0.1:8545. ` +
      'For any other chain, use "tollkeeper serve".',
  );
}
