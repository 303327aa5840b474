// Reads the keys of the wallets, the treasuries and the channel authorizer, and lists those that are remote.
import type { Network } from "../protocol/network.js";
import type { AddressOf, Config, Keys, RemoteKey, Role } from "./config.js";
import type { Problems } from "./problems.js";
import type { Environment, Reader } from "./reader.js";
import { readTreasuries, TREASURY_KEYS } from "./treasuries.js";
import { readWallets, WALLET_SETTINGS } from "./wallets.js";

const AUTHORIZER_KEY = "CHANNEL_AUTHORIZER_KEY";

/** The rules run again once the signers have told their addresses, and a key's file may be a pipe that reads once. */
function readingOnce(read: Reader): Reader {
  const values = new Map<string, unknown>();
  return {
    ...read,
    get(name) {
      if (!values.has(name)) values.set(name, read.get(name));
      return values.get(name) as never;
    },
  };
}

function applyRules(
  read: Reader,
  problems: Problems,
  networks: Network[],
  role: Role,
  addressOf: AddressOf,
): Keys {
  const wallets = readWallets(read, problems, networks, role, addressOf);
  const treasuries = readTreasuries(read, problems, { networks, wallets }, role, addressOf);
  const [key, ...more] = read.get(AUTHORIZER_KEY) ?? [];
  if (more.length > 0) problems.add(AUTHORIZER_KEY, "holds several keys; give one");
  const address = key && addressOf(key);
  if (!address) return { wallets, treasuries, channelAuthorizer: undefined };
  if ([...wallets.evm, ...Object.values(treasuries)].some((other) => other.address === address)) {
    problems.add(
      AUTHORIZER_KEY,
      "is also a wallet's key; channels name it for life, so give it a key of its own",
    );
  }
  return { wallets, treasuries, channelAuthorizer: "secret" in key ? key : { address } };
}

function remoteKeysOf(read: Reader, family: Network["family"], role: Role): RemoteKey[] {
  const { signers, addresses } = WALLET_SETTINGS[family];
  const uses = [
    { use: "wallet", setting: signers, listed: read.isSet(addresses) },
    {
      use: "treasury",
      setting: TREASURY_KEYS[family],
      listed: family === "solana" && read.isSet("SOLANA_TREASURY_ADDRESS"),
    },
    ...(family === "evm" ? [{ use: "authorizer", setting: AUTHORIZER_KEY, listed: false } as const] : []),
  ] as const;
  return uses.flatMap(({ use, setting, listed }) =>
    (read.get(setting) ?? []).flatMap((uri, index, all) => {
      if ("secret" in uri) return [];
      return {
        name: all.length > 1 ? `${setting} entry ${index + 1}` : setting,
        family,
        use,
        uri,
        signs: role !== (use === "authorizer" ? "worker" : "api"),
        addressIsSet: listed || uri.address !== undefined,
      };
    }),
  );
}

export function readKeys(
  reader: Reader,
  problems: Problems,
  { networks, role, environment }: { networks: Network[]; role: Role; environment: Environment },
): Keys & Pick<Config, "remote"> {
  const read = readingOnce(reader);
  const keys = applyRules(read, problems, networks, role, (key) => key.address);
  const families = new Set(networks.map(({ family }) => family));
  const remoteKeys = [...families].flatMap((family) => remoteKeysOf(read, family, role));
  if (remoteKeys.length === 0) return keys;
  return {
    ...keys,
    remote: {
      keys: remoteKeys,
      environment: () => environment,
      withAddresses: (found, later) =>
        applyRules(read, later, networks, role, (key) => found.get(key) ?? key.address),
    },
  };
}
