// JSON files that survive a crash and are never seen half-written. No lock is taken, so none can be left behind.
import { randomUUID } from "node:crypto";
import {
  closeSync,
  fsyncSync,
  linkSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import type { z } from "zod";
import { SetupError } from "../../protocol/errors.js";
import { decodeText } from "../../protocol/text.js";

const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException).code;

function unusable(path: string, error: unknown): SetupError {
  return new SetupError(
    `Cannot use ${path} (${codeOf(error)}). DATA_DIR must be a folder that this user owns, on a disk with free space and hard links.`,
  );
}

/** A new name survives a power cut only once its folder is synced. Windows cannot open a folder to sync it. */
function syncFolder(folder: string): void {
  if (process.platform === "win32") return;
  const descriptor = openSync(folder, "r");
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

function makeFolder(folder: string): void {
  const first = mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (!first) return;
  for (let made = folder; made.length >= first.length; made = dirname(made)) syncFolder(dirname(made));
}

/** Writes a draft, and has `publish` give it its name. False if that name is taken. */
function write(path: string, content: unknown, publish: (draft: string, path: string) => void): boolean {
  const folder = dirname(path);
  const draft = join(folder, `.${randomUUID()}.draft`);
  try {
    makeFolder(folder);
    try {
      writeFileSync(draft, `${JSON.stringify(content, null, 2)}\n`, { mode: 0o600, flush: true });
      publish(draft, path);
    } finally {
      rmSync(draft, { force: true });
    }
    syncFolder(folder);
    return true;
  } catch (error) {
    if (codeOf(error) === "EEXIST" && (error as NodeJS.ErrnoException).syscall === "link") return false;
    throw unusable(folder, error);
  }
}

/** False if the file exists. A hard link never replaces a file, so of racing processes exactly one succeeds. */
export function createFile(path: string, content: unknown): boolean {
  return write(path, content, linkSync);
}

export function replaceFile(path: string, content: unknown): void {
  write(path, content, renameSync);
}

/** False if `from` is gone. Of racing processes, exactly one succeeds. */
export function moveFile(from: string, to: string): boolean {
  try {
    renameSync(from, to);
    return true;
  } catch (error) {
    if (codeOf(error) === "ENOENT") return false;
    throw unusable(from, error);
  }
}

/** Undefined if there is no such file. A damaged one throws, so that it never counts as nothing spent. */
export function readFile<T>(path: string, schema: z.ZodType<T>): T | undefined {
  try {
    return schema.parse(JSON.parse(decodeText(readFileSync(path))));
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    if (codeOf(error)) throw unusable(path, error);
    throw new SetupError(`${path} is damaged. Restore it from a backup, or move its folder away.`);
  }
}

/** The names in `folder` that match, in order. */
export function listFiles(folder: string, pattern: RegExp): string[] {
  try {
    return readdirSync(folder)
      .filter((name) => pattern.test(name))
      .sort();
  } catch (error) {
    if (codeOf(error) === "ENOENT") return [];
    throw unusable(folder, error);
  }
}
