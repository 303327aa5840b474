import { existsSync } from "node:fs";
import { dumpDatabase } from "../../database/backup/dump.js";
import { clusterIn } from "../../database/embedded/cluster.js";
import { SetupError } from "../../protocol/errors.js";
import { chooseDatabase } from "../choose-database.js";
import { fileOutput, standardOutput } from "./output.js";
import { urlOf, withTeardown } from "./run.js";

/** Reports on standard error, since standard output may be the backup. */
export function backUp(file: string, { force = false }): Promise<void> {
  return withTeardown(async (teardown) => {
    const storage = await chooseDatabase({ urlFirst: true });
    if (!storage.databaseUrl && !existsSync(clusterIn(storage.dataDir).home)) {
      throw new SetupError(
        `There is no database in ${storage.dataDir} to back up. Run this where the node runs, or set DATA_DIR or DATABASE_URL.`,
      );
    }
    const output = file === "-" ? standardOutput() : await fileOutput(file, force, teardown);
    const { takenAt, inUse } = await dumpDatabase(await urlOf(storage, teardown), output.write);
    await output.finish();
    console.error(`Backed up the database as of ${takenAt} to ${output.name}.`);
    if (!inUse) {
      console.error(
        'No node was using it. If you are moving it, keep it that way, and use "tollkeeper restore --move".',
      );
    }
  });
}
