import { runInNewContext } from "node:vm";
import type { Declaration } from "./declaration.js";
import { inspect } from "./inspect.js";

const TIME_LIMIT_MS = 2000;

// The limit is kept here, so that a regular expression ends even if the node was killed meanwhile.
process.on("message", (declaration: Declaration) => {
  try {
    process.send?.(runInNewContext("run()", { run: () => inspect(declaration) }, { timeout: TIME_LIMIT_MS }));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ERR_SCRIPT_EXECUTION_TIMEOUT") {
      return void process.send?.({ rejectedReason: "The declaration is malformed." });
    }
    process.send?.({
      rejectedReason: `The schema takes over ${TIME_LIMIT_MS / 1000} s to check. Simplify it.`,
    });
  }
});
