// Warnings about settings that are valid but unwise.

import { loadCatalogue } from "../../config/chain-files.js";
import type { Config } from "../../config/config.js";
import { createProblems } from "../../config/problems.js";
import { networkVariables } from "../../config/reader.js";
import { type Mode, modeOf } from "../../ledger/networks.js";
import type { Network } from "../../protocol/network.js";
import { refuseKeyless } from "../../sellers/keyless.js";
import { refuseNetwork } from "../../sellers/policy.js";
import { type Finding, warn } from "./finding.js";
import type { LedgerFacts } from "./storage.js";

const MAX_SELLERS_NAMED = 10;

export function rpcRisks({ name, rpcUrls }: Network): Finding[] {
  const shipped = loadCatalogue(undefined, createProblems()).get(name)?.rpcUrls ?? [];
  if (!shipped.includes(rpcUrls[0] ?? "")) return [];
  const [variable] = networkVariables("RPC_URL", [name]);
  return [warn(`It uses the public RPC, which limits its rate. Put one of your own first in ${variable}.`)];
}

/** `keyModes` are those of the API keys that can pay, if the ledger could tell. */
export function accessRisks(network: Network, config: Config, keyModes?: Set<Mode>): Finding[] {
  const servesKeyless = (payTo: string): boolean => !refuseKeyless(config, network, payTo);
  if (servesKeyless("anyone")) {
    const text =
      "Anyone who reaches this node can spend its gas. Unset ALLOW_ANONYMOUS, or set ALLOWED_PAY_TO.";
    return network.testnet ? [] : [warn(text)];
  }
  const mode = modeOf(network);
  const recipients = config.allowedPayTo.filter(
    (payTo) => payTo.startsWith("0x") === (network.family === "evm"),
  );
  if (!keyModes || keyModes.has(mode) || recipients.some(servesKeyless)) return [];
  const other = config.allowAnonymous === false ? "" : ", or list its recipients in ALLOWED_PAY_TO";
  return [
    warn(
      `Nobody can call it. Run "tollkeeper keys create --seller NAME${network.testnet ? "" : " --live"}"${other}.`,
    ),
  ];
}

function unbudgeted(sellers: LedgerFacts["liveSellers"], where: string): Finding[] {
  if (sellers.length === 0) return [];
  const names = sellers.slice(0, MAX_SELLERS_NAMED).map(({ name }) => JSON.stringify(name));
  const more = sellers.length > names.length ? ` and ${sellers.length - names.length} more` : "";
  return [
    warn(
      `${names.join(", ")}${more} ${sellers.length > 1 ? "have" : "has"} a live key and no gas budget on ${where}, and could empty the wallets. ` +
        'Add dailyGasBudget with "tollkeeper sellers policy".',
    ),
  ];
}

/** A live key also counts before a mainnet is served, since it works from the moment that one is. */
export function budgetRisks(sellers: LedgerFacts["liveSellers"], { networks }: Config): Finding[] {
  const mainnets = networks.filter(({ testnet }) => !testnet);
  if (mainnets.length === 0) {
    const isTestnet = (id: string): boolean => networks.some((network) => network.id === id);
    const lacking = sellers.filter(({ policy }) => Object.keys(policy.dailyGasBudget ?? {}).every(isTestnet));
    return unbudgeted(lacking, "any mainnet");
  }
  return mainnets.flatMap((network) => {
    const allowed = sellers.filter(({ policy }) => !refuseNetwork(policy, network));
    return unbudgeted(
      allowed.filter(({ policy }) => policy.dailyGasBudget?.[network.id] === undefined),
      network.name,
    );
  });
}
