import assert from "node:assert/strict";
import { Readable } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { test } from "node:test";
import { gunzipSync, gzipSync } from "node:zlib";
import { encodeBackup, openBackup } from "../../src/database/backup/format.js";

/** As COPY writes them. Some end as the end mark does. */
const ROWS = { empty: "", odd: "\\\\.\n\n.\na\\\\.\n", again: "", last: "é\t\\N\n" };
const tables = Object.keys(ROWS).map((name) => ({ name, columns: ["a"] }));
const manifest = {
  takenAt: new Date().toISOString(),
  version: "0",
  inUse: false,
  migrations: [],
  tables,
  sequences: {},
};
const file = await buffer(encodeBackup(manifest, ({ name }) => Readable.from([Buffer.from(ROWS[name])])));
const content = gunzipSync(file);

async function read(chunks: Iterable<Buffer> | AsyncIterable<Buffer>) {
  const backup = await openBackup(Readable.from(chunks));
  const rows = {};
  for (const { name } of backup.manifest.tables) rows[name] = await text(backup.rows());
  await backup.verify();
  return rows;
}

test("each table gets its own rows, wherever the chunks end", async () => {
  const stored = gzipSync(content, { level: 0 });
  for (const size of [1, 2, 3, 5, stored.length]) {
    async function* slowly() {
      for (let at = 0; at < stored.length; at += size) {
        yield stored.subarray(at, at + size);
        await new Promise(setImmediate);
      }
    }
    assert.deepEqual(await read(slowly()), ROWS);
  }
});

test("a cut at any byte, and a change to any byte of the content, is noticed", async () => {
  const noticed = /damaged|not a file that|newer tollkeeper/;
  for (let at = 0; at < file.length; at++) await assert.rejects(read([file.subarray(0, at)]), noticed);
  for (let at = 0; at < content.length; at++) {
    const altered = Buffer.from(content);
    altered[at] ^= 1;
    await assert.rejects(read([gzipSync(altered)]), noticed);
    await assert.rejects(read([gzipSync(content.subarray(0, at))]), noticed);
  }
});
