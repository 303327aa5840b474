// Builds a node from its configuration: database, chains, queues, workers and routes.

import type { AddressInfo } from "node:net";
import type { Config } from "../config/config.js";
import { registerConsole } from "../console/routes.js";
import { startBazaar } from "../discovery/bazaar.js";
import { registerDiscovery } from "../http/discovery.js";
import { registerHome } from "../http/home.js";
import { registerLinksOff } from "../http/links/off.js";
import { createServer, type Server } from "../http/server.js";
import { registerStatus } from "../http/status.js";
import { registerX402 } from "../http/x402.js";
import { createBook } from "../ledger/book.js";
import { createClaims } from "../ledger/claims.js";
import { createListings } from "../ledger/listings.js";
import { forgetChain } from "../ledger/open-work.js";
import { findEarlierHashes } from "../ledger/signers.js";
import { SetupError } from "../protocol/errors.js";
import { createEvents } from "../protocol/events.js";
import { createFacilitator } from "../settlement/facilitator.js";
import { sweepLateSteps } from "../settlement/late-steps.js";
import { startMonitor } from "../settlement/monitor.js";
import { startQueueMonitor } from "../settlement/queue/check.js";
import { startWorkers } from "../settlement/queue/workers.js";
import { openSigners } from "../signers/open.js";
import { createLogger, type Logger } from "../telemetry/logger.js";
import { createChain } from "./chains.js";
import { withFundAdvice } from "./fund-advice.js";
import { startFundingNotices } from "./funding-notice.js";
import { createMetrics } from "./metrics/metrics.js";
import { startSellerServices } from "./seller-services.js";
import { coverForOthers, watchSigners, withSignerProblem } from "./signers.js";
import { assertWritable, openQueues, openStorage } from "./storage.js";
import { createTeardown, type Teardown } from "./teardown.js";
import { startWalletUpkeep } from "./wallet-upkeep.js";

interface RunningNode {
  url: string;
  stop(): Promise<void>;
}

interface NodeOptions {
  /** Local chains that have just started from nothing, by CAIP-2 id. */
  freshChains?: string[];
  /** The chains are those of `dev`, on which `tollkeeper fund` works. */
  isDev?: boolean;
}

const DRAIN_TIMEOUT_MS = 15_000;

async function listen(server: Server, { host, port }: Config): Promise<number> {
  try {
    await server.listen({ host, port, backlog: 4096 });
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException;
    if (!syscall) throw error;
    throw new SetupError(`Cannot listen on ${host}:${port} (${code}). Set another PORT or HOST.`);
  }
  return (server.server.address() as AddressInfo).port;
}

async function start(given: Config, options: NodeOptions, log: Logger, teardown: Teardown): Promise<string> {
  const { config, close: closeSigners } = await openSigners(given, { log });
  teardown.add(closeSigners);
  const events = createEvents();
  events.setMaxListeners(0);
  const { database } = await openStorage(config, log, teardown);
  await assertWritable(database);
  for (const network of options.freshChains ?? []) await forgetChain(database, network);
  const signing = await watchSigners(config, { database, log }, teardown);

  const networks = await Promise.all(
    config.networks.map(async (network) => {
      const book = createBook(database, network.id, events);
      const earlierHashes = findEarlierHashes.bind(null, database, network.id);
      const chain = await createChain(network, config, { book, signing, earlierHashes, log, events });
      teardown.add(chain.close);
      const monitor = withSignerProblem(await startMonitor(chain, events, log), signing);
      teardown.add(monitor.stop);
      return { monitor, claims: createClaims(database, network.id, events, config.maxBacklog) };
    }),
  );
  const plain = createFacilitator(networks, database, config.settleTimeoutMs);
  const facilitator = options.isDev ? withFundAdvice(plain) : plain;

  const queues = await openQueues(config, database, log, teardown);
  const queue = await startQueueMonitor(queues.openCheck("checks"), log);
  teardown.add(queue.stop);
  const { monitors } = facilitator;
  const metrics = createMetrics(events, monitors, database, signing, config.treasuries);
  teardown.add(startWorkers({ monitors, queues, database, events, log, working: config.role !== "api" }));
  if (config.role !== "api") {
    startWalletUpkeep(config, { monitors, database, log }, teardown);
    for (const monitor of monitors) teardown.add(coverForOthers(monitor, signing, log));
    for (const monitor of monitors.filter(({ chain }) => chain.network.family === "evm"))
      teardown.add(sweepLateSteps(monitor, database, log));
  }

  const server = await createServer(log);
  registerStatus(server, { facilitator, database, queue, metrics, metricsToken: config.metricsToken });
  const sellers = await startSellerServices(server, { config, database, facilitator, queues, log, teardown });
  if (sellers) {
    await registerHome(server, config);
    registerConsole(server, { database, monitors, adminToken: config.adminToken });
    const listings = createListings(database);
    const bazaar = config.discovery ? startBazaar(listings, facilitator.chain, log) : undefined;
    if (bazaar) {
      teardown.add(bazaar.close);
      registerDiscovery(server, listings, facilitator.chain);
    }
    if (config.links) {
      const { startLinks } = await import("./links.js");
      await startLinks(server, { config, database, facilitator, sellers, events, log, teardown });
    } else registerLinksOff(server);
    registerX402(server, {
      facilitator,
      events,
      sellers,
      extensions: ["payment-identifier", ...(bazaar ? ["bazaar"] : [])],
      hook: bazaar?.hook,
    });
  }
  teardown.add(() => server.close());
  teardown.add(facilitator.drain, DRAIN_TIMEOUT_MS);

  const port = await listen(server, config);
  log.info({ port, role: config.role, networks: config.networks.map(({ id }) => id) }, "listening");
  teardown.add(startFundingNotices(monitors, config, port, log));
  return `http://${config.host.includes(":") ? `[${config.host}]` : config.host}:${port}`;
}

/** Wires a node together. Resolves once it listens and has probed each network. */
export async function startNode(config: Config, options: NodeOptions = {}): Promise<RunningNode> {
  const log = createLogger(config.logLevel);
  const teardown = createTeardown(log);
  try {
    return { url: await start(config, options, log, teardown), stop: teardown.run };
  } catch (error) {
    await teardown.run();
    throw error;
  }
}
