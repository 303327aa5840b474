// The interface that each chain family (`evm/`, `solana/`) implements. It is all that `settlement/` knows of a chain.
import type { Logger } from "pino";
import type { Book } from "./book.js";
import type { OwnCodes } from "./builder-code.js";
import type { Draft, Order } from "./draft.js";
import type { Refusal } from "./errors.js";
import type { Events } from "./events.js";
import type { Network } from "./network.js";
import type { Claim, Fields, Payment, PaymentRequest, Settlement } from "./payment.js";
import type { Signing } from "./signing.js";
import type { Treasury } from "./treasury.js";
import type { KeyHolder, Wallet } from "./wallet.js";
import type { Withdrawals } from "./withdrawal.js";

export interface ChainOptions<N extends Network> {
  network: N;
  wallets: Wallet[];
  /** Funds the wallets, and never pays for a payment. */
  treasury?: KeyHolder;
  /** Signs the claims and refunds of channels whose sellers leave that to the node. */
  channelAuthorizer?: KeyHolder;
  /** The ledger. `probe` and `read` never use it, so a chain can be inspected without a database. */
  book: Book;
  signing: Signing;
  /** By payment key: the hash of the transaction that was sent for a settlement which has since failed. */
  earlierHashes(keys: string[]): Promise<Map<string, string>>;
  rpcTimeoutMs: number;
  log: Logger;
  events: Events;
}

export interface WalletState {
  address: string;
  retired: boolean;
  /** In the network's smallest unit. */
  balance: bigint;
  /** At today's fees, sent one by one. */
  paymentsLeft: number;
}

export interface Capabilities {
  kinds: { scheme: string; x402Versions: (1 | 2)[]; extra?: Fields }[];
  extensions: string[];
  signers: string[];
}

export interface Recount {
  balance: bigint;
  /** The ids of the open settlements that `balance` already reflects. */
  spent: string[];
  /** Set if the payment must be refused for something other than the balance. */
  refusal?: Refusal;
}

/** Resolves to the milliseconds after which to run again, or to nothing when no work is left. */
export type Work = () => Promise<number | undefined>;

/** One network, as a chain family serves it. Nothing here starts a timer of its own. */
export interface Chain {
  readonly network: Network;
  readonly treasury?: Treasury;
  readonly withdrawals: Withdrawals;

  /**
   * Until it first succeeds, checks the RPCs and assets against the chain file and throws `SetupError` on a mismatch.
   * From then on it is one RPC call that reads the wallets' balances. Throws `Unavailable`.
   */
  probe(): Promise<void>;
  /** From memory, as last seen. Empty before the first probe. */
  wallets(): WalletState[];
  /** What a usual payment costs when it is sent alone, in the smallest unit. From memory, after the first probe. */
  feePerPayment(): bigint;
  /** From memory, also before the first probe. */
  capabilities(): Capabilities;
  /** An address as callers expect to see it. */
  display(address: string): string;

  /** What the payer's wallet must sign, if the payer can pay. Throws `Unavailable`. */
  draft(order: Order): Promise<Draft | Refusal>;
  /** Parses a request's payment, and makes every check that needs no RPC and no clock. */
  read(
    request: PaymentRequest,
    codes?: OwnCodes,
    sellerId?: string | null,
  ): Claim | Refusal | Promise<Claim | Refusal>;
  /** Reads a payment's balance, and which of the `open` settlements it already reflects, as of the same block. */
  recount(payment: Payment, open: Settlement[]): Promise<Recount>;

  /** Sends the next of what is queued. */
  send: Work;
  /** Looks once at the pending transactions: confirms, resends, replaces or drops them. */
  follow: Work;
  /** Looks once at the mined transactions: finalizes them, or reopens those that a reorg removed. */
  finalize(): Promise<void>;

  close(): Promise<void>;
}
