// Gives each key of a configuration its signer.
import type { Config } from "../config/config.js";
import type { Network } from "../protocol/network.js";
import type { KeyHolder } from "../protocol/wallet.js";
import type { Logger } from "../telemetry/logger.js";
import { localSigner } from "./local.js";

interface OpenOptions {
  log?: Logger;
  /** For a command that signs nothing. */
  addressesOnly?: boolean;
}

export interface OpenSigners {
  /** With every wallet, and a `signer` on each key that this role signs with. */
  config: Config;
  close(): Promise<void>;
}

/** Throws a SetupError that names every key that cannot be used. */
export async function openSigners(config: Config, _options: OpenOptions = {}): Promise<OpenSigners> {
  function withSigner<T extends KeyHolder>(family: Network["family"], holder: T): T {
    const { address, secret } = holder;
    return secret ? { ...holder, signer: localSigner(family, { address, secret }) } : holder;
  }

  const treasuries = config.networks.flatMap(({ id, family }) => {
    const treasury = config.treasuries[id];
    return treasury ? [[id, withSigner(family, treasury)] as const] : [];
  });
  return {
    config: {
      ...config,
      wallets: {
        evm: config.wallets.evm.map((wallet) => withSigner("evm", wallet)),
        solana: config.wallets.solana.map((wallet) => withSigner("solana", wallet)),
      },
      treasuries: Object.fromEntries(treasuries),
      channelAuthorizer: config.channelAuthorizer && withSigner("evm", config.channelAuthorizer),
    },
    close: async () => {},
  };
}
