// The paying side is loaded only once one of its commands runs, so that a node never loads it.

import type { Command } from "commander";
import { example } from "../operate.js";
import type { PayFlags } from "./flags.js";

const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function registerPay(program: Command): void {
  program
    .command("pay <url>")
    .description("fetch a URL, and pay its 402")
    .option("--max <price>", "pay up to this many whole tokens without asking, such as 0.05")
    .option("--dry-run", "explain the 402, and pay nothing")
    .option("--network <name>", "pay only on this network")
    .option("-X, --request <method>", "the method (default: GET, or POST with data)")
    .option("-H, --header <header>", 'add a header, such as "Accept: text/csv"', repeated)
    .option("-d, --data <data>", "send this body; @FILE reads a file without its line breaks", repeated)
    .option("--data-binary <data>", "the same, but a file is sent as it is", repeated)
    .option("-o, --output <file>", "write the body there rather than to standard output")
    .addHelpText(
      "after",
      example(
        "pay http://127.0.0.1:4022/pay/sample --max 0.01",
        "pay https://api.example.com/weather --dry-run",
      ),
    )
    .action(async (url: string, flags: PayFlags) => (await import("./pay.js")).pay(url, flags));

  program
    .command("purchases")
    .description("list what pay and agent have signed")
    .option("--since <date>", "from this UTC day on, such as 2030-01-31")
    .option("--json", "print JSON")
    .addHelpText("after", example("purchases --since 2030-01-31 --json"))
    .action(async (flags) => (await import("./purchases.js")).listPurchases(flags));
}
