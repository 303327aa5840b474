import { statSync } from "node:fs";
import type { Config, Role } from "../../config/config.js";
import { readConfig, readEnvironment } from "../../config/load.js";
import { findNearMisses } from "../../config/near-misses.js";
import { createProblems } from "../../config/problems.js";
import { type Environment, networkVariables } from "../../config/reader.js";
import { createTeardown } from "../../node/teardown.js";
import { SetupError, Unavailable } from "../../protocol/errors.js";
import type { Network } from "../../protocol/network.js";
import { createLogger, scrub } from "../../telemetry/logger.js";
import { type Finding, fail, ok, warn } from "./finding.js";
import { checkNetwork } from "./network.js";
import { checkPort } from "./port.js";
import { checkPostgresQueue, checkRedis } from "./queue.js";
import { accessRisks, budgetRisks, rpcRisks } from "./risks.js";
import { checkSigners } from "./signers.js";
import { checkLedger, type LedgerFacts } from "./storage.js";

type Section = [title: string, findings: Finding[]];

const SKIPPED = [warn("Not checked, until its settings above are fixed.")];

function failureOf(error: unknown): Finding[] {
  const known = error instanceof SetupError || error instanceof Unavailable;
  return [fail(known ? error.message : `The check broke off: ${scrub(String(error))}`)];
}

function envFileRisks(): Finding[] {
  const file = statSync(".env", { throwIfNoEntry: false });
  if (!file?.isFile() || process.platform === "win32" || (file.mode & 0o077) === 0) return [];
  return [warn('Other users of this machine can open .env. Run "chmod 600 .env".')];
}

/** Runs every check, whatever the ones before it found. */
export async function* examine(role: Role): AsyncGenerator<Section> {
  const problems = createProblems();
  let config: Config;
  let env: Environment;
  try {
    env = readEnvironment();
    config = readConfig(env, role, problems);
  } catch (error) {
    return yield ["Settings", failureOf(error)];
  }
  const flaws = problems.list();
  const unset = flaws.some((flaw) => flaw.startsWith("NETWORKS: is not set"));
  const start = unset ? [warn('For a new node, "tollkeeper init" writes these settings.')] : [];
  const nearMisses = findNearMisses(env)
    .filter(({ variable }) => !flaws.some((flaw) => flaw.startsWith(`${variable}:`)))
    .map(({ message }) => warn(message));
  const settings = [...flaws.map(fail), ...nearMisses];
  if (settings.length === 0) settings.push(ok("Every setting is valid."));
  yield ["Settings", [...settings, ...start, ...envFileRisks()]];

  const signers = await checkSigners(config, flaws);
  config = signers.config;
  yield ["Signers", signers.findings];

  // A bad setting leaves its default in `config`, and that is not what the operator means to use.
  const named = new Set(flaws.flatMap((flaw) => flaw.match(/\b[A-Z][A-Z\d_]+\b/g) ?? []));
  const isBad = (...variables: string[]): boolean => variables.some((variable) => named.has(variable));

  yield ["Port", isBad("HOST", "PORT") ? SKIPPED : await checkPort(config)];

  let facts: LedgerFacts | undefined;
  if (isBad("DATABASE_URL", "DATABASE_URL_FILE", "DATA_DIR")) yield ["Database", SKIPPED];
  else {
    const teardown = createTeardown(createLogger("silent"));
    const findings: Finding[] = [];
    try {
      const ledger = await checkLedger(config, teardown);
      facts = ledger.facts;
      findings.push(...ledger.findings);
      const queuesHere = !config.redisUrl && !isBad("REDIS_URL", "REDIS_URL_FILE");
      if (ledger.writable && queuesHere) findings.push(...(await checkPostgresQueue(ledger.writable)));
    } catch (error) {
      findings.push(...failureOf(error));
    }
    await teardown.run();
    yield ["Database", findings];
  }
  if (config.redisUrl) yield ["Redis", await checkRedis(config.redisUrl).catch(failureOf)];

  async function sectionOf(network: Network): Promise<Section> {
    const variables = networkVariables("RPC_URL", [network.name, ...network.aliases]);
    if (isBad(...variables) || flaws.some((flaw) => flaw.startsWith("CHAINS_DIR:")))
      return [network.name, SKIPPED];
    const findings = await checkNetwork(network, config, facts?.toppedUp.get(network.id)).catch(failureOf);
    return [
      network.name,
      [...findings, ...rpcRisks(network), ...accessRisks(network, config, facts?.keyModes)],
    ];
  }
  for (const section of config.networks.map(sectionOf)) yield await section;
  yield ["Sellers", budgetRisks(facts?.liveSellers ?? [], config)];
}
