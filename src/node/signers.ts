// Keeps a node's knowledge of its signers current, and acts on it where a signer fails.
import { repeat } from "../async/repeat.js";
import type { Config } from "../config/config.js";
import type { Database } from "../database/database.js";
import { createSignerReports } from "../ledger/signers.js";
import type { Signing } from "../protocol/signing.js";
import type { Monitor } from "../settlement/monitor.js";
import { createSignerHealth, type SignerHealth } from "../signers/health.js";
import type { Logger } from "../telemetry/logger.js";
import type { Teardown } from "./teardown.js";

/** How often it looks whether a probe is due, or a pass for another worker. Looking costs no call. */
const LOOK_MS = 250;
const SHARE_MS = 1000;

/** Probes this process's remote signers, and trades the results with the other replicas. Resolves after the first round. */
export async function watchSigners(
  config: Config,
  { database, log }: { database: Database; log: Logger },
  teardown: Teardown,
): Promise<SignerHealth> {
  const health = createSignerHealth(config, log);
  const reports = createSignerReports(database);
  async function share(): Promise<void> {
    if (config.role !== "api") await reports.publish(health.ownReports());
    health.noteReports(await reports.ofOthers());
  }

  await health.probe();
  await share();
  teardown.add(reports.withdraw);
  teardown.add(repeat(share, SHARE_MS, (err) => log.debug({ err }, "signers' reports not shared")));
  const probes = setInterval(health.probe, LOOK_MS);
  teardown.add(() => clearInterval(probes));
  return health;
}

/** A network is not ready either if every wallet that could pay has a failing signer. */
export function withSignerProblem(monitor: Monitor, signing: Signing): Monitor {
  function problem(): string | undefined {
    const funded = monitor.chain
      .wallets()
      .filter(({ retired, paymentsLeft }) => !retired && paymentsLeft > 0);
    const allDown = funded.every(({ address }) => signing.isDown(address));
    return allDown ? "the signer of every wallet that can pay fees is failing" : undefined;
  }
  return { ...monitor, problem: () => monitor.problem() ?? problem() };
}

/**
 * The queue may give a network's jobs to a worker that cannot reach a signer. So a worker that can reach it runs passes
 * outside the queue meanwhile, which is safe since any number of workers may act at once. Returns the function that
 * stops it.
 */
export function coverForOthers(
  { chain, verified }: Monitor,
  health: SignerHealth,
  log: Logger,
): () => Promise<void> {
  const { id, family } = chain.network;
  async function pass(): Promise<void> {
    if (![...chain.wallets(), chain.treasury].some((holder) => holder && health.mustCover(holder.address)))
      return;
    await verified();
    // Only on EVM does following a transaction take further signatures.
    await Promise.all([chain.send(), family === "evm" && chain.follow()]);
  }
  return repeat(pass, LOOK_MS, (err) => log.warn({ err, network: id }, "pass for another worker failed"));
}
