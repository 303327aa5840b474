import type { Config } from "../config/config.js";
import { loadConfig } from "../config/load.js";
import type { Environment } from "../config/reader.js";
import { unquote } from "../config/values.js";
import { openEmbeddedPostgres } from "../database/embedded/index.js";
import type { Network } from "../protocol/network.js";
import { channelAuthorizerKey, evmWalletKey, prepareEvm } from "./dev-evm.js";
import { prepareSolana, solanaWalletKey } from "./dev-solana.js";
import { devFolder } from "./folder.js";
import type { LocalChain, LocalChainOptions } from "./local-chain.js";
import { loadMarkers } from "./markers.js";
import { startRelay } from "./relay.js";
import { loadSecrets } from "./secrets.js";

interface DevnetOptions {
  dataDir: string;
  /** Settings for the node, beside those of its chains, keys and database. */
  settings: Environment;
  /** The node listens there, and the chains on the two ports after its own. Unset: loopback, on the data folder's own ports. */
  host?: string;
  evmRpc?: string;
  solanaRpc?: string;
  onStop: LocalChainOptions["onStop"];
}

export interface Devnet {
  config: Config;
  /** By CAIP-2 id. */
  chains: Map<string, LocalChain>;
  /** To be called once the ledger has forgotten the fresh chains, so that the next run knows them. */
  remember(): Promise<void>;
}

/** Starts and funds all that a node needs, on loopback, and gives that node's config. */
export async function startDevnet(options: DevnetOptions): Promise<Devnet> {
  const { dataDir, host, onStop } = options;
  const folder = devFolder(dataDir);
  const secrets = await loadSecrets(folder);
  const config = loadConfig(
    {
      ...options.settings,
      HOST: host,
      LINKS: unquote(options.settings.LINKS ?? "") || "true",
      NETWORKS: "base-sepolia,solana-devnet",
      EVM_PRIVATE_KEYS: evmWalletKey(secrets),
      SOLANA_PRIVATE_KEYS: solanaWalletKey(secrets),
      CHANNEL_AUTHORIZER_KEY: channelAuthorizerKey(secrets),
      ADMIN_TOKEN: secrets("admin token").toString("hex"),
    },
    { role: "all" },
  );
  // A developer's webhook receiver and upstream are on this machine.
  if (!unquote(options.settings.ALLOW_PRIVATE_WEBHOOKS ?? "")) config.allowPrivateWebhooks = "loopback";

  const markers = await loadMarkers(folder, secrets);
  const shared = { secrets, onStop, markers, nodePort: config.port };
  const starting = [
    startDatabase(folder, onStop),
    prepareEvm({ ...shared, rpcUrl: options.evmRpc }),
    prepareSolana({ ...shared, rpcUrl: options.solanaRpc }),
  ] as const;
  // If one fails, the others must finish starting before they can be stopped.
  await Promise.allSettled(starting);
  const [databaseUrl, evm, solana] = await Promise.all(starting);

  const local = { evm, solana };
  const networks = config.networks.map((network) => pointAt(network, local[network.family]));
  if (host) {
    for (const [index, chain] of [evm, solana].entries()) {
      const relay = await startRelay(chain.rpcUrl, host, config.port && config.port + index + 1);
      onStop(relay.close);
      chain.rpcUrl = relay.url;
    }
  }
  return {
    config: { ...config, dataDir: folder, databaseUrl, networks },
    chains: new Map(networks.map((network) => [network.id, local[network.family]])),
    remember: markers.remember,
  };
}

async function startDatabase(folder: string, onStop: DevnetOptions["onStop"]): Promise<string> {
  const postgres = await openEmbeddedPostgres(folder);
  onStop(postgres.close);
  return postgres.url;
}

function pointAt(network: Network, { rpcUrl, blockTimeMs, asset }: LocalChain): Network {
  const local = { rpcUrls: [rpcUrl], blockTimeMs, explorer: undefined };
  if (network.family === "evm") return { ...network, ...local };
  // On an outside validator, the mint cannot have USDC's address.
  return {
    ...network,
    ...local,
    assets: network.assets.slice(0, 1).map((usdc) => ({ ...usdc, address: asset })),
  };
}
