// Gives each key of a configuration its signer.
import type { Config, RemoteKey } from "../config/config.js";
import { createProblems } from "../config/problems.js";
import { SetupError } from "../protocol/errors.js";
import type { Network } from "../protocol/network.js";
import { type Signer, SignerError } from "../protocol/signer.js";
import type { KeyHolder } from "../protocol/wallet.js";
import type { Logger } from "../telemetry/logger.js";
import { addressAdvice, type Contact, contactKeys, isLasting, keysNeeded } from "./contact.js";
import { localSigner } from "./local.js";
import type { RemoteSigner } from "./remote.js";

interface OpenOptions {
  log?: Logger;
  /** For a command that signs nothing. It asks only for the addresses of wallets and treasuries that are not set. */
  addressesOnly?: boolean;
}

interface OpenSigners {
  /** With every wallet, and a `signer` on each key that this role signs with. */
  config: Config;
  close(): Promise<void>;
}

/** How long a start waits for a signer whose address it cannot know otherwise. */
const START_RETRY_MS = 10_000;

/**
 * For an address that the settings list while its signer is absent. They do not say which of several absent
 * signers has it, so that is found out once they return.
 */
function awaitedSigner(address: string, candidates: { name: string; signer: RemoteSigner }[]): Signer {
  let owner: RemoteSigner | undefined;

  async function owns({ name, signer }: (typeof candidates)[number]): Promise<RemoteSigner> {
    const actual = await signer.address();
    if (actual === address) return signer;
    throw new SignerError(
      "misconfigured",
      `${name}: its key has the address ${actual}, and the settings list ${address}.`,
    );
  }

  return {
    address,
    remote: true,
    async sign(payload) {
      owner ??= await Promise.any(candidates.map(owns)).catch(({ errors }: { errors: SignerError[] }) => {
        throw errors.find((error) => !isLasting(error)) ?? errors[0];
      });
      return owner.sign(payload);
    },
  };
}

function withSigners(config: Config, contacts: Contact[]): Config {
  function signerOf(
    family: Network["family"],
    use: RemoteKey["use"],
    { address, secret }: KeyHolder,
  ): Signer | undefined {
    if (secret) return localSigner(family, { address, secret });
    const own = contacts.flatMap(({ key, signer, address: told }) =>
      signer && key.signs && key.family === family && key.use === use
        ? [{ signer, name: key.name, address: told ?? key.uri.address }]
        : [],
    );
    const match = own.find((each) => each.address === address);
    if (match) return { address, remote: true, sign: match.signer.sign };
    const absent = own.filter((each) => each.address === undefined);
    return absent.length > 0 ? awaitedSigner(address, absent) : undefined;
  }

  function attach<T extends KeyHolder>(family: Network["family"], use: RemoteKey["use"], holder: T): T {
    const signer = signerOf(family, use, holder);
    return signer ? { ...holder, signer } : holder;
  }

  const treasuries = config.networks.flatMap(({ id, family }) => {
    const treasury = config.treasuries[id];
    return treasury ? [[id, attach(family, "treasury", treasury)] as const] : [];
  });
  return {
    ...config,
    wallets: {
      evm: config.wallets.evm.map((wallet) => attach("evm", "wallet", wallet)),
      solana: config.wallets.solana.map((wallet) => attach("solana", "wallet", wallet)),
    },
    treasuries: Object.fromEntries(treasuries),
    channelAuthorizer: config.channelAuthorizer && attach("evm", "authorizer", config.channelAuthorizer),
  };
}

/**
 * Throws a SetupError that names every key that cannot be used. A signer that is only absent stops nothing if its
 * address is known: it rejects until it returns.
 */
export async function openSigners(
  given: Config,
  { log, addressesOnly }: OpenOptions = {},
): Promise<OpenSigners> {
  const { remote, ...config } = given;
  if (!remote) return { config: withSigners(config, []), close: async () => {} };

  const needed = addressesOnly
    ? remote.keys.flatMap((key) =>
        key.addressIsSet || key.use === "authorizer" ? [] : { ...key, signs: false },
      )
    : keysNeeded(given);
  const problems = createProblems();
  const retryMs = ({ addressIsSet }: RemoteKey): number => (addressIsSet ? 0 : START_RETRY_MS);
  const { contacts, keys, close } = await contactKeys(remote, needed, problems, retryMs);

  const flaws = contacts.flatMap(({ key, address, error }) => {
    if (!error) return [];
    if (key.signs && isLasting(error)) return error.message;
    if (!address && !key.addressIsSet)
      return `${error.message} To do without it at the start, ${addressAdvice(key)}.`;
    log?.warn({ err: error }, "starting without a signer");
    return [];
  });
  flaws.push(...problems.list());
  if (flaws.length === 0) return { config: withSigners({ ...config, ...keys }, contacts), close };
  await close();
  throw new SetupError(flaws.join("\n"));
}
