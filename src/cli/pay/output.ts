// Writes the body that `pay` has fetched.
import { accessSync, constants, createWriteStream, existsSync, statSync } from "node:fs";
import { dirname } from "node:path";
import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { printable } from "../../buyer/errors.js";
import { SetupError } from "../../protocol/errors.js";

const codeOf = (error: unknown): string => (error as NodeJS.ErrnoException).code ?? "cancelled";

/** Run before paying, so that a mistyped path costs nothing. It leaves an existing file as it is. */
export function checkWritable(path: string): void {
  try {
    const target = statSync(path, { throwIfNoEntry: false });
    if (target?.isDirectory() || /[\\/]$/.test(path)) throw Object.assign(new Error(), { code: "EISDIR" });
    accessSync(existsSync(path) ? path : dirname(path), constants.W_OK);
  } catch (error) {
    throw new SetupError(`-o: cannot write ${path} (${codeOf(error)}).`);
  }
}

async function* forTerminal(body: AsyncIterable<Buffer>): AsyncIterable<string> {
  const decoder = new TextDecoder();
  let last = "\n";
  for await (const chunk of body) {
    const text = printable(decoder.decode(chunk, { stream: true }).replaceAll("\r", ""), "\n\t");
    last = text.at(-1) ?? last;
    yield text;
  }
  if (last !== "\n") yield "\n";
}

/** A file or a pipe gets the exact bytes. A terminal gets no control characters. */
export async function writeBody(body: Readable, path: string | undefined): Promise<void> {
  try {
    if (path) await pipeline(body, createWriteStream(path));
    else await pipeline(process.stdout.isTTY ? forTerminal(body) : body, process.stdout, { end: false });
  } catch (error) {
    // The reader of the pipe, such as `head`, has all that it wants.
    if (codeOf(error) === "EPIPE") return;
    throw new SetupError(`The body is incomplete (${codeOf(error)}).`);
  }
}
