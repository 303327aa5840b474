import type { Network } from "../protocol/network.js";
import type { Wallet } from "../protocol/wallet.js";
import type { AddressOf, Config, Role } from "./config.js";
import type { Problems } from "./problems.js";
import type { Reader } from "./reader.js";

export const WALLET_SETTINGS = {
  evm: { keys: "EVM_PRIVATE_KEYS", signers: "EVM_SIGNERS", addresses: "EVM_ADDRESSES" },
  solana: { keys: "SOLANA_PRIVATE_KEYS", signers: "SOLANA_SIGNERS", addresses: "SOLANA_ADDRESSES" },
} as const;

/** A signer whose address is not known yet is left out, and so are the rules that need every address. */
export function readWallets(
  read: Reader,
  problems: Problems,
  networks: Network[],
  role: Role,
  addressOf: AddressOf,
): Config["wallets"] {
  const retired = read.get("RETIRED_WALLETS") ?? [];
  let allKnown = true;

  function walletsOf(family: Network["family"]): Wallet[] {
    const names = WALLET_SETTINGS[family];
    const sources = [names.keys, names.signers].filter((name) => read.isSet(name));
    const listed: string[] | undefined = read.get(names.addresses);
    const secrets = new Map(read.get(names.keys)?.map((key) => [key.address, key.secret]));
    const remote = read.get(names.signers)?.map(addressOf) ?? [];
    const known = new Set([...secrets.keys(), ...remote.filter((address) => address !== undefined)]);
    const unknown = remote.filter((address) => address === undefined).length;
    const valid = [...sources, names.addresses].every((name) => !read.isSet(name) || read.get(name));
    const complete = valid && (listed !== undefined || unknown === 0);
    allKnown &&= complete;

    if (listed && valid && sources.length > 0) {
      const agrees =
        [...known].every((address) => listed.includes(address)) && listed.length <= known.size + unknown;
      const fix =
        unknown > 0 ? "list the address of each key and signer" : `set it to ${[...known].join(",")}`;
      if (!agrees)
        problems.add(names.addresses, `does not agree with ${sources.join(" and ")}; unset it, or ${fix}`);
    }
    const wallets = (listed ?? [...known]).map((address) => ({
      address,
      // A key that is given both ways is one wallet, and its signer signs.
      ...(role === "api" || remote.includes(address) ? {} : { secret: secrets.get(address) }),
      retired: retired.includes(address),
    }));

    const user = networks.find((network) => network.family === family);
    if (!user) return wallets;
    if (role !== "api" && sources.length === 0) {
      problems.add(
        names.keys,
        `is not set; ${user.name} needs the key of a wallet that pays its fees, here or in ${names.signers}`,
      );
    } else if (sources.length === 0 && !read.isSet(names.addresses)) {
      problems.add(names.addresses, `is not set; ${user.name} needs the addresses of the workers' wallets`);
    } else if (complete && wallets.length > 0 && wallets.every((wallet) => wallet.retired)) {
      const setting = sources[0] ?? names.addresses;
      problems.add("RETIRED_WALLETS", `leaves ${user.name} no active wallet; add one to ${setting} first`);
    }
    return wallets;
  }

  const wallets = { evm: walletsOf("evm"), solana: walletsOf("solana") };
  const ours = new Set([...wallets.evm, ...wallets.solana].map((wallet) => wallet.address));
  for (const [index, address] of retired.entries()) {
    if (!allKnown || ours.has(address)) continue;
    problems.add(
      "RETIRED_WALLETS",
      `entry ${index + 1} is not a configured wallet; remove it, or restore its key`,
    );
  }
  return wallets;
}
