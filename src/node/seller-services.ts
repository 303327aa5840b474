import type { Config } from "../config/config.js";
import type { Database } from "../database/database.js";
import type { Server } from "../http/server.js";
import { registerV1 } from "../http/v1/index.js";
import type { X402Options } from "../http/x402.js";
import { rememberNetworks } from "../ledger/networks.js";
import { startRetention } from "../ledger/retention.js";
import { startDirectory } from "../sellers/directory.js";
import { createGate } from "../sellers/gate.js";
import { startHousekeeping } from "../sellers/housekeeping.js";
import { createIdempotency } from "../sellers/idempotency.js";
import { startMeter } from "../sellers/meter.js";
import { createRates } from "../sellers/rates.js";
import { startRefusalLog } from "../sellers/refusal-log.js";
import { createScreening } from "../sellers/screening.js";
import { startWebhookSender } from "../sellers/webhooks/sender.js";
import type { Facilitator } from "../settlement/facilitator.js";
import type { Queues } from "../settlement/queue/queues.js";
import type { Logger } from "../telemetry/logger.js";
import type { Teardown } from "./teardown.js";

export interface Parts {
  config: Config;
  database: Database;
  facilitator: Facilitator;
  queues: Queues;
  log: Logger;
  teardown: Teardown;
}

/**
 * Starts the services for sellers that this role runs. Unless the role is `worker`, it also registers `/v1`, and
 * returns what the x402 routes need.
 */
export async function startSellerServices(
  server: Server,
  { config, database, facilitator, queues, log, teardown }: Parts,
): Promise<X402Options["sellers"] | undefined> {
  await rememberNetworks(database, config.networks);
  if (config.role !== "api") {
    teardown.add(startHousekeeping(database, log, config.retentionDays));
    if (config.retentionDays) teardown.add(startRetention(database, config.retentionDays, log));
    teardown.add(startWebhookSender({ database, queues, allowPrivate: config.allowPrivateWebhooks, log }));
  }
  if (config.role === "worker") return undefined;

  const directory = startDirectory(database, log);
  teardown.add(directory.stop);
  const meter = startMeter(database, log);
  teardown.add(meter.stop);
  const refusals = startRefusalLog(database, directory, log);
  teardown.add(refusals.stop);
  const screening = config.screeningUrl ? createScreening(config.screeningUrl, log) : undefined;
  if (screening) teardown.add(screening.close);

  const idempotency = createIdempotency(database);
  const gate = createGate({
    config,
    facilitator,
    directory,
    rates: createRates(database),
    idempotency,
    screening,
  });
  await registerV1(server, { config, database, facilitator, directory, gate, idempotency });
  return { directory, gate, meter, refusals };
}
