import type { Command } from "commander";
import { formatAmount } from "../../config/currency.js";
import { loadConfig, readEnvironment } from "../../config/load.js";
import { createTeardown } from "../../node/teardown.js";
import { SetupError, Unavailable } from "../../protocol/errors.js";
import { createLogger } from "../../telemetry/logger.js";
import { example, printJson, printTable } from "../operate.js";
import type { WalletRow } from "./report.js";

export function registerWallets(program: Command): void {
  const wallets = program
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

  wallets
    .command("withdraw")
    .description("send a retired wallet's coin away, once it has no work under way")
    .argument("<address>", "a wallet in RETIRED_WALLETS")
    .requiredOption("--to <address>", "where the coin goes")
    .option("--network <name>", "needed if the wallet serves several")
    .addHelpText("after", example("wallets withdraw 0xRETIRED --to 0xTREASURY --network base"))
    .action(async (address: string, flags: { to: string; network?: string }) => {
      const loaded = loadConfig(readEnvironment(), { role: "worker" });
      const { openSigners } = await import("../../signers/open.js");
      const { withdraw } = await import("./withdraw.js");
      const teardown = createTeardown(createLogger("silent"));
      const signers = await openSigners(loaded);
      teardown.add(signers.close);
      try {
        await withdraw(signers.config, { address, ...flags }, teardown);
      } catch (error) {
        throw error instanceof Unavailable ? new SetupError(error.message) : error;
      } finally {
        await teardown.run();
      }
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
