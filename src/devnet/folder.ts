import { mkdir, readFile, rename, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { z } from "zod";
import { SetupError } from "../protocol/errors.js";

/** Holds dev's keys and its own ledger, apart from the one that `serve` keeps under the same DATA_DIR. */
export function devFolder(dataDir: string): string {
  return join(dataDir, "dev");
}

/** Readable by its owner only, and never seen half-written. */
export async function saveJson(path: string, content: unknown): Promise<void> {
  try {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await writeFile(`${path}.draft`, `${JSON.stringify(content, null, 2)}\n`, { mode: 0o600, flush: true });
    await rename(`${path}.draft`, path);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new SetupError(`Cannot write ${path} (${code}). Set DATA_DIR to a folder that this user owns.`);
  }
}

export async function loadJson<T>(path: string, schema: z.ZodType<T>): Promise<T | undefined> {
  try {
    return schema.parse(JSON.parse(await readFile(path, "utf8")));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return undefined;
    throw new SetupError(`${path} cannot be read. Delete it, and dev will make a new one.`);
  }
}
