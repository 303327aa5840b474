import type { Config } from "../config/config.js";
import { type Database, openDatabase } from "../ledger/database.js";
import type { Logger } from "../telemetry/logger.js";
import type { Teardown } from "./teardown.js";

/** The ledger's database: the one in `DATABASE_URL`, or else the embedded one. */
export async function openStorage(
  { databaseUrl, dataDir }: Pick<Config, "databaseUrl" | "dataDir">,
  log: Logger,
  teardown: Teardown,
): Promise<{ url: string; database: Database }> {
  let url = databaseUrl;
  if (!url) {
    const { openEmbeddedPostgres } = await import("../ledger/embedded/index.js");
    const embedded = await openEmbeddedPostgres(dataDir);
    teardown.add(() => embedded.close(), 30_000);
    url = embedded.url;
  }
  const database = await openDatabase(url, log);
  teardown.add(database.close);
  return { url, database };
}
