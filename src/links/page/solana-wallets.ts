// Finds Solana wallets by Wallet Standard.
import { getWallets } from "@wallet-standard/app";
import { fromBase64, toBase58, toBase64, utf8 } from "./encoding.js";
import type { Account, Wallet } from "./wallet.js";

type StandardWallet = ReturnType<ReturnType<typeof getWallets>["get"]>[number];
type StandardAccount = StandardWallet["accounts"][number];

interface Features {
  "standard:connect": { connect(): Promise<{ accounts: StandardAccount[] }> };
  "solana:signTransaction": {
    signTransaction(input: {
      account: StandardAccount;
      transaction: Uint8Array;
      chain?: string;
    }): Promise<[{ signedTransaction: Uint8Array }]>;
  };
  "solana:signMessage"?: {
    signMessage(input: {
      account: StandardAccount;
      message: Uint8Array;
    }): Promise<[{ signature: Uint8Array }]>;
  };
}

/** Wallet Standard names a cluster in words, where CAIP-2 uses its genesis hash. */
const CHAINS: Record<string, `solana:${string}`> = {
  "solana:5eykt4UsFv8P8NJdTREpY1vzqKqZKvdp": "solana:mainnet",
  "solana:EtWTRABZaYq6iMfeYKouRu166VU2xqa1": "solana:devnet",
  "solana:4uhcVJyU9pJkvQyS88uRDiswHXSCkY3z": "solana:testnet",
};

const isSolana = ({ chains }: StandardWallet | StandardAccount): boolean =>
  chains.some((chain) => chain.startsWith("solana:"));
const featuresOf = (wallet: StandardWallet): Features => wallet.features as unknown as Features;

function accountOf(wallet: StandardWallet, account: StandardAccount): Account {
  return {
    address: account.address,
    async sign(draft, { network }) {
      if (draft.kind !== "solana") throw new TypeError("This is not a Solana payment.");
      const input = { account, transaction: fromBase64(draft.transaction), chain: CHAINS[network] };
      // The wallet may have added instructions, so the whole transaction is taken from its answer.
      const [{ signedTransaction }] =
        await featuresOf(wallet)["solana:signTransaction"].signTransaction(input);
      return { payload: { transaction: toBase64(signedTransaction) } };
    },
    async signMessage(message) {
      const feature = featuresOf(wallet)["solana:signMessage"];
      if (!feature) throw new Error("It cannot sign messages.");
      const [{ signature }] = await feature.signMessage({ account, message: utf8(message) });
      return toBase58(signature);
    },
  };
}

function walletOf(wallet: StandardWallet): Wallet {
  return {
    id: `solana ${wallet.name}`,
    name: wallet.name,
    icon: wallet.icon,
    family: "solana",
    async connect() {
      const { accounts } = await featuresOf(wallet)["standard:connect"].connect();
      const account = accounts.find(isSolana);
      return account && accountOf(wallet, account);
    },
    async isOn({ network }) {
      const chain = CHAINS[network];
      return !chain || wallet.chains.includes(chain);
    },
  };
}

/** A wallet that can only sign and send is left out, since the node must add the fee payer's signature. */
const canPay = (wallet: StandardWallet): boolean =>
  isSolana(wallet) && "standard:connect" in wallet.features && "solana:signTransaction" in wallet.features;

/** Gives a function that lists the wallets found so far. */
export function findSolanaWallets(onChange: () => void): () => Wallet[] {
  const registry = getWallets();
  registry.on("register", onChange);
  registry.on("unregister", onChange);
  return () => registry.get().filter(canPay).map(walletOf);
}
