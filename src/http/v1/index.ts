import { coalesce } from "../../async/coalesce.js";
import type { Config } from "../../config/config.js";
import type { Database } from "../../database/database.js";
import type { Directory } from "../../sellers/directory.js";
import type { Server } from "../server.js";
import { registerGuarded } from "./access.js";
import { registerNetworks } from "./networks.js";
import { registerOperator } from "./operator.js";
import { type RefundOptions, registerRefunds } from "./refunds.js";
import { registerSettlements } from "./settlements.js";
import { registerUsage } from "./usage.js";
import { registerWebhooks } from "./webhooks.js";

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

  await registerGuarded(server, "read", credentials, (guarded) => {
    registerSettlements(guarded, database);
    registerUsage(guarded, database);
    registerNetworks(guarded, facilitator.monitors);
  });
  await registerGuarded(server, "manage", credentials, (guarded) => {
    registerWebhooks(guarded, database, config.allowPrivateWebhooks);
    registerRefunds(guarded, { ...options, database });
  });
  if (!config.adminToken) return;
  // A revocation must not wait behind the reports of the key that it revokes.
  await registerGuarded(server, "operator", credentials, (guarded) =>
    registerOperator(guarded, options.database),
  );
}
