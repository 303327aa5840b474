import { CODE_FORM, CODE_RULE } from "../protocol/builder-code.js";
import { SetupError } from "../protocol/errors.js";
import { anyAddress, evmAddress, solanaAddress } from "./addresses.js";
import { decimal } from "./currency.js";
import { evmKeys, solanaKeys } from "./private-keys.js";
import { keysOnly, keysOrSigners, signerUris } from "./signer-uris.js";
import { absolutePath } from "./text-file.js";
import { flag, gwei, host, integer, listOf, oneOf, type Parser, token, url, yesOrNo } from "./values.js";

export interface Setting<T> {
  parse: Parser<T>;
  /** Also read from the file that `<NAME>_FILE` names. */
  secret?: true;
  /** Another name for the same setting. */
  alias?: string;
}

/** The wallet programs that the x402 `exact` scheme for Solana lists as its default. */
const KNOWN_SMART_WALLETS = [
  "SQDS4ep65T869zMMBKyuUq6aD6EgTu8psMjkvj52pCf", // Squads Multisig v4
  "SMRTzfY6DfH5ik3TKiyLFfXexV8uSG3d2UksSCYdunG", // Squads Smart Account
  "SWiGmQedKzMz1tiTqoJCWeGDnGXfNBp2PkXLkpCAtQo", // Swig, legacy
  "swigypWHEksbC64pWKwah1WTeh9JXwx8H1rJHLdbQMB", // Swig v2
  "GovER5Lthms3bLBqWub97yVrMmEogzX7xNjdXpPPCVZw", // SPL Governance
  "CoREENxT6tW1HoK8ypY1SxRMZTcVPm7R94rH4PZNhX7d", // Metaplex Core
  "L2TExMFKdjpN9kozasaurPirfHy9P8sbXoAN1qA3S95", // Lighthouse
];

function smartWallets(text: string): string[] {
  const on = yesOrNo(text);
  if (on !== undefined) return on ? KNOWN_SMART_WALLETS : [];
  if (text.length < 32) throw new SetupError("must be true, false or a comma-separated list of program ids");
  return listOf(solanaAddress)(text);
}

function builderCode(text: string): string {
  if (CODE_FORM.test(text.toLowerCase())) return text.toLowerCase();
  throw new SetupError(CODE_RULE);
}

function publicUrl(text: string): string {
  const { origin, pathname, href } = new URL(url("https", "http")(text));
  if (href !== origin + pathname) throw new SetupError("must be a URL without a user, password or query");
  return href.replace(/\/+$/, "");
}

/** Every setting. A new one is a line here, its use in `readConfig`, and a row in docs/reference/configuration.md. */
export const SETTINGS = {
  HOST: { parse: host },
  PORT: { parse: integer(0, 65_535) },
  LOG_LEVEL: { parse: oneOf("trace", "debug", "info", "warn", "error", "fatal", "silent") },
  DATA_DIR: { parse: absolutePath },
  DATABASE_URL: { parse: url("postgres", "postgresql"), secret: true },
  REDIS_URL: { parse: url("redis", "rediss"), secret: true },
  NETWORKS: { parse: listOf(String) },
  CHAINS_DIR: { parse: absolutePath },
  EVM_PRIVATE_KEYS: { parse: keysOnly(evmKeys, "EVM_SIGNERS"), secret: true, alias: "EVM_PRIVATE_KEY" },
  SOLANA_PRIVATE_KEYS: {
    parse: keysOnly(solanaKeys, "SOLANA_SIGNERS"),
    secret: true,
    alias: "SOLANA_PRIVATE_KEY",
  },
  EVM_SIGNERS: { parse: signerUris("evm") },
  SOLANA_SIGNERS: { parse: signerUris("solana") },
  EVM_ADDRESSES: { parse: listOf(evmAddress) },
  SOLANA_ADDRESSES: { parse: listOf(solanaAddress) },
  RETIRED_WALLETS: { parse: listOf(anyAddress) },
  EVM_TREASURY_KEY: { parse: keysOrSigners("evm", evmKeys), secret: true },
  SOLANA_TREASURY_KEY: { parse: keysOrSigners("solana", solanaKeys), secret: true },
  SOLANA_TREASURY_ADDRESS: { parse: solanaAddress },
  CHANNEL_AUTHORIZER_KEY: { parse: keysOrSigners("evm", evmKeys), secret: true },
  SOLANA_SMART_WALLETS: { parse: smartWallets },
  SETTLE_TIMEOUT_MS: { parse: integer(100, 600_000) },
  RPC_TIMEOUT_MS: { parse: integer(100, 600_000) },
  MAX_BACKLOG: { parse: integer(1, 10_000_000) },
  RETENTION_DAYS: { parse: integer(1, 36_500) },
  BATCHING: { parse: flag },
  BUILDER_CODE: { parse: builderCode },
  ALLOW_ANONYMOUS: { parse: flag },
  ALLOWED_PAY_TO: { parse: listOf(anyAddress) },
  DISCOVERY: { parse: flag },
  LINKS: { parse: flag },
  PUBLIC_URL: { parse: publicUrl },
  SCREENING_URL: { parse: url("https", "http"), secret: true },
  ALLOW_PRIVATE_WEBHOOKS: { parse: flag },
  ADMIN_TOKEN: { parse: token, secret: true },
  METRICS_TOKEN: { parse: token, secret: true },
  // Only `pay` and `agent` read these.
  BUYER_EVM_PRIVATE_KEY: { parse: evmKeys, secret: true },
  BUYER_SOLANA_PRIVATE_KEY: { parse: solanaKeys, secret: true },
  BUYER_DAILY_BUDGET: { parse: String },
} satisfies Record<string, Setting<unknown>>;

/** Settings of one network, which take its name as a suffix: `RPC_URL_BASE_SEPOLIA`. */
export const NETWORK_SETTINGS = {
  RPC_URL: { parse: listOf(url("https", "http")), secret: true },
  RPC_RATE: { parse: integer(1, 1_000_000) },
  BATCH_WINDOW_MS: { parse: integer(0, 60_000) },
  CONFIRMATIONS: { parse: integer(1, 10_000) },
  MAX_FEE_GWEI: { parse: gwei },
  ERC6492_FACTORIES: { parse: listOf(evmAddress) },
  TOP_UP_TO: { parse: decimal },
  TOP_UP_DAILY_CAP: { parse: decimal },
} satisfies Record<string, Setting<unknown>>;
