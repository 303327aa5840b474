import { coalesce } from "../../async/coalesce.js";
import type { Config } from "../../config/config.js";
import type { Database } from "../../database/database.js";
import type { Directory } from "../../sellers/directory.js";
import { definedNetworks } from "../../sellers/networks.js";
import type { Server } from "../server.js";
import { registerGuarded } from "./access.js";
import { registerAccount } from "./account.js";
import { registerNetworks } from "./networks.js";
import { registerOperator } from "./operator.js";
import { createRateLimits } from "./rate-limit.js";
import { type RefundOptions, registerRefunds } from "./refunds.js";
import { registerRefusals } from "./refusals.js";
import { registerSettlements } from "./settlements.js";
import { registerBudgets, registerUsage } from "./usage.js";
import { registerWebhooks, registerWebhookTests } from "./webhooks.js";

interface Options extends RefundOptions {
  config: Config;
  directory: Directory;
}

/** However many reports are asked for, the rest of the pool stays free for payments. */
const CONNECTIONS = 2;

export function limitConnections(database: Database): Database {
  const run = coalesce<() => Promise<unknown[]>, unknown[]>(
    (queries) => Promise.all(queries.map((query) => query())),
    { size: 1, concurrency: CONNECTIONS },
  );
  const query = <Row>(sql: string, params?: unknown[]): Promise<Row[]> =>
    run(() => database.query(sql, params)) as Promise<Row[]>;
  return { ...database, query };
}

export async function registerV1(server: Server, options: Options): Promise<void> {
  const { config, facilitator, directory } = options;
  const credentials = { directory, adminToken: config.adminToken };
  const database = limitConnections(options.database);
  const defined = [...config.networks, ...definedNetworks(config.chainsDir)];
  server.decorate("rateLimits", createRateLimits());

  await registerGuarded(server, "pay or read or manage", credentials, (guarded) =>
    registerAccount(guarded, directory, config.links),
  );
  await registerGuarded(server, "read or manage", credentials, (guarded) =>
    registerNetworks(guarded, facilitator.monitors),
  );
  await registerGuarded(server, "read", credentials, (guarded) => {
    registerSettlements(guarded, database, defined);
    registerUsage(guarded, database);
    registerBudgets(guarded, database, defined);
    registerRefusals(guarded, database, config.retentionDays);
  });
  await registerGuarded(server, "manage", credentials, (guarded) => {
    registerWebhooks(guarded, database, config.allowPrivateWebhooks);
    registerWebhookTests(guarded, database, directory, config.allowPrivateWebhooks);
    registerRefunds(guarded, { ...options, database });
  });
  if (!config.adminToken) return;
  // A revocation must not wait behind the reports of the key that it revokes.
  await registerGuarded(server, "operator", credentials, (guarded) =>
    registerOperator(guarded, options.database, defined),
  );
}
