// Where a backup goes: to standard output, or to a file that appears only once it is whole.
import { randomBytes } from "node:crypto";
import { existsSync, lstatSync } from "node:fs";
import { link, open, rename, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Teardown } from "../../node/teardown.js";
import { SetupError } from "../../protocol/errors.js";

interface Output {
  name: string;
  write(chunk: Buffer): Promise<void>;
  finish(): Promise<void>;
}

const exists = (path: string): SetupError =>
  new SetupError(`${path} exists. Choose another name, or add --force to replace it.`);

function cannotWrite(name: string): (error: NodeJS.ErrnoException) => never {
  return (error) => {
    if (error instanceof SetupError) throw error;
    const cause = error.code === "ENOENT" ? "its folder does not exist" : error.code;
    throw new SetupError(`Cannot write the backup to ${name} (${cause}).`);
  };
}

export function standardOutput(): Output {
  const name = "standard output";
  if (process.stdout.isTTY) {
    throw new SetupError(
      "Standard output is a terminal. Redirect it to a file, and give docker compose its -T.",
    );
  }
  // Each write reports its own error.
  process.stdout.on("error", () => {});
  const write = (chunk: Buffer): Promise<void> =>
    new Promise<void>((resolve, reject) => {
      process.stdout.write(chunk, (error) => (error ? reject(error) : resolve()));
    }).catch(cannotWrite(name));
  return { name, write, finish: async () => {} };
}

/** Unlike a rename, a link fails if the name has been taken meanwhile. Some file systems have no links. */
async function nameAnew(draft: string, path: string): Promise<void> {
  await link(draft, path).catch(() =>
    existsSync(path) ? Promise.reject(exists(path)) : rename(draft, path),
  );
}

export async function fileOutput(path: string, replace: boolean, teardown: Teardown): Promise<Output> {
  const fail = cannotWrite(path);
  const present = existsSync(path) ? lstatSync(path) : undefined;
  if (!path || path.endsWith("/") || present?.isFile() === false) {
    throw new SetupError(`"${path}" does not name a plain file. Name one, or give - for standard output.`);
  }
  if (present && !replace) throw exists(path);
  const draft = join(dirname(path), `.tollkeeper-backup-${randomBytes(6).toString("hex")}.draft`);
  const file = await open(draft, "wx", 0o600).catch(fail);
  teardown.add(() => rm(draft, { force: true }).finally(() => file.close()));

  async function finish(): Promise<void> {
    await file.sync();
    await (replace ? rename(draft, path) : nameAnew(draft, path));
    // So that the name outlasts a power cut. Not every folder can be opened or synced.
    await open(dirname(path))
      .then((folder) => folder.sync().finally(() => folder.close()))
      .catch(() => {});
  }
  return {
    name: path,
    write: (chunk) => file.writeFile(chunk).catch(fail),
    finish: () => finish().catch(fail),
  };
}
