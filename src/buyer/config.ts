// The paying side's settings. It reads none of the node's keys.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { loadCatalogue, networksOf } from "../config/chain-files.js";
import { readDataDir } from "../config/load.js";
import type { KeyPair } from "../config/private-keys.js";
import { createProblems, type Problems } from "../config/problems.js";
import { createReader, type Environment, type Reader } from "../config/reader.js";
import { selectNetworks } from "../config/select-networks.js";
import { SETTINGS } from "../config/settings.js";
import { readTextFile } from "../config/text-file.js";
import { SetupError } from "../protocol/errors.js";
import type { Network } from "../protocol/network.js";
import { parseTokens, type Tokens } from "./tokens.js";

export interface BuyerConfig {
  /** Holds the purchases and the agent keys. */
  folder: string;
  /** Those on which payments may be made. */
  networks: Network[];
  /** Set by `--network`. */
  onlyNetwork?: Network;
  /** Every network with a chain file, to explain offers by. */
  known: Network[];
  keys: Partial<Record<Network["family"], KeyPair>>;
  budget?: Tokens;
  rpcTimeoutMs: number;
  /** The keys and networks are those of a running `dev`. */
  dev: boolean;
}

type Funds = Pick<BuyerConfig, "networks" | "keys" | "dev">;

export const KEY_SETTINGS = { evm: "BUYER_EVM_PRIVATE_KEY", solana: "BUYER_SOLANA_PRIVATE_KEY" } as const;

/** All that `pay` and `agent` read. */
export const BUYER_SETTINGS = [
  ...Object.values(KEY_SETTINGS),
  "BUYER_DAILY_BUDGET",
  "NETWORKS",
  "RPC_URL",
  "RPC_TIMEOUT_MS",
  "CHAINS_DIR",
  "DATA_DIR",
] as const;

const devFile = z.object({
  networks: z.record(
    z.string(),
    z.object({ rpcUrl: z.url(), asset: z.string(), buyerPrivateKey: z.string() }),
  ),
});

function ownFunds(read: Reader, problems: Problems): Funds {
  function keyOf(family: Network["family"]): KeyPair | undefined {
    const [key, ...others] = read.get(KEY_SETTINGS[family]) ?? [];
    if (others.length > 0) problems.add(KEY_SETTINGS[family], "holds several keys; give one");
    return key;
  }
  const keys = { evm: keyOf("evm"), solana: keyOf("solana") };
  if (read.isSet("NETWORKS")) return { keys, networks: selectNetworks(read, problems), dev: false };
  problems.add("NETWORKS", "is not set; list the networks to pay on, such as base-sepolia,solana-devnet");
  return { keys, networks: [], dev: false };
}

/** `dev` keeps this file for as long as it runs. */
function devFunds(path: string, known: Network[]): Funds {
  const keys: Funds["keys"] = {};
  if (!existsSync(path)) return { keys, networks: [], dev: false };
  try {
    const local = devFile.parse(JSON.parse(readTextFile(path, path))).networks;
    const networks = known.flatMap((network) => {
      const chain = local[network.id];
      if (!chain) return [];
      keys[network.family] = SETTINGS[KEY_SETTINGS[network.family]].parse(chain.buyerPrivateKey)[0];
      const address = network.family === "evm" ? chain.asset.toLowerCase() : chain.asset;
      const assets = [{ ...network.assets[0], address }];
      return { ...network, assets, rpcUrls: [chain.rpcUrl], explorer: undefined } as Network;
    });
    return { keys, networks, dev: true };
  } catch {
    throw new SetupError(`${path} cannot be read. Restart tollkeeper dev, or delete the file.`);
  }
}

const folderIn = (dataDir: string): string => join(dataDir, "buyer");

/** For commands that only read or write the buyer's files. */
export function loadBuyerFolder(env: Environment): string {
  const problems = createProblems();
  const dataDir = readDataDir(createReader(env, problems));
  problems.throwIfAny();
  return folderIn(dataDir);
}

export function loadBuyerConfig(env: Environment): BuyerConfig {
  const problems = createProblems();
  const read = createReader(env, problems);
  const known = networksOf(loadCatalogue(read.get("CHAINS_DIR"), problems));
  const hasKey = Object.values(KEY_SETTINGS).some(read.isSet);
  const dataDir = readDataDir(read);
  const funds = hasKey ? ownFunds(read, problems) : devFunds(join(dataDir, "dev.json"), known);
  const budgetText = read.get("BUYER_DAILY_BUDGET");
  const budget = budgetText
    ? problems.attempt("BUYER_DAILY_BUDGET", () => parseTokens(budgetText))
    : undefined;
  const rpcTimeoutMs = read.get("RPC_TIMEOUT_MS") ?? 5000;
  problems.throwIfAny();
  return { ...funds, folder: folderIn(dataDir), known, budget, rpcTimeoutMs };
}
