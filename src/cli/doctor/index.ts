import type { Command } from "commander";
import type { Role } from "../../config/config.js";
import { example } from "../operate.js";
import { roleOption } from "../serve.js";

export function registerDoctor(program: Command): void {
  program
    .command("doctor")
    .description("check the settings, port, database, RPCs, tokens and balances, and change nothing")
    .addOption(roleOption("check the settings as for this role of serve"))
    .addHelpText("after", example("doctor", "doctor --role api"))
    .action(async ({ role }: { role: Role }) => {
      const { examine } = await import("./checks.js");
      const counts = { ok: 0, warn: 0, fail: 0 };
      for await (const [title, findings] of examine(role)) {
        if (findings.length === 0) continue;
        console.log(title);
        for (const { level, text } of findings) {
          counts[level]++;
          console.log(`  ${(level === "fail" ? "FAIL" : level).padEnd(6)}${text}`);
        }
      }
      const verdict = counts.fail > 0 ? `${counts.fail} to fix` : "Nothing to fix";
      console.log(`\n${verdict}, ${counts.warn} to consider.`);
      if (counts.fail > 0) process.exitCode = 1;
    });
}
