// One folder can hold two databases, that of `dev` and that of `serve`. This picks the one for an operator's command.
import { existsSync } from "node:fs";
import type { Config } from "../config/config.js";
import { loadStorageConfig } from "../config/load.js";
import { createProblems } from "../config/problems.js";
import { createReader } from "../config/reader.js";
import { devFolder } from "../devnet/folder.js";
import { findDevDatabase } from "../devnet/running.js";
import { readCheckedEnvironment } from "./near-misses.js";

type Storage = Pick<Config, "dataDir" | "databaseUrl">;

/**
 * A running `dev` comes first, unless `urlFirst` puts DATABASE_URL before it. A stopped one counts where `serve` has
 * neither settings nor a database. The choice goes to standard error, unless DATABASE_URL is all there is.
 */
export async function chooseDatabase({ urlFirst = false } = {}): Promise<Storage> {
  const env = readCheckedEnvironment(["DATABASE_URL", "DATA_DIR"]);
  const { dataDir, databaseUrl } = loadStorageConfig(env);
  if (urlFirst && databaseUrl) return { dataDir, databaseUrl };
  const dev = devFolder(dataDir);
  const { clusterIn } = await import("../database/embedded/cluster.js");
  const hasDatabase = (folder: string): boolean => existsSync(clusterIn(folder).home);

  const devUrl = await findDevDatabase(dataDir);
  if (devUrl) {
    console.error("Using the database of the running tollkeeper dev.");
    return { dataDir: dev, databaseUrl: devUrl };
  }
  const isServed =
    databaseUrl || hasDatabase(dataDir) || createReader(env, createProblems()).isSet("NETWORKS");
  if (hasDatabase(dev) && !isServed) {
    console.error("Using the database of tollkeeper dev, which is stopped. Its next run has any change.");
    return { dataDir: dev };
  }
  const which = databaseUrl
    ? "the database in DATABASE_URL"
    : `the database of tollkeeper serve, in ${dataDir}`;
  if (hasDatabase(dev) || !isServed)
    console.error(`Using ${which}. tollkeeper dev has another one: to use that, start dev first.`);
  else if (!databaseUrl) console.error(`Using ${which}.`);
  return { dataDir, databaseUrl };
}
