import type { Book } from "../../../src/protocol/book.js";
import { createEvents } from "../../../src/protocol/events.js";
import type { SolanaNetwork } from "../../../src/protocol/network.js";
import type { PaymentRequest } from "../../../src/protocol/payment.js";
import { createSignerHealth } from "../../../src/signers/health.js";
import { createSolanaChain } from "../../../src/solana/chain.js";
import { createLogger } from "../../../src/telemetry/logger.js";
import { SOLANA_NETWORK, USDC } from "./payment.js";

export const devnet: SolanaNetwork = {
  family: "solana",
  id: SOLANA_NETWORK,
  name: "solana-devnet",
  aliases: [],
  testnet: true,
  rpcUrls: [],
  currency: { symbol: "SOL", decimals: 9 },
  blockTimeMs: 400,
  genesisHash: "EtWTRABZaYq6iMfeYKouRu166VU2xqa1wcaWoxPkrZBG",
  assets: [{ address: USDC.mint, symbol: "USDC", decimals: 6, minAmount: 1n }],
  smartWalletPrograms: [],
  limits: { maxFee: 150_000n, signers: 4 },
};

/** The chain family alone, with no ledger and no key: it can probe, read and check. */
export const openSolanaChain = (feePayer: string, network: Partial<SolanaNetwork>) =>
  createSolanaChain({
    network: { ...devnet, ...network },
    wallets: [{ address: feePayer, retired: false }],
    book: {} as Book,
    signing: createSignerHealth({ wallets: { evm: [], solana: [] }, treasuries: {} }, createLogger("silent")),
    earlierHashes: async () => new Map(),
    rpcTimeoutMs: 30_000,
    log: createLogger("silent"),
    events: createEvents(),
  });

/** Asks for one cent of USDC, unless `requirements` says otherwise. */
export function requestFor(transaction: Uint8Array, requirements: { payTo: string }): PaymentRequest {
  const usual = { scheme: "exact", network: devnet.id, asset: USDC.mint, amount: 10_000n, extra: {} };
  return {
    phase: "verify",
    x402Version: 2,
    requirements: { ...usual, ...requirements },
    offered: {},
    payload: { transaction: Buffer.from(transaction).toString("base64") },
    extensions: {},
    wire: { paymentPayload: {}, paymentRequirements: {} },
  };
}
