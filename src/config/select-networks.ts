import { SetupError } from "../protocol/errors.js";
import type { EvmNetwork, Network } from "../protocol/network.js";
import { meantNetwork, suggestNetwork } from "../protocol/spelling.js";
import { type Catalogue, loadCatalogue, networksOf } from "./chain-files.js";
import type { Problems } from "./problems.js";
import { networkVariables, type Reader } from "./reader.js";
import { NETWORK_SETTINGS } from "./settings.js";

const PREFIXES = Object.keys(NETWORK_SETTINGS) as (keyof typeof NETWORK_SETTINGS)[];
const FOR_ANY_FAMILY: typeof PREFIXES = ["RPC_URL", "RPC_RATE", "TOP_UP_TO", "TOP_UP_DAILY_CAP"];

export function namesOf(network: Network): string[] {
  return [network.name, ...network.aliases];
}

/** `undefined` for a network whose file is bad, which is reported already. */
export function findNetwork(catalogue: Catalogue, entry: string): Network | undefined {
  const wanted = entry.toLowerCase().replaceAll("_", "-");
  if (catalogue.has(wanted)) return catalogue.get(wanted);
  const matches = [...catalogue.values()].filter(
    (network) => network?.id.toLowerCase() === wanted || network?.aliases.includes(wanted),
  );
  if (matches.length === 1) return matches[0];
  if (matches.length > 1) {
    throw new SetupError(
      `${entry} could be ${matches.map((match) => match?.name).join(" or ")}; use the name`,
    );
  }
  // Anything longer or stranger than a name may be a secret in the wrong place.
  const shown = /^([a-z-]{1,30}\d{0,9}|eip155:\d+|\d{1,15})$/.test(wanted) ? `"${entry}"` : "an entry";
  const known = [...catalogue.keys()].sort().join(", ");
  throw new SetupError(
    `${shown} is not a known network.${suggestNetwork(entry, networksOf(catalogue))} Add its file to CHAINS_DIR, or choose from ${known}`,
  );
}

function applyEvmSettings(network: EvmNetwork, read: Reader, problems: Problems): EvmNetwork {
  const names = namesOf(network);
  const maxFeePerGas = read.forNetwork("MAX_FEE_GWEI", names) ?? network.fees.maxFeePerGas;
  if (maxFeePerGas <= network.fees.minTip) {
    const [variable = ""] = networkVariables("MAX_FEE_GWEI", names);
    problems.add(variable, `must be above the least tip, ${Number(network.fees.minTip) / 1e9} gwei`);
  }
  return {
    ...network,
    batchWindowMs: read.forNetwork("BATCH_WINDOW_MS", names),
    confirmations: read.forNetwork("CONFIRMATIONS", names) ?? network.confirmations,
    factories: read.forNetwork("ERC6492_FACTORIES", names) ?? network.factories,
    fees: { ...network.fees, maxFeePerGas },
  };
}

function rpcUrlsOf(network: Network, read: Reader, problems: Problems): string[] {
  const variables = networkVariables("RPC_URL", namesOf(network));
  if (network.rpcUrls.length === 0 && !variables.some((variable) => read.variables.includes(variable))) {
    problems.add(variables[0] ?? "", `is not set, and ${network.name} has no default RPC; give its URL`);
  }
  return read.forNetwork("RPC_URL", namesOf(network)) ?? network.rpcUrls;
}

/**
 * A misspelt `RPC_URL_<NAME>` would leave its network on the public RPC unnoticed. Other tools use such
 * names too, so one counts as a mistake only while a network in use goes without that setting.
 */
function checkNetworkVariables(
  catalogue: Catalogue,
  networks: Network[],
  read: Reader,
  problems: Problems,
): void {
  const allNames = [...catalogue].flatMap(([name, network]) => (network ? namesOf(network) : [name]));
  for (const prefix of PREFIXES) {
    const given = read.variables.filter((variable) => `${variable}_`.startsWith(`${prefix}_`));
    const known = networkVariables(prefix, allNames);
    const lacking: string[] = [];
    for (const network of networks) {
      const variables = networkVariables(prefix, namesOf(network));
      const set = given.find((variable) => variables.includes(variable));
      if (network.family === "evm" || FOR_ANY_FAMILY.includes(prefix))
        lacking.push(...(set ? [] : variables.slice(0, 1)));
      else if (set) problems.add(set, "applies to EVM networks only; remove it");
    }
    for (const variable of given) {
      if (known.includes(variable) || lacking.length === 0) continue;
      const meant = meantNetwork(variable.slice(prefix.length).replace(/_FILE$/, ""), networks);
      const [choice = lacking.join(" or ")] = meant ? networkVariables(prefix, [meant.name]) : [];
      const form = meant && variable.endsWith("_FILE") ? `${choice}_FILE` : choice;
      problems.add(variable, `names no known network; rename it to ${form}, or unset it`);
    }
  }
}

/** A payment that is still queued when its caller stops waiting is withdrawn, so a longer window would lose sales. */
export function checkBatchWindows(networks: Network[], settleTimeoutMs: number, problems: Problems): void {
  const most = Math.floor(settleTimeoutMs / 2);
  for (const network of networks) {
    if (network.family !== "evm" || (network.batchWindowMs ?? 0) <= most) continue;
    const [variable = ""] = networkVariables("BATCH_WINDOW_MS", namesOf(network));
    problems.add(variable, `must be at most ${most}, which is half of SETTLE_TIMEOUT_MS`);
  }
}

/** The networks that `NETWORKS` names, in its order, with their settings applied. */
export function selectNetworks(read: Reader, problems: Problems): Network[] {
  const catalogue = loadCatalogue(read.get("CHAINS_DIR"), problems);
  const smartWalletPrograms = read.get("SOLANA_SMART_WALLETS") ?? [];
  if (!read.isSet("NETWORKS")) {
    problems.add("NETWORKS", "is not set; list the networks to serve, such as base-sepolia,solana-devnet");
  }
  const found = read
    .get("NETWORKS")
    ?.map((entry) => problems.attempt("NETWORKS", () => findNetwork(catalogue, entry)));
  const networks = [...new Set(found)].filter((network) => network !== undefined);

  const owners = new Map<string, Network>();
  for (const network of networks) {
    for (const label of [network.id, ...namesOf(network)]) {
      const owner = owners.get(label) ?? network;
      if (owner !== network)
        problems.add("NETWORKS", `${owner.name} and ${network.name} are both ${label}; keep one`);
      owners.set(label, owner);
    }
  }
  checkNetworkVariables(catalogue, networks, read, problems);

  return networks.map((network) => ({
    ...(network.family === "evm"
      ? applyEvmSettings(network, read, problems)
      : { ...network, smartWalletPrograms }),
    rpcUrls: rpcUrlsOf(network, read, problems),
    rpcRate: read.forNetwork("RPC_RATE", namesOf(network)),
  }));
}
