// Checks the arguments of `wallets withdraw` against the configuration.
import { anyAddress, evmAddress, solanaAddress } from "../../config/addresses.js";
import type { Config } from "../../config/config.js";
import { createProblems } from "../../config/problems.js";
import { checksummed } from "../../evm/crypto.js";
import { SetupError } from "../../protocol/errors.js";
import type { Network } from "../../protocol/network.js";
import { suggestNetwork } from "../../protocol/spelling.js";

export interface Arguments {
  address: string;
  to: string;
  network?: string;
}

/** Addresses are as the ledger has them. */
export interface Order {
  network: Network;
  wallet: string;
  to: string;
}

/** The zero address of EVM, and Solana's system program. */
const NOBODY = /^(0x0+|1+)$/;

function parse(name: string, text: string, read: (text: string) => string): string {
  const problems = createProblems();
  const address = problems.attempt(name, () => read(text.trim()));
  problems.throwIfAny();
  return address as string;
}

/** A destination may be the operator's on one chain and nobody's on another, so the network is never guessed. */
function chooseNetwork(served: Network[], named: string | undefined): Network {
  const wanted = named?.trim().toLowerCase();
  const matches = served.filter(
    ({ id, name, aliases }) => wanted === undefined || [id.toLowerCase(), name, ...aliases].includes(wanted),
  );
  if (matches.length === 1) return matches[0] as Network;
  const names = served.map(({ name }) => name).join(", ") || "none";
  throw new SetupError(
    `--network: name one of this wallet's networks (${names}).${suggestNetwork(named ?? "", served)}`,
  );
}

function readDestination(text: string, { family, assets }: Network, wallet: string): string {
  const to = family === "evm" ? evmAddress(text) : solanaAddress(text);
  if (family === "evm" && /[a-f]/.test(text) && /[A-F]/.test(text) && checksummed(to) !== text) {
    throw new SetupError("has a wrong checksum, so it is probably mistyped");
  }
  if (to === wallet) throw new SetupError("is the wallet itself");
  if (NOBODY.test(to) || assets.some(({ address }) => address === to)) {
    throw new SetupError("is the zero address or a token, where the coin would be lost");
  }
  return to;
}

export function readOrder(config: Config, given: Arguments): Order {
  const wallet = parse("address", given.address, anyAddress);
  const family = wallet.startsWith("0x") ? "evm" : "solana";
  const own = config.wallets[family].find(({ address }) => address === wallet);
  if (!own) throw new SetupError('address: is not a wallet of this node. "tollkeeper wallets" lists them.');
  if (!own.retired) {
    throw new SetupError(
      "address: is still active. Add it to RETIRED_WALLETS, and restart every replica first.",
    );
  }
  const network = chooseNetwork(
    config.networks.filter((each) => each.family === family),
    given.network,
  );
  return { network, wallet, to: parse("--to", given.to, (text) => readDestination(text, network, wallet)) };
}
