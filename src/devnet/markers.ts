// Each run of `dev` funds an account of its own. A chain on which that account has a balance is the one that it used.
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { z } from "zod";
import { loadJson, saveJson } from "./folder.js";
import type { Secrets } from "./secrets.js";

/** The secrets of those accounts. */
export interface Markers {
  /** Of the latest run that got ready. */
  last?: Buffer;
  /** Of a run that starts now. */
  next: Buffer;
  /** Makes `next` the last. */
  remember(): Promise<void>;
}

const lastRunFile = z.object({ id: z.string() });

export async function loadMarkers(folder: string, secrets: Secrets): Promise<Markers> {
  const path = join(folder, "last-run.json");
  const lastRun = await loadJson(path, lastRunFile);
  const id = randomUUID();
  return { last: lastRun && secrets(lastRun.id), next: secrets(id), remember: () => saveJson(path, { id }) };
}
