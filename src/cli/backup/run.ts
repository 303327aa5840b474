// What `backup` and `restore` share. Unlike the other commands, they reach the database without migrating it.
import type { Config } from "../../config/config.js";
import { openEmbeddedPostgres } from "../../database/embedded/index.js";
import { createTeardown, type Teardown } from "../../node/teardown.js";
import { createLogger } from "../../telemetry/logger.js";

/** Cleans up after `task`, also when a signal ends it. A script must not take that for a success. */
export async function withTeardown(task: (teardown: Teardown) => Promise<void>): Promise<void> {
  const teardown = createTeardown(createLogger("silent"));
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => (closing ??= teardown.run());
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(signal, () => void close().then(() => process.exit(1)));
  }
  await task(teardown).finally(close);
}

/** An embedded Postgres that is stopped runs until the teardown. */
export async function urlOf(
  { dataDir, databaseUrl }: Pick<Config, "dataDir" | "databaseUrl">,
  teardown: Teardown,
): Promise<string> {
  if (databaseUrl) return databaseUrl;
  const embedded = await openEmbeddedPostgres(dataDir);
  teardown.add(embedded.close, 30_000);
  return embedded.url;
}
