// Installs what only the system tests need: each folder of test/tools is a package of its own.
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";

// Without `nodedir`, node-gyp downloads the headers that most installations of Node already have.
const prefix = join(process.execPath, "../..");
const hasHeaders = existsSync(join(prefix, "include/node/node_api.h"));
const env = hasHeaders ? { npm_config_nodedir: prefix, ...process.env } : process.env;

const tools = new URL("../test/tools/", import.meta.url);
for (const name of existsSync(tools) ? readdirSync(tools) : []) {
  execFileSync("npm", ["ci", "--no-audit", "--no-fund"], {
    cwd: new URL(name, tools),
    env,
    stdio: "inherit",
  });
}
