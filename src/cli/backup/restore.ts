import { open } from "node:fs/promises";
import type { Readable } from "node:stream";
import type pg from "pg";
import { openBackup } from "../../database/backup/format.js";
import { loadBackup } from "../../database/backup/load.js";
import { clusterIn } from "../../database/embedded/cluster.js";
import { countUndelivered, type Doubts, tablesWithData, withholdSuccesses } from "../../ledger/restore.js";
import { SetupError } from "../../protocol/errors.js";
import { chooseDatabase } from "../choose-database.js";
import { urlOf, withTeardown } from "./run.js";

const LISTED_LINKS = 20;

async function inputOf(file: string): Promise<Readable> {
  if (file === "-") {
    if (!process.stdin.isTTY) return process.stdin;
    throw new SetupError(
      "Standard input is a terminal. Redirect a backup to it, and give docker compose its -T.",
    );
  }
  const handle = await open(file).catch(({ code }) => {
    throw new SetupError(`Cannot read ${file} (${code === "ENOENT" ? "there is no such file" : code}).`);
  });
  return handle.createReadStream();
}

function describeDoubts({ withheld, examples, limitedLinks }: Doubts, couldMove: boolean): string[] {
  const lines = [
    `Successes withheld, since the old node may have delivered them after the backup: ${withheld}.`,
  ];
  if (withheld > 0) {
    lines.push(
      "Their retries get duplicate_settlement. A seller looks each one up, and serves it if it is paid and was not served.",
      ...examples.map(({ id, status, seller }) => `  ${id}  ${status}  ${seller}`),
    );
    if (withheld > examples.length)
      lines.push("  All of them have delivered_to = 'restore' in the table settlements.");
    if (couldMove) {
      lines.push(
        "No node was running at the backup. If none has run since, restore into a new database with --move to keep them.",
      );
    }
  }
  lines.push(
    "Whatever happened after the backup is not in this ledger. A payment made since is refused as spent or expired if",
    "it is posted again, although it was paid. Repeat any later change to keys, policies, links and the deny list.",
  );
  if (limitedLinks.length > 0) {
    const more = limitedLinks.length > LISTED_LINKS ? ` and ${limitedLinks.length - LISTED_LINKS} more` : "";
    const named = limitedLinks.slice(0, LISTED_LINKS).join(", ") + more;
    lines.push(`These links have a maxPayments that later sales no longer count against: ${named}.`);
  }
  return lines;
}

export function restore(file: string, { move = false }): Promise<void> {
  return withTeardown(async (teardown) => {
    const input = await inputOf(file);
    teardown.add(() => input.destroy());
    const backup = await openBackup(input);
    const { takenAt, inUse } = backup.manifest;
    if (move && inUse) {
      throw new SetupError(
        "A node was running when this backup was taken, so --move could give out a success twice. " +
          "Stop every node and back up again, or restore without --move.",
      );
    }
    const storage = await chooseDatabase({ urlFirst: true });

    async function assertEmpty(client: pg.Client, tables: string[]): Promise<void> {
      const found = await tablesWithData(client, tables);
      if (found.length === 0) return;
      const fix = storage.databaseUrl
        ? "Create a new database, and point DATABASE_URL at it"
        : `Move ${clusterIn(storage.dataDir).home} aside, or set another DATA_DIR`;
      throw new SetupError(
        `This database has data (in ${found.join(", ")}), and a restore replaces none. ${fix}.`,
      );
    }

    async function finish(client: pg.Client): Promise<string[]> {
      if (!move) return describeDoubts(await withholdSuccesses(client), !inUse);
      return [
        `Open or undelivered payments, whose successes are kept for their retries: ${await countUndelivered(client)}.`,
        "Never start a node on the old database again, nor restore this file with --move once a node has run here.",
      ];
    }

    const report = await loadBackup(await urlOf(storage, teardown), backup, { assertEmpty, finish });
    console.log([`Restored the backup of ${takenAt}.`, ...report].join("\n"));
  });
}
