import { createHmac, randomBytes } from "node:crypto";
import { join } from "node:path";
import { z } from "zod";
import { loadJson, saveJson } from "./folder.js";

/** Gives the 32 secret bytes that go by a name, the same ones for as long as the data folder lives. */
export type Secrets = (name: string) => Buffer;

const seedFile = z.object({ seed: z.hex().length(64) });

export async function loadSecrets(folder: string): Promise<Secrets> {
  const path = join(folder, "seed.json");
  const saved = await loadJson(path, seedFile);
  const seed = saved?.seed ?? randomBytes(32).toString("hex");
  if (!saved) await saveJson(path, { seed });
  return (name) => createHmac("sha256", seed).update(name).digest();
}
