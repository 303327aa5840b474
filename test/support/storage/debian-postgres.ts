import { chmodSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { runProcess, startProcess } from "../process.js";

/** Debian's Postgres, on a socket in `cwd`. Unlike the embedded one it has pg_dump, and another major version. */
export async function startDebianPostgres() {
  const bin = join("/usr/lib/postgresql", readdirSync("/usr/lib/postgresql").sort().at(-1), "bin");
  const cwd = mkdtempSync(join(tmpdir(), "tollkeeper-dump-"));
  chmodSync(cwd, 0o777);
  const account = { cwd, ...(process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {}) };
  await runProcess(
    join(bin, "initdb"),
    ["-D", "data", "-U", "tollkeeper", "-E", "UTF8", "--no-sync"],
    account,
  );
  const server = startProcess(join(bin, "postgres"), ["-D", "data", "-k", cwd, "-h", ""], account);
  await server.until("Postgres to listen", () => server.output().includes("ready to accept connections"));
  return {
    bin,
    cwd,
    urlOf: (database: string, user = "tollkeeper") => `postgres://${user}@/${database}?host=${cwd}`,
    async close() {
      await server.stop("SIGINT");
      rmSync(cwd, { recursive: true });
    },
  };
}
