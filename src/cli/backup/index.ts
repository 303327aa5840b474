import type { Command } from "commander";

export function registerBackup(program: Command): void {
  program
    .command("backup <file>")
    .description("write a snapshot of the database to a file, or with - to standard output")
    .option("--force", "replace the file if it exists")
    .addHelpText(
      "after",
      `
The node may be running. The file holds webhook secrets and links' content, and no wallet's key.

Example:
  tollkeeper backup ledger.backup`,
    )
    .action(async (file: string, options: { force?: boolean }) => {
      const { backUp } = await import("./backup.js");
      await backUp(file, options);
    });

  program
    .command("restore <file>")
    .description("load a backup into an empty database, from a file or with - from standard input")
    .option("--move", "the old database has not been used since the backup, and never will be again")
    .addHelpText(
      "after",
      `
Stop every node first. A success that no caller had received at the backup is withheld, since the old node may have
delivered it later. With --move it is kept for its retry.

Example:
  tollkeeper restore ledger.backup
  tollkeeper restore --move ledger.backup`,
    )
    .action(async (file: string, options: { move?: boolean }) => {
      const { restore } = await import("./restore.js");
      await restore(file, options);
    });
}
