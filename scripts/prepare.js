// Builds after an install, and before packing. An install with --omit=dev has no compiler, and keeps the build it finds.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";

// Only development dependencies bring these types. TypeScript alone may also come with an optional package.
const canBuild = existsSync("node_modules/@types/pg") && existsSync("node_modules/.bin/tsc");

if (canBuild || ["pack", "publish"].includes(process.env.npm_command)) {
  process.exitCode = spawnSync("npm run -s build", { shell: true, stdio: "inherit" }).status ?? 1;
} else if (!existsSync("dist/cli/main.js")) {
  console.error(
    'tollkeeper is not built, since this install has no compiler. Run "npm ci" once, then this install again.',
  );
}
