import { statSync } from "node:fs";
import type { Config, Role } from "./config.js";
import { parseEnvFile } from "./env-file.js";
import { readKeys } from "./keys.js";
import { createProblems, type Problems } from "./problems.js";
import { createReader, type Environment, type Reader } from "./reader.js";
import { checkBatchWindows, selectNetworks } from "./select-networks.js";
import { absolutePath, readTextFile } from "./text-file.js";

type StorageConfig = Pick<Config, "dataDir" | "databaseUrl">;

/** The process's variables, over those of a `.env` file in the working folder. */
export function readEnvironment(): Environment {
  // A folder named .env is a Python virtual environment.
  const hasFile = statSync(".env", { throwIfNoEntry: false })?.isDirectory() === false;
  return { ...(hasFile ? parseEnvFile(readTextFile(".env", ".env")) : {}), ...process.env };
}

export function readDataDir(read: Reader): string {
  return read.get("DATA_DIR") ?? absolutePath(".tollkeeper");
}

function readStorage(read: Reader): StorageConfig {
  return {
    dataDir: readDataDir(read),
    databaseUrl: read.get("DATABASE_URL"),
  };
}

/** For commands that need only the database. */
export function loadStorageConfig(env: Environment): StorageConfig {
  const problems = createProblems();
  const storage = readStorage(createReader(env, problems));
  problems.throwIfAny();
  return storage;
}

/** Throws one SetupError that names every bad setting. */
export function loadConfig(env: Environment, { role }: { role: Role }): Config {
  const problems = createProblems();
  const config = readConfig(env, role, problems);
  problems.throwIfAny();
  return config;
}

/** A bad setting is recorded in `problems`, and read as if it were unset. */
export function readConfig(env: Environment, role: Role, problems: Problems): Config {
  const read = createReader(env, problems);
  const networks = selectNetworks(read, problems);
  const keys = readKeys(read, problems, { networks, role, environment: env });
  const settleTimeoutMs = read.get("SETTLE_TIMEOUT_MS") ?? 25_000;
  checkBatchWindows(networks, settleTimeoutMs, problems);
  return {
    role,
    host: read.get("HOST") ?? "127.0.0.1",
    port: read.get("PORT") ?? 4022,
    logLevel: read.get("LOG_LEVEL") ?? "info",
    ...readStorage(read),
    redisUrl: read.get("REDIS_URL"),
    networks,
    chainsDir: read.get("CHAINS_DIR"),
    ...keys,
    settleTimeoutMs,
    rpcTimeoutMs: read.get("RPC_TIMEOUT_MS") ?? 5000,
    maxBacklog: read.get("MAX_BACKLOG") ?? 20_000,
    retentionDays: read.get("RETENTION_DAYS"),
    batching: read.get("BATCHING") ?? true,
    builderCode: read.get("BUILDER_CODE"),
    allowAnonymous: read.get("ALLOW_ANONYMOUS"),
    allowedPayTo: read.get("ALLOWED_PAY_TO") ?? [],
    discovery: read.get("DISCOVERY") ?? true,
    links: read.get("LINKS") ?? false,
    publicUrl: read.get("PUBLIC_URL"),
    screeningUrl: read.get("SCREENING_URL"),
    allowPrivateWebhooks: read.get("ALLOW_PRIVATE_WEBHOOKS") ?? false,
    adminToken: read.get("ADMIN_TOKEN"),
    metricsToken: read.get("METRICS_TOKEN"),
  };
}
