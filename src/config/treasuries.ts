import type { Network } from "../protocol/network.js";
import type { KeyHolder } from "../protocol/wallet.js";
import type { AddressOf, Config, Role, TopUpRule } from "./config.js";
import { parseAmount } from "./currency.js";
import type { Problems } from "./problems.js";
import { networkVariables, type Reader } from "./reader.js";

export const TREASURY_KEYS = { evm: "EVM_TREASURY_KEY", solana: "SOLANA_TREASURY_KEY" } as const;
/** Half of it is above the 890,880 lamports of rent, which a wallet cannot spend. */
const LEAST_SOLANA_TARGET = 2_000_000n;

function readRule(network: Network, read: Reader, problems: Problems): TopUpRule | undefined {
  const names = [network.name, ...network.aliases];

  function amount(prefix: "TOP_UP_TO" | "TOP_UP_DAILY_CAP"): {
    name: string;
    isSet: boolean;
    value?: bigint;
  } {
    const variables = networkVariables(prefix, names);
    const given = variables.find((variable) => read.variables.includes(variable));
    const name = given ?? variables[0] ?? prefix;
    const text = read.forNetwork(prefix, names);
    const value = text ? problems.attempt(name, () => parseAmount(text, network.currency)) : undefined;
    return { name, isSet: given !== undefined, value };
  }

  const [target, cap] = [amount("TOP_UP_TO"), amount("TOP_UP_DAILY_CAP")];
  if (target.isSet !== cap.isSet) {
    const [missing, given] = target.isSet ? [cap, target] : [target, cap];
    problems.add(missing.name, `is not set; ${given.name} needs it, in ${network.currency.symbol}`);
  }
  if (!target.value || !cap.value) return undefined;
  if (cap.value < target.value) {
    problems.add(cap.name, `must be at least ${target.name}, or an empty wallet could never be filled`);
  }
  if (network.family === "solana" && target.value < LEAST_SOLANA_TARGET) {
    problems.add(target.name, "must be at least 0.002, since a wallet cannot spend its rent");
  }
  return { target: target.value, dailyCap: cap.value };
}

export function readTreasuries(
  read: Reader,
  problems: Problems,
  { networks, wallets }: Pick<Config, "networks" | "wallets">,
  role: Role,
  addressOf: AddressOf,
): Config["treasuries"] {
  function holderOf(family: Network["family"]): KeyHolder | undefined {
    const [key, ...more] = read.get(TREASURY_KEYS[family]) ?? [];
    const listed = family === "solana" ? read.get("SOLANA_TREASURY_ADDRESS") : undefined;
    if (more.length > 0) problems.add(TREASURY_KEYS[family], "holds several keys; give one");
    const own = key && addressOf(key);
    if (own && listed && listed !== own) {
      const message = `does not agree with ${TREASURY_KEYS[family]}; unset it, or set it to ${own}`;
      problems.add("SOLANA_TREASURY_ADDRESS", message);
    }
    const address = own ?? listed;
    if (wallets[family].some((wallet) => wallet.address === address)) {
      const name = own ? TREASURY_KEYS[family] : "SOLANA_TREASURY_ADDRESS";
      problems.add(name, "is also a hot wallet; give the treasury a key of its own");
    }
    if (!address) return undefined;
    return role !== "api" && key && "secret" in key ? key : { address };
  }

  const holders = { evm: holderOf("evm"), solana: holderOf("solana") };
  const treasuries: Config["treasuries"] = {};
  for (const network of networks) {
    const { family, name, id } = network;
    const rule = readRule(network, read, problems);
    const holder = holders[family];
    if (holder) treasuries[id] = { ...holder, rule };
    if (!rule || read.isSet(TREASURY_KEYS[family])) continue;
    if (role !== "api")
      problems.add(TREASURY_KEYS[family], `is not set; top-ups on ${name} are paid from it`);
    else if (family === "solana" && !read.isSet("SOLANA_TREASURY_ADDRESS")) {
      problems.add(
        "SOLANA_TREASURY_ADDRESS",
        `is not set; ${name} needs it to refuse payments that touch it`,
      );
    }
  }
  return treasuries;
}
