import type { Network } from "../protocol/network.js";
import type { KeyHolder, Wallet } from "../protocol/wallet.js";
import type { KeyPair } from "./private-keys.js";
import type { Problems } from "./problems.js";
import type { Environment } from "./reader.js";
import type { SignerUri } from "./signer-uris.js";

export type Role = "api" | "worker" | "all";

/** In the network's smallest unit. */
export interface TopUpRule {
  /** A wallet below half of it is filled to it. */
  target: bigint;
  /** For all wallets together, by UTC day. */
  dailyCap: bigint;
}

export type Keys = Pick<Config, "wallets" | "treasuries" | "channelAuthorizer">;

/** Nothing, for a signer that has not been asked yet. */
export type AddressOf = (key: KeyPair | SignerUri) => string | undefined;

/** A key in AWS KMS or an HSM. */
export interface RemoteKey {
  /** For messages: its setting, and its place in the list. */
  name: string;
  family: Network["family"];
  use: "wallet" | "treasury" | "authorizer";
  uri: SignerUri;
  /** Whether this role signs with it. */
  signs: boolean;
  /** Whether the settings give its address, so that a node can start without the signer. */
  addressIsSet: boolean;
}

export interface RemoteKeys {
  keys: RemoteKey[];
  /** The variables that the settings came from, `.env` included. The AWS SDK and an HSM's library have their own there. */
  environment(): Environment;
  /** The configuration's keys, with the addresses that signers have told. A rule that they break goes to `problems`. */
  withAddresses(found: ReadonlyMap<KeyPair | SignerUri, string>, problems: Problems): Keys;
}

/** Whether a call may go to addresses that are not public: to all, to none, or to this machine's alone. */
export type AllowPrivate = boolean | "loopback";

export interface Config {
  role: Role;
  host: string;
  port: number;
  logLevel: string;
  /** Absolute. */
  dataDir: string;
  /** Unset: embedded Postgres under `dataDir`. */
  databaseUrl?: string;
  redisUrl?: string;
  networks: Network[];
  /** The operator's own chain files, served or not. */
  chainsDir?: string;
  wallets: Record<Network["family"], Wallet[]>;
  /** By CAIP-2 id. A treasury without a rule makes no new top-ups, but its pending transactions are still followed. */
  treasuries: Record<string, KeyHolder & { rule?: TopUpRule }>;
  /** Signs for channels whose sellers leave that to the node. The API signs, so a worker needs none. */
  channelAuthorizer?: KeyHolder;
  /** Until `openSigners` has asked these for their addresses, the three fields above may lack them. */
  remote?: RemoteKeys;
  settleTimeoutMs: number;
  rpcTimeoutMs: number;
  /** Open payments per network. */
  maxBacklog: number;
  /** Finished settlements are removed after this many days. Unset: they are kept. */
  retentionDays?: number;
  /** False gives every payment a transaction of its own, whatever its seller's policy. */
  batching: boolean;
  /** The node's own ERC-8021 code, for every payment on EVM. */
  builderCode?: string;
  /** Unset: keyless callers may use testnets, and mainnets only to pay `allowedPayTo`. */
  allowAnonymous?: boolean;
  /** Lower-case on EVM, base58 on Solana. */
  allowedPayTo: string[];
  /** Whether the node keeps and serves a Bazaar catalogue. */
  discovery: boolean;
  /** Whether the node sells through payment links. */
  links: boolean;
  /** Where buyers reach the node, without a slash at its end. Unset: the listening address. */
  publicUrl?: string;
  /** Asked about each payer and recipient. */
  screeningUrl?: string;
  /** For webhooks and proxied calls. */
  allowPrivateWebhooks: AllowPrivate;
  adminToken?: string;
  metricsToken?: string;
}
