import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { parse } from "yaml";
import { loadCatalogue, networksOf } from "../../../src/config/chain-files.js";
import { parseEnvFile } from "../../../src/config/env-file.js";
import { findNearMisses } from "../../../src/config/near-misses.js";
import { createProblems } from "../../../src/config/problems.js";
import { networkVariables, variablesOf } from "../../../src/config/reader.js";
import { NETWORK_SETTINGS, SETTINGS } from "../../../src/config/settings.js";
import { suggestNetwork } from "../../../src/protocol/spelling.js";
import { complaint, MINIMAL } from "../../support/config.js";

const SECRET = "hunter2";
const known = networksOf(loadCatalogue(undefined, createProblems()));

function warningsOf(names: string[], settings = {}) {
  const env = { ...MINIMAL, ...Object.fromEntries(names.map((name) => [name, SECRET])), ...settings };
  const messages = findNearMisses(env).map(({ message }) => message);
  assert.ok(!messages.join().includes(SECRET));
  return messages;
}

function assertMeant(meant: Record<string, string>) {
  const expected = Object.entries(meant).map(([typed, name]) => `${typed} is ignored. Did you mean ${name}?`);
  assert.deepEqual(warningsOf(Object.keys(meant)), expected);
}

test("a typo, another order, case, number or separator gets the name that was meant", () =>
  assertMeant({
    DATABSE_URL: "DATABASE_URL",
    ALLOW_ANONYMUS: "ALLOW_ANONYMOUS",
    ALLOWED_ANONYMOUS: "ALLOW_ANONYMOUS",
    ALLOW_PAY_TO: "ALLOWED_PAY_TO",
    ALLOWED_PAYTO: "ALLOWED_PAY_TO",
    DATABASE_URI: "DATABASE_URL",
    DATABSE_URL_FILE: "DATABASE_URL_FILE",
    "DATABASE-URL": "DATABASE_URL",
    database_url: "DATABASE_URL",
    TOLLKEEPER_DATABASE_URL: "DATABASE_URL",
    TOKEN_ADMIN: "ADMIN_TOKEN",
    TOKEN_ADMNI: "ADMIN_TOKEN",
    METRIC_TOKEN: "METRICS_TOKEN",
    PRIVATE_KEYS_EVM: "EVM_PRIVATE_KEYS",
    SVM_PRIVATE_KEY: "SOLANA_PRIVATE_KEY",
    EVM_ADDRESS: "EVM_ADDRESSES",
    NETWORK: "NETWORKS",
    LINK: "LINKS",
    PROT: "PORT",
    PORTS: "PORT",
    port: "PORT",
    LOGLEVEL: "LOG_LEVEL",
    SETTLE_TIMEOUT: "SETTLE_TIMEOUT_MS",
  }));

test("so does a network's setting, wherever its network stands and however that is spelt", () =>
  assertMeant({
    BASE_SEPOLIA_RPC_URL: "RPC_URL_BASE_SEPOLIA",
    BASE_SEPOLIA_RPC: "RPC_URL_BASE_SEPOLIA",
    BASE_SEPOLIA_RPC_URL_FILE: "RPC_URL_BASE_SEPOLIA_FILE",
    RPC_URLS_BASE_SEPOLIA: "RPC_URL_BASE_SEPOLIA",
    RPC_URL_SEPOLIA_BASE: "RPC_URL_BASE_SEPOLIA",
    RPC_URL_BASE_SEPOLA: "RPC_URL_BASE_SEPOLIA",
    RPC_URL_84532: "RPC_URL_BASE_SEPOLIA",
    "RPC_URL_BASE-SEPOLIA": "RPC_URL_BASE_SEPOLIA",
    rpc_url_solana_devnet: "RPC_URL_SOLANA_DEVNET",
    RCP_URL_SOLANA_DEVENT: "RPC_URL_SOLANA_DEVNET",
    CONFIRMATION_BASE_SEPOLIA: "CONFIRMATIONS_BASE_SEPOLIA",
    BATCH_WINDOW_BASE_SEPOLIA: "BATCH_WINDOW_MS_BASE_SEPOLIA",
    TOPUP_TO_BASE_SEPOLIA: "TOP_UP_TO_BASE_SEPOLIA",
    SOLANA_DEVNET_TOP_UP_DAILY_CAP: "TOP_UP_DAILY_CAP_SOLANA_DEVNET",
  }));

test("every setting is found with any one letter dropped, doubled or swapped with the next", () => {
  const perNetwork = Object.keys(NETWORK_SETTINGS).map((prefix) => `${prefix}_BASE_SEPOLIA`);
  const names = [...Object.keys(SETTINGS), ...perNetwork];
  const ours = new Set([...names, ...Object.keys(SETTINGS).flatMap(variablesOf)]);
  const missed = names.flatMap((name) => {
    const slips = [...name].flatMap((letter, at) => {
      const [before, after] = [name.slice(0, at), name.slice(at + 1)];
      return [
        before + after,
        before + letter + letter + after,
        before + after.slice(0, 1) + letter + after.slice(1),
      ];
    });
    const typed = [...new Set(slips)].filter((slip) => !ours.has(slip));
    const warnings = warningsOf(typed);
    // Of a setting with an alias, either name will do.
    const meant = ` Did you mean ${SETTINGS[name]?.alias ?? name}`;
    return typed.filter(
      (slip) => !warnings.some((text) => text.startsWith(`${slip} `) && text.includes(meant)),
    );
  });
  assert.deepEqual(missed, []);
});

