// What a run leaves for the auditor. Times are epoch milliseconds, EVM addresses are in lower case, and amounts
// and fees are in the smallest unit.

/** The recipient of all twins, and of nothing else. */
export const TWINS_PAY_TO = "0x7417741774177417741774177417741774177417";

/** Only twins have the same amount, so these name a payment whatever its scheme. */
export interface Terms {
  network: string;
  payer: string;
  payTo: string;
  amount: string;
  /** The nonce, for a Permit2 payment that is like another in all else. */
  twin?: string;
}

/**
 * A channel's step is named by its kind and its channel. A settle, and a claim in the ledger, can cover many
 * channels, so their subject is the recipient.
 */
export const stepTerms = (network: string, step: string, subject: string, amount: bigint): Terms => ({
  network,
  payer: subject.toLowerCase(),
  payTo: step,
  amount: String(amount),
});

/** Claims and settles may succeed any number of times, so the rules for payments do not apply to them. */
export const isRepeatable = ({ payTo }: Terms) => payTo === "claim" || payTo === "settle";

export interface Answer {
  status: number;
  success: boolean;
  reason?: string;
  transaction: string;
  logIndex?: number;
}

/** One POST to /settle, as its caller saw it. */
export interface Call {
  replica: string;
  started: number;
  ended: number;
  outcome: Answer | "hung up" | "connection lost";
  idempotencyKey?: string;
  /** Made by somebody who saw the payment in the node's transaction. */
  byStranger?: boolean;
}

export interface Payment extends Terms {
  calls: Call[];
  /** Null for a keyless caller. */
  seller: string | null;
  /** On EVM: 32 bytes in hex, as calldata has them. */
  nonce?: string;
  /** Its `payment-identifier`. */
  identifier?: string;
  /** Nothing is wrong with the payment, and its seller waits for the verdict. */
  sound?: boolean;
  /** Its payer does nothing wrong in the whole run. */
  soundPayer?: boolean;
  /** Its payer makes payments fail on chain that pass simulation. */
  sabotaged?: boolean;
  /** It may have to deploy its wallet. */
  deploys?: boolean;
  /** Its time was up by its last answer. */
  expired?: boolean;
}

export interface Transfer extends Terms {
  transaction: string;
  logIndex?: number;
  /** One of the node's wallets sent the transaction. */
  ours: boolean;
  /** It was in a block by this time. */
  minedBy: number;
}

/** A transaction of the node's wallets, as the chain has it. */
export interface Sent {
  network: string;
  hash: string;
  height: number;
  fee: string;
  /** Always 1 on Solana, where the payment itself fixes the fee. */
  gasPrice: string;
  /** The nonces of the payments in its calldata. */
  nonces: string[];
}

/** A mined transaction of the node's wallets, as the ledger has it. */
export interface Booked {
  network: string;
  wallet: string;
  hash: string;
  fee: string;
  rowIds: string[];
  createdAt: number;
  bookedAt: number;
}

export interface Row extends Terms {
  id: string;
  seller: string | null;
  status: string;
  reason: string | null;
  transaction: string | null;
  reorged: boolean;
  /** For a channel's step. */
  claimed?: string | null;
  fee: string;
  createdAt: number;
  deliveredAt: number | null;
  history: { status: string; at: number }[];
}

interface Nonces {
  wallet: string;
  /** How many of the wallet's transactions the chain has mined. */
  mined: number;
  /** How many wait in the mempool. */
  waiting: number;
  /** How many nonces the ledger has handed out. */
  taken: number;
}

/** An amount of fees, for one seller on one network. */
export interface SellerFees {
  seller: string | null;
  network: string;
  fee: string;
}

/** A seller with channels: what it asked for, and what the chain holds for it at the end. */
export interface Shop {
  receiver: string;
  /** Also those within refunds. `totals` are by channel id. */
  claims: { totals: Record<string, string>; calls: Call[] }[];
  settles: { calls: Call[] }[];
  /** `spent` is how far the buyer's balance fell. */
  channels: Record<"id" | "claimed" | "left" | "spent", string>[];
  received: string;
  unsettled: string;
}

export interface Evidence {
  payments: Payment[];
  /** On the chains as they stand at the end. */
  transfers: Transfer[];
  /** In blocks that a reorg removed. */
  orphaned: Transfer[];
  sent: Sent[];
  /** How far each wallet's balance fell over the run. */
  losses: { network: string; wallet: string; lost: string }[];
  nonces: Nonces[];
  kills: { replica: string; at: number }[];
  /** From `at` on, a replica may have had this `minAmount`. */
  minimums: { at: number; amount: string }[];
  budgets: SellerFees[];
  shops: Shop[];
  /** The tokens that the batch-settlement contract holds. */
  escrows: { network: string; balance: string }[];
  rows: Row[];
  booked: Booked[];
  /** The ledger's `gas_spend`: one entry for each UTC day. */
  spend: SellerFees[];
  /** Hashes of the ledger's transactions that are neither final nor dropped. */
  openTransactions: string[];
}

export const nameOf = ({ network, payer, payTo, amount, twin }: Terms) =>
  `${network} ${payer} ${payTo} ${amount}${twin ? ` ${twin}` : ""}`;

export const answerOf = ({ outcome }: Call) => (typeof outcome === "string" ? undefined : outcome);

export const successesOf = ({ calls }: Pick<Payment, "calls">) =>
  calls.flatMap((call) => answerOf(call) ?? []).filter(({ success }) => success);

export const wasAnswered = ({ calls }: Pick<Payment, "calls">, reason: string) =>
  calls.some((call) => answerOf(call)?.reason === reason);

/** A block's time is in whole seconds. */
export const endOfSecond = (seconds: number) => (seconds + 1) * 1000;
