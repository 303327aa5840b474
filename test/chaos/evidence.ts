// What a run leaves for the auditor. Times are epoch milliseconds, and EVM addresses are in lower case.

/** No two payments of a run have the same amount, so these name a payment whatever its scheme. */
export interface Terms {
  network: string;
  payer: string;
  payTo: string;
  amount: string;
}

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
}

export interface Payment extends Terms {
  calls: Call[];
}

export interface Transfer extends Terms {
  transaction: string;
  logIndex?: number;
  /** One of the node's wallets sent the transaction. */
  ours: boolean;
  /** It was in a block by this time. */
  minedBy: number;
}

export interface Row extends Terms {
  id: string;
  status: string;
  transaction: string | null;
  reorged: boolean;
  deliveredAt: number | null;
}

export interface Nonces {
  wallet: string;
  /** How many of the wallet's transactions the chain has mined. */
  mined: number;
  /** How many wait in the mempool. */
  waiting: number;
  /** How many nonces the ledger has handed out. */
  taken: number;
}

export interface Evidence {
  payments: Payment[];
  /** On the chains as they stand at the end. */
  transfers: Transfer[];
  /** In blocks that a reorg removed. */
  orphaned: Transfer[];
  nonces: Nonces[];
  kills: { replica: string; at: number }[];
  rows: Row[];
  /** Hashes of the ledger's transactions that are neither final nor dropped. */
  openTransactions: string[];
}

export const nameOf = ({ network, payer, payTo, amount }: Terms) => `${network} ${payer} ${payTo} ${amount}`;

export const answerOf = ({ outcome }: Call) => (typeof outcome === "string" ? undefined : outcome);

export const successesOf = ({ calls }: Payment) =>
  calls.flatMap((call) => answerOf(call) ?? []).filter(({ success }) => success);
