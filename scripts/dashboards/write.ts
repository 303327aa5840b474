import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { dashboards } from "./index.js";

for (const { file, dashboard } of dashboards) writeFileSync(file, JSON.stringify(dashboard, null, 2));
execFileSync("biome", ["format", "--write", ...dashboards.map(({ file }) => fileURLToPath(file))]);
