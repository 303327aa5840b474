import assert from "node:assert/strict";
import { mkdirSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { test } from "node:test";
import { parseEnvFile } from "../../../src/config/env-file.js";
import { loadConfig, loadStorageConfig, readEnvironment } from "../../../src/config/load.js";
import { NETWORK_SETTINGS, SETTINGS } from "../../../src/config/settings.js";
import {
  complaint,
  fileWith,
  folderWith,
  load,
  MINIMAL,
  savedForms,
  solanaWallets,
} from "../../support/config.js";

const projectFile = (path) => readFileSync(new URL(`../../../${path}`, import.meta.url), "utf8");

function environmentIn(folder) {
  const previous = process.cwd();
  process.chdir(folder);
  try {
    return readEnvironment();
  } finally {
    process.chdir(previous);
  }
}

test("networks and keys are all that a node needs", () => {
  const { networks, wallets, ...rest } = load();
  assert.deepEqual(rest, {
    role: "all",
    treasuries: {},
    host: "127.0.0.1",
    port: 4022,
    logLevel: "info",
    dataDir: resolve(".tollkeeper"),
    databaseUrl: undefined,
    redisUrl: undefined,
    chainsDir: undefined,
    settleTimeoutMs: 25_000,
    rpcTimeoutMs: 5000,
    maxBacklog: 20_000,
    batching: true,
    builderCode: undefined,
    channelAuthorizer: undefined,
    allowAnonymous: undefined,
    allowedPayTo: [],
    discovery: true,
    links: false,
    publicUrl: undefined,
    retentionDays: undefined,
    screeningUrl: undefined,
    allowPrivateWebhooks: false,
    adminToken: undefined,
    metricsToken: undefined,
  });
});

test("values are read through quotes, spaces and letter case", () => {
  const { address } = solanaWallets[0];
  const cases = [
    ["HOST", "[::1]", "host", "::1"],
    ["PORT", ' "0" ', "port", 0],
    ["LOG_LEVEL", "'DEBUG'", "logLevel", "debug"],
    ["DATA_DIR", "~/my data", "dataDir", join(homedir(), "my data")],
    ["DATABASE_URL", "Postgres://me@/db?host=/run", "databaseUrl", "postgres://me@/db?host=/run"],
    ["REDIS_URL", "“rediss://localhost”", "redisUrl", "rediss://localhost"],
    ["SETTLE_TIMEOUT_MS", "900\r", "settleTimeoutMs", 900],
    ["RPC_TIMEOUT_MS", "800", "rpcTimeoutMs", 800],
    ["MAX_BACKLOG", "7", "maxBacklog", 7],
    ["RETENTION_DAYS", "30", "retentionDays", 30],
    ["ALLOW_ANONYMOUS", "False", "allowAnonymous", false],
    ["ALLOW_ANONYMOUS", "1", "allowAnonymous", true],
    [
      "ALLOWED_PAY_TO",
      `"0x${"Ab".repeat(20)}", "${address}",`,
      "allowedPayTo",
      [`0x${"ab".repeat(20)}`, address],
    ],
    ["ADMIN_TOKEN", "0123456789abcdeF", "adminToken", "0123456789abcdeF"],
    ["METRICS_TOKEN", "0123456789#bcdef", "metricsToken", "0123456789#bcdef"],
  ];
  for (const [name, text, field, value] of cases)
    assert.deepEqual(load({ [name]: text })[field], value, name);
});

test("an empty value counts as unset", () => {
  for (const empty of ["", "  ", '""']) {
    const blanks = Object.keys(SETTINGS).map((name) => [name, MINIMAL[name] ?? empty]);
    assert.deepEqual(load({ ...Object.fromEntries(blanks), EVM_PRIVATE_KEYS_FILE: empty }), load());
  }
});

test("one error names every bad setting, each with what it should be", () => {
  const bad = {
    HOST: "localhost:4022",
    PORT: "65536",
    LOG_LEVEL: "loud",
    DATABASE_URL: "mysql://localhost/db",
    SETTLE_TIMEOUT_MS: "25s",
    MAX_BACKLOG: "20,000",
    RETENTION_DAYS: "0",
    PUBLIC_URL: "https://pay.example.com/?a=b",
    ALLOW_ANONYMOUS: "maybe",
    ALLOWED_PAY_TO: "0x1234",
    ADMIN_TOKEN: "0123456789abcde",
    RPC_URL_BASE_SEPOLIA: "wss://localhost",
    CONFIRMATIONS_BASE_SEPOLIA: "0",
    MAX_FEE_GWEI_BASE_SEPOLIA: "0,5",
  };
  const message = complaint(bad);
  assert.match(message, /has 14 problems/);
  for (const name of Object.keys(bad)) assert.match(message, new RegExp(`^  ${name}: must be `, "m"));
});

test("a secret is never repeated, whichever setting it is pasted into", () => {
  const perNetwork = Object.keys(NETWORK_SETTINGS).map((prefix) => `${prefix}_BASE_SEPOLIA`);
  const names = [...Object.keys(SETTINGS), ...perNetwork].flatMap((name) => [name, `${name}_FILE`]);
  for (const secret of [
    MINIMAL.EVM_PRIVATE_KEYS,
    MINIMAL.SOLANA_PRIVATE_KEYS,
    "ws://localhost/providerkey",
  ]) {
    for (const name of names) {
      const message = complaint({ PORT: "x", MAX_BACKLOG: "x", [name]: secret });
      assert.ok(!message.includes(secret.slice(-11)), `${name}: ${message}`);
    }
  }
});

test("a URL that would be misread is refused", () => {
  assert.match(complaint({ DATABASE_URL: "postgres://me:1#2@localhost/db" }), /percent-encode/);
  assert.match(complaint({ RPC_URL_BASE_SEPOLIA: `http://localhost/$\{KEY}` }), /not expanded/);
});

test("every secret can come from a file", () => {
  const secrets = {
    EVM_PRIVATE_KEYS: MINIMAL.EVM_PRIVATE_KEYS,
    SOLANA_PRIVATE_KEYS: MINIMAL.SOLANA_PRIVATE_KEYS,
    DATABASE_URL: "postgres://localhost/db",
    REDIS_URL: "redis://localhost",
    RPC_URL_BASE_SEPOLIA: "http://localhost:1\nhttp://localhost:2",
    ADMIN_TOKEN: "a".repeat(16),
    METRICS_TOKEN: "m".repeat(16),
  };
  const files = Object.entries(secrets).map(([name, text]) => [`${name}_FILE`, fileWith(`${text}\r\n`)]);
  const config = loadConfig({ NETWORKS: MINIMAL.NETWORKS, ...Object.fromEntries(files) }, { role: "all" });
  assert.deepEqual(config, load(secrets));
});

test("a secret's file that is missing, empty or a second source is named", () => {
  const folder = folderWith({ empty: "\n" });
  assert.match(complaint({ ADMIN_TOKEN_FILE: join(folder, "none") }), /^ADMIN_TOKEN_FILE: .* does not exist/);
  assert.match(complaint({ ADMIN_TOKEN_FILE: folder }), /is a folder/);
  assert.match(complaint({ ADMIN_TOKEN_FILE: join(folder, "empty") }), /empty file/);
  assert.match(complaint({ EVM_PRIVATE_KEYS_FILE: folder }), /EVM_PRIVATE_KEYS_FILE is set too/);
});

test("storage settings load without networks or wallets, and are still checked", () => {
  assert.deepEqual(
    loadStorageConfig({ DATA_DIR: "here", DATABASE_URL: "postgres://localhost/db", PORT: "x" }),
    {
      dataDir: resolve("here"),
      databaseUrl: "postgres://localhost/db",
    },
  );
  assert.throws(() => loadStorageConfig({ DATABASE_URL: "localhost" }), /DATABASE_URL: must be a URL/);
});

test(".env is read however it was saved, under the process's own variables", (context) => {
  process.env.TOLL_BOTH = "process";
  context.after(() => delete process.env.TOLL_BOTH);
  for (const saved of savedForms("TOLL_FILE=café\n# note\nTOLL_BOTH=file\n")) {
    const env = environmentIn(folderWith({ ".env": saved }));
    assert.deepEqual([env.TOLL_FILE, env.TOLL_BOTH], ["café", "process"]);
  }
});

test("no .env, or a folder of that name, leaves the process's variables", () => {
  const folder = folderWith({});
  assert.deepEqual(environmentIn(folder), { ...process.env });
  mkdirSync(join(folder, ".env"));
  assert.deepEqual(environmentIn(folder), { ...process.env });
});

test(".env takes export, spaces, comments and a # inside a value", () => {
  const lines = [
    "export port = 1 # the first",
    "PORT=2",
    "HOST= # unset",
    "ADMIN_TOKEN=0123456789#abcdef",
    'DATA_DIR="/data #1" # quoted',
  ];
  const config = load(parseEnvFile(lines.join("\n")));
  assert.deepEqual(
    [config.port, config.host, config.adminToken, config.dataDir],
    [2, "127.0.0.1", "0123456789#abcdef", "/data #1"],
  );
});

test("a line of .env that cannot be read is named by its number only", () => {
  const text = Buffer.from(`A=1\n${MINIMAL.EVM_PRIVATE_KEYS}\nB="open\nC=café\n# café`, "latin1");
  assert.throws(
    () => environmentIn(folderWith({ ".env": text })),
    ({ message }) => {
      assert.match(
        message,
        /3 problems:\n.*line 2 is not a setting.*\n.*line 3 opens a quote.*\n.*line 4 .*UTF-8/,
      );
      return !message.includes(MINIMAL.EVM_PRIVATE_KEYS);
    },
  );
});

test(".env.example holds no secret, and gives the defaults once its keys are filled in", () => {
  const text = projectFile(".env.example");
  const example = parseEnvFile(text);
  assert.deepEqual(
    Object.keys(example).filter((name) => example[name] !== ""),
    ["NETWORKS"],
  );
  assert.throws(() => loadConfig(example, { role: "all" }), /EVM_PRIVATE_KEYS: is not set/);
  const uncommented = parseEnvFile(text.replace(/^# (?=[A-Z_]+=)/gm, ""));
  assert.deepEqual(load({ ...uncommented, ...MINIMAL }), load());
});

test("the manual has a row for every setting, and marks the secret ones", () => {
  const rows = projectFile("docs/reference/configuration.md").split("\n");
  const perNetwork = Object.entries(NETWORK_SETTINGS).map(([prefix, one]) => [`${prefix}_<NAME>`, one]);
  for (const [name, setting] of [...Object.entries(SETTINGS), ...perNetwork]) {
    const row = rows.find((line) => line.split("|")[1]?.includes(`\`${name}\``));
    assert.ok(row, `${name} is not in docs/reference/configuration.md`);
    assert.equal(row.includes("Secret."), setting.secret === true, name);
  }
});
