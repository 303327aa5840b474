/** A network as the node uses it: its chain file, with defaults filled in and settings applied. */
export type Network = EvmNetwork | SolanaNetwork;

interface BaseNetwork {
  /** CAIP-2. */
  id: string;
  /** The chain file's name, which is also the x402 v1 name where there is one. */
  name: string;
  aliases: string[];
  testnet: boolean;
  /** Secret: providers put their keys in the URL. */
  rpcUrls: string[];
  /** Calls a second that each URL allows, if the operator has said. */
  rpcRate?: number;
  /** A transaction's page, with `{hash}` in it. */
  explorer?: string;
  currency: { symbol: string; decimals: number };
  blockTimeMs: number;
}

export interface Asset {
  /** Lower-case on EVM, base58 on Solana. */
  address: string;
  symbol: string;
  decimals: number;
  /** In the asset's smallest unit; never zero. */
  minAmount: bigint;
}

export interface EvmAsset extends Asset {
  address: `0x${string}`;
  /** The token's EIP-712 domain. Present whenever `eip3009` or `eip2612` is true. */
  domain?: { name: string; version: string };
  eip3009: boolean;
  eip2612: boolean;
}

export interface EvmNetwork extends BaseNetwork {
  family: "evm";
  chainId: number;
  assets: EvmAsset[];
  /** How long a payment waits for others to share its transaction, if the operator has said. */
  batchWindowMs?: number;
  /** Blocks that hold a transaction, its own included, before its outcome is reported. */
  confirmations: number;
  /** The latest block is only a proposal, so an outcome also waits for the `finalized` tag. */
  waitForFinality: boolean;
  /** The depth at which a block counts as final when the RPC has no `finalized` tag. */
  finalityDepth: number;
  /** The life that an authorization must have left to be accepted. */
  expiryMarginSeconds: number;
  /** ERC-6492 factories that may be called to deploy a payer, in lower case. */
  factories: `0x${string}`[];
  fees: {
    eip1559: boolean;
    /** Wei per gas. */
    minTip: bigint;
    /** The operator's cap, in wei per gas. */
    maxFeePerGas: bigint;
    /** The chain charges for the gas limit, not the gas used. */
    billsGasLimit: boolean;
    /** The chain charges for L1 data in gas, which only its own estimate reveals. */
    l1DataInGas: boolean;
  };
  limits: {
    /** Payments in one transaction. */
    batchSize: number;
    /** Unmined transactions of one wallet. */
    inFlight: number;
    gasPerPayment: number;
    gasPerTransaction: number;
    /** Wei. Nodes refuse a transaction whose gas limit times its price is more. */
    feePerTransaction: bigint;
    /** Blocks in one `eth_getLogs`. */
    logRange: number;
  };
}

export interface SolanaNetwork extends BaseNetwork {
  family: "solana";
  genesisHash: string;
  assets: Asset[];
  /** Programs that may make the transfer from within. Empty when smart wallets are off. */
  smartWalletPrograms: string[];
  limits: {
    /** The most that one transaction may cost its fee payer, in lamports. */
    maxFee: bigint;
    /** Signatures on one transaction, the fee payer's included. */
    signers: number;
  };
}
