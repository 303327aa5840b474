// The backup file. Every later release must open format 1, so a change to it needs a new number. It is the gzip of:
//
//   tollkeeper backup 1
//   <the manifest, as one line of JSON>
//   <for each of the manifest's tables: its rows in the text format of COPY, and then a line with "\.">
//   <the SHA-256 of all that came before, in hex>
//
// It holds data and no SQL. The schema comes from the migrations that the manifest names.
import { createHash } from "node:crypto";
import { pipeline, type Readable } from "node:stream";
import { createGunzip, createGzip } from "node:zlib";
import { z } from "zod";
import { SetupError } from "../../protocol/errors.js";

const manifestSchema = z.object({
  takenAt: z.iso.datetime(),
  /** The version of tollkeeper that wrote it. */
  version: z.string(),
  /** Whether a node may have been using the database at that time. */
  inUse: z.boolean(),
  migrations: z.array(z.string()),
  tables: z.array(z.object({ name: z.string(), columns: z.array(z.string()) })),
  /** The last value of each sequence that has given one. */
  sequences: z.record(z.string(), z.string()),
});

export type Manifest = z.infer<typeof manifestSchema>;
export type Table = Manifest["tables"][number];

export interface BackupReader {
  manifest: Manifest;
  /** The rows of the next table, in chunks that may end anywhere. */
  rows(): AsyncIterable<Buffer>;
  /** Reads to the end, and throws if the file was cut or altered. Until then, nothing that was read is certain. */
  verify(): Promise<void>;
}

const FORMAT = 1;
const TITLE = "tollkeeper backup ";
/** No row looks like this, since COPY doubles a backslash and escapes a line break. */
const END_OF_ROWS = "\\.\n";
const CHECKSUM_BYTES = 65;
const MAX_LINE_BYTES = 1024 * 1024;

const notABackup = (): SetupError =>
  new SetupError('This is not a file that "tollkeeper backup" wrote. Nothing was changed.');
const damaged = (): SetupError =>
  new SetupError(
    "The backup is damaged: it was cut short or altered. Nothing was changed. Use another copy.",
  );

export function encodeBackup(manifest: Manifest, rowsOf: (table: Table) => AsyncIterable<Buffer>): Readable {
  async function* content(): AsyncGenerator<Buffer | string> {
    yield `${TITLE}${FORMAT}\n${JSON.stringify(manifest)}\n`;
    for (const table of manifest.tables) {
      yield* rowsOf(table);
      yield END_OF_ROWS;
    }
  }
  async function* withChecksum(): AsyncGenerator<Buffer | string> {
    const hash = createHash("sha256");
    for await (const chunk of content()) {
      hash.update(chunk);
      yield chunk;
    }
    yield `${hash.digest("hex")}\n`;
  }
  // An error reaches whoever reads the result.
  return pipeline(withChecksum(), createGzip({ level: 3 }), () => {});
}

/** The content without its checksum. At the end, it throws unless the two agree. */
async function* checkedContent(input: Readable): AsyncGenerator<Buffer> {
  const hash = createHash("sha256");
  let tail = Buffer.alloc(0);
  try {
    for await (const chunk of pipeline(input, createGunzip({ chunkSize: 65_536 }), () => {})) {
      const bytes = Buffer.concat([tail, chunk]);
      const content = bytes.subarray(0, -CHECKSUM_BYTES);
      tail = bytes.subarray(content.length);
      hash.update(content);
      yield content;
    }
  } catch (error) {
    const { code = "", message } = error as NodeJS.ErrnoException;
    if (!code.startsWith("Z_"))
      throw new SetupError(`Cannot read the backup (${code}). Nothing was changed.`);
    throw tail.length === 0 && message === "incorrect header check" ? notABackup() : damaged();
  }
  if (tail.toString() !== `${hash.digest("hex")}\n`) throw damaged();
}

/** Reads as far as the manifest. */
export async function openBackup(input: Readable): Promise<BackupReader> {
  const content = checkedContent(input);
  let unread: Buffer = Buffer.alloc(0);
  let failure: unknown;

  /** Resolves to nothing at the end. A generator throws only once, so its error is kept. */
  async function next(): Promise<Buffer | undefined> {
    const result = await content.next().catch((error) => {
      failure = error;
    });
    if (failure) throw failure;
    return result?.value;
  }

  async function readMore(): Promise<void> {
    const chunk = await next();
    if (!chunk) throw damaged();
    unread = Buffer.concat([unread, chunk]);
  }

  function take(length: number): Buffer {
    const taken = unread.subarray(0, length);
    unread = unread.subarray(length);
    return taken;
  }

  async function line(): Promise<string> {
    while (!unread.includes("\n") && unread.length < MAX_LINE_BYTES) await readMore();
    return take(unread.indexOf("\n") + 1).toString();
  }

  async function* rows(): AsyncGenerator<Buffer> {
    const { length } = END_OF_ROWS;
    while (unread.length < length) await readMore();
    let isOver = unread.toString("latin1", 0, length) === END_OF_ROWS;
    while (!isOver) {
      const end = unread.indexOf(`\n${END_OF_ROWS}`);
      isOver = end >= 0;
      // Until the end mark is found, the last bytes stay, since they may be its start.
      const ready = isOver ? end + 1 : unread.length - length;
      if (ready > 0) yield take(ready);
      if (!isOver) await readMore();
    }
    take(length);
  }

  const title = await line();
  if (!title.startsWith(TITLE)) throw notABackup();
  if (Number(title.slice(TITLE.length)) !== FORMAT) {
    throw new SetupError("The backup is in the format of a newer tollkeeper. Restore it with that version.");
  }
  const text = await line();
  const manifest = await Promise.resolve()
    .then(() => manifestSchema.parse(JSON.parse(text)))
    .catch(() => Promise.reject(damaged()));

  return {
    manifest,
    rows,
    async verify() {
      while (await next());
    },
  };
}
