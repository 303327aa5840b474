// Tells whether `dev` is running on a data folder.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { devFolder } from "./folder.js";

const WAIT_MS = 60_000;
const POLL_MS = 250;

/** `dev` writes this file once its chains are up, and removes it when it stops. A killed one leaves it behind. */
export const devFilePath = (dataDir: string): string => join(dataDir, "dev.json");

/** The URL of dev's database, if a process has it open: `dev` itself, or an operator's command. */
export async function findDevDatabase(dataDir: string): Promise<string | undefined> {
  const { findEmbeddedPostgres } = await import("../database/embedded/index.js");
  return findEmbeddedPostgres(devFolder(dataDir));
}

/** An open database without dev.json is a `dev` that starts or stops, or an operator's command. This waits to see. */
export async function isDevRunning(dataDir: string): Promise<boolean> {
  const deadline = Date.now() + WAIT_MS;
  while (await findDevDatabase(dataDir)) {
    if (existsSync(devFilePath(dataDir)) || Date.now() > deadline) return true;
    await sleep(POLL_MS);
  }
  return false;
}
