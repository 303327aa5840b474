import type { Command } from "commander";
import { formatAmount } from "../../config/currency.js";
import { loadConfig, readEnvironment } from "../../config/load.js";
import { createTeardown } from "../../node/teardown.js";
import { createLogger } from "../../telemetry/logger.js";
import { example, printJson, printTable } from "../operate.js";
import type { WalletRow } from "./report.js";

export function registerWallets(program: Command): void {
  program
    .command("wallets")
    .description("show each wallet's balance, payments left and open work")
    .option("--json", "print JSON")
    .addHelpText("after", example("wallets", "wallets --json"))
    .action(async ({ json }: { json?: boolean }) => {
      // Addresses are enough, so it also runs where there are no keys.
      const loaded = loadConfig(readEnvironment(), { role: "api" });
      const { openSigners } = await import("../../signers/open.js");
      const { reportWallets } = await import("./report.js");
      const teardown = createTeardown(createLogger("silent"));
      const signers = await openSigners(loaded, { addressesOnly: true });
      teardown.add(signers.close);
      const { rows, problems } = await reportWallets(signers.config, teardown).finally(teardown.run);
      if (json) printJson(rows);
      else printRows(rows);
      for (const problem of problems) console.error(problem);
      if (problems.length > 0) process.exitCode = 1;
    });
}

function printRows(rows: WalletRow[]): void {
  printTable(
    [
      "NETWORK",
      "WALLET",
      "STATUS",
      "BALANCE",
      "PAYMENTS LEFT",
      "QUEUED",
      "PENDING",
      "UNFINALIZED",
      "LAST HOUR",
    ],
    rows.map((row) => [
      row.name,
      row.address,
      row.removable ? "retired, removable" : row.status,
      row.balance === null ? "-" : formatAmount(BigInt(row.balance), row.currency),
      ...[row.paymentsLeft, row.queued, row.pending, row.unfinalized, row.sentLastHour].map(
        (count) => `${count ?? "-"}`,
      ),
    ]),
  );
}