test("a setting of a network that is unknown or not served is named, and so is a file that is not read", () => {
  assert.deepEqual(
    warningsOf([
      "RPC_URL_POLYGON",
      "RPC_URL_BASE",
      "SOLANA_RPC_URL",
      "CELO_RPC_URL",
      "RPC_URL_MOON",
      "NETWORKS_FILE",
    ]),
    [
      "RPC_URL_POLYGON is ignored, and polygon is not in NETWORKS.",
      "RPC_URL_BASE is ignored, and base is not in NETWORKS. Did you mean RPC_URL_BASE_SEPOLIA?",
      "SOLANA_RPC_URL is ignored, and solana is not in NETWORKS. Did you mean RPC_URL_SOLANA_DEVNET?",
      "CELO_RPC_URL is ignored, and celo is not in NETWORKS. Did you mean RPC_URL_CELO?",
      "RPC_URL_MOON is ignored, since it names no known network. Did you mean RPC_URL_BASE_SEPOLIA or RPC_URL_SOLANA_DEVNET?",
      "NETWORKS_FILE is ignored. Did you mean NETWORKS? Only secrets are read from files.",
    ],
  );
});

test("no setting is taken for a mistake, under any of its names, and no empty variable is", () => {
  const names = known.flatMap(({ name, aliases }) => [name, ...aliases]);
  const all = [
    ...Object.keys(SETTINGS).flatMap(variablesOf),
    ...Object.keys(NETWORK_SETTINGS).flatMap((prefix) => networkVariables(prefix, names)),
  ];
  const NETWORKS = known.map(({ name }) => name).join();
  assert.deepEqual(warningsOf(all, { NETWORKS, DATABSE_URL: "" }), []);
});

test("what shells, platforms, other tools and our own files set raises no alarm", () => {
  const ordinary =
    `_ PATH HOME HOSTNAME HOSTTYPE HOSTFILE HOST_IP HOST_FILE USER LOGNAME LANG LINES COLUMNS PWD TERM TMPDIR SORT
    POST GHOST MOST PORT0 PORT_1 HTTP_PORT APP_PORT NODE_PORT DEBUG_PORT NODE_ENV NODE_OPTIONS XDG_DATA_DIRS XDG_DATA_HOME
    LOGS_DIRECTORY RUST_LOG LOG_FILE LOG_LABEL DOCKER_HOST HTTPS_PROXY no_proxy BASE_URL PUBLIC_IP PUBLIC_KEY PRIVATE_KEY
    AWS_REGION AWS_ENDPOINT_URL AWS_SESSION_TOKEN AWS_DATA_PATH npm_config_loglevel npm_config_link npm_package_name
    PGHOST PGPORT PGDATA PGDATABASE PGPASSWORD PGDATA_DIR DATABASE_SSL DATABASE_USER DATABASE_HOST DATABASE_URL_UNPOOLED
    REDIS_HOST REDIS_PORT REDIS_TLS REDIS_SSL REDIS_PORT_6379_TCP REDIS_SERVICE_HOST KUBERNETES_PORT KUBERNETES_SERVICE_PORT
    TOLLKEEPER_SERVICE_HOST TOLLKEEPER_SERVICE_PORT TOLLKEEPER_PORT_4022_TCP_PORT TOLLKEEPER_KEY DISCOVERY_PORT RECOVERY
    API_TIMEOUT_MS GRPC_TIMEOUT_MS MAX_BACKOFF CACHING MATCHING PATCHING CHAIN_ID ETH_RPC_URL RPC_USER RPC_PORT GITHUB_TOKEN
    ADMIN_EMAIL METRICS_PORT BUILD_ID META_DIR CI SOFTHSM2_CONF`.split(/\s+/);
  const read = (name: string) => readFileSync(new URL(`../../../${name}`, import.meta.url), "utf8");
  const services = Object.values<{ environment?: object }>(parse(read("docker-compose.yml")).services);
  const compose = services.flatMap(({ environment = {} }) => Object.keys(environment));
  const example = Object.keys(parseEnvFile(read(".env.example").replace(/^# (\w+=).*/gm, "$1")));
  const settings = { NETWORKS: MINIMAL.NETWORKS, TOLLKEEPER_PORT: "tcp://127.0.0.1:4022" };
  assert.deepEqual(warningsOf([...ordinary, ...compose, ...example], settings), []);
});

test("a mistyped network gets the name that was meant, and another network gets none", () => {
  const meant = {
    "base-sepola": "base-sepolia",
    "Base Sepolia": "base-sepolia",
    "sepolia-base": "base-sepolia",
    "base-testnet": "base-sepolia",
    "84532": "base-sepolia",
    "eip115:84532": "base-sepolia",
    "base-mainnet": "base",
    bsae: "base",
    etherium: "ethereum",
    "arbitrum-on": "arbitrum",
    "solana:devnet": "solana-devnet",
    "solana:EtWTRABZaYq6iMfeYKouRu166VU2xqa1wcaWoxPkrZBG": "solana-devnet",
  };
  for (const [typed, name] of Object.entries(meant))
    assert.equal(suggestNetwork(typed, known), ` Did you mean ${name}?`, typed);
  for (const typed of ["", "bitcoin", "eip155:84533", "cosmos:1", "a".repeat(100_000)])
    assert.equal(suggestNetwork(typed, known), "");
  assert.equal(suggestNetwork("base", [{ id: "eip155:84532", names: ["base-sepolia"] }]), "");

  assert.match(
    complaint({ NETWORKS: "solana-devent" }),
    /not a known network\. Did you mean solana-devnet\?/,
  );
  assert.match(complaint({ RPC_URL_SOLANA_DEVENT: "x" }), /rename it to RPC_URL_SOLANA_DEVNET, or/);
});
