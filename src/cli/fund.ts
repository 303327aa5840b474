import type { Command } from "commander";
import { anyAddress } from "../config/addresses.js";
import { loadStorageConfig } from "../config/load.js";
import { unquote } from "../config/values.js";
import { requireSolanaTokens } from "../devnet/optional.js";
import { isDevRunning } from "../devnet/running.js";
import { SetupError } from "../protocol/errors.js";
import { readCheckedEnvironment } from "./near-misses.js";
import { example } from "./operate.js";

/** The error never repeats the text, which may be a private key. */
function parseAddress(given: string): string {
  const text = unquote(given).replace(/^0X/, "0x");
  if (/^(0x0{40}|1{32})$/.test(text)) throw new SetupError("ADDRESS is the zero address, which nobody owns.");
  try {
    anyAddress(text);
  } catch (error) {
    throw new SetupError(`ADDRESS ${(error as Error).message}.`);
  }
  return text;
}

export function registerFund(program: Command): void {
  program
    .command("fund")
    .description(
      "give an address 1,000 test USDC, and on Solana its token account, on the running dev's chains",
    )
    .argument("<address>", "an EVM or Solana address")
    .addHelpText(
      "after",
      example(
        "fund 0x209693Bc6afc0C5328bA36FaF03C514EF312287C",
        "fund 9xQeWvG816bUx9EPjHmaT23yvVM2ZWbrrpZb9PusVFin",
      ),
    )
    .action(async (given: string) => {
      const address = parseAddress(given);
      const { dataDir } = loadStorageConfig({ DATA_DIR: readCheckedEnvironment(["DATA_DIR"]).DATA_DIR });
      if (!(await isDevRunning(dataDir))) {
        throw new SetupError(
          `tollkeeper dev is not running on ${dataDir}. Start it, and run fund in the same folder or with the same DATA_DIR. On a public testnet, use a faucet.`,
        );
      }
      requireSolanaTokens();
      const { fundAddress } = await import("../devnet/fund.js");
      console.log(await fundAddress(dataDir, address));
    });
}
