// The interface through which a chain family's workers read and write the ledger. `ledger/book.ts` implements it.
import type { Refusal } from "./errors.js";
import type { ChannelStep, Settlement } from "./payment.js";

/** One signing of a transaction. On EVM a nonce may get several, of which at most one is mined. */
export interface Attempt<Detail> {
  hash: string;
  /** Epoch milliseconds. */
  at: number;
  /** It only uses up the nonce, and moves none of the payments. */
  cancels?: boolean;
  /** It cancels because the RPC refused the transaction, for which one of its payments may be to blame. */
  refused?: boolean;
  detail: Detail;
}

export interface NewTransaction<Detail> {
  wallet: string;
  /**
   * `after` is the wallet's next nonce as it was read from the ledger. The transaction is stored only if that has not
   * changed. Omit it when filling a gap below the next nonce.
   */
  nonce?: { value: number; after?: number };
  attempt: Attempt<Detail>;
  raw: Buffer;
  /** In the order of their calls. */
  settlementIds: string[];
  /**
   * Each settlement's `transaction`, as it was read. The transaction is stored only if these have not changed, since a
   * payment that another worker has sent meanwhile may have failed, and be queued again only to be refused.
   */
  lastHashes?: (string | null)[];
}

export interface PendingTransaction<Detail> {
  id: string;
  wallet: string;
  nonce: number | null;
  /** Oldest first. */
  attempts: Attempt<Detail>[];
  settlementIds: string[];
}

export interface Inclusion {
  hash: string;
  height: number;
  blockHash: string | null;
}

export interface MinedTransaction extends Inclusion {
  id: string;
}

/** What the logs show of a claim, settle or refund, which may differ from what was expected at admission. */
export interface StepOutcome {
  logIndex: number;
  amount: bigint;
  claimed: bigint;
}

/** What a mined transaction did for one settlement. `queued`: it had no effect, and the payment is checked again. */
export type Outcome =
  | ({ id: string; status: "settled" } & Partial<StepOutcome>)
  | { id: string; status: "queued"; strikes: number }
  | { id: string; status: "failed"; refusal: Refusal };

/** A queued settlement that a worker will not send, and why. */
export interface Rejection {
  settlement: Settlement;
  refusal: Refusal;
  /**
   * Set if it has already cost a fee, which counts against its payer. `reverted`: it failed on chain although it
   * still passes simulation, and is never sent again. `spoiled`: the payer moved the funds, or cancelled it, after it
   * was sent.
   */
  fault?: "reverted" | "spoiled";
}

export interface Receipt extends MinedTransaction {
  /** As really paid, in the network's smallest unit. */
  fee: bigint;
  gasUsed?: bigint;
  /** The extra gas that its payments would have cost if sent one by one. */
  gasSaved?: bigint;
  outcomes: Outcome[];
}

/** A step of a channel. Without an `id` it is not admitted yet, and comes after all that are. */
export interface StepSubject {
  id?: string;
  key?: string;
  step: ChannelStep;
  payTo: string;
  asset: string;
  channels: string[];
}

export interface StepOrder {
  /** Another step must finish first: one on the same channel, or on the same earnings if either is a settle. */
  waits: boolean;
  /** A settlement with its key is under way. */
  isOpen: boolean;
  /** The block of the receiver's last step that was mined, or zero. An RPC may trail even a final block. */
  height: number;
}

/** What the ledger knows of payment channels. */
export interface ChannelBook {
  order(subject: StepSubject): Promise<StepOrder>;
  /** The seller that opened a channel which names the node's authorizer key. It never changes. */
  owner(channelId: string): Promise<string | undefined>;
  /** Makes the seller its owner, unless it has one. Resolves to the owner. */
  take(channelId: string, sellerId: string): Promise<string>;
  /** Lets a step be made anew if the block at `height` shows it undone: by a reorg or, for a settle, by new claims. */
  releaseKey(key: string, height: number): Promise<void>;
}

/**
 * One network's part of the ledger, as its chain family uses it. Every write is one atomic compare-and-set, so any
 * number of workers may act at once: a write that rests on an outdated read changes nothing.
 */
export interface Book<Signed = unknown, Detail = unknown> {
  channels: ChannelBook;
  /** Queued settlements other than `except`. Sellers take turns, and so do the payers of each. */
  queued(limit: number, except?: string[]): Promise<Settlement<Signed>[]>;
  /** Whether another payment that deploys the same payer's wallet is submitted, or is queued ahead of this one. */
  awaitsDeployment(settlement: Settlement): Promise<boolean>;
  /** In the order asked for. */
  settlements(ids: string[]): Promise<Settlement<Signed | null>[]>;
  /** By wallet, then nonce, then age. */
  pending(): Promise<PendingTransaction<Detail>[]>;
  /** The latest signed bytes of those transactions that are still pending, by id. */
  raw(ids: string[]): Promise<Map<string, Buffer>>;
  /** Mined and not yet final, the highest first. */
  unfinalized(): Promise<MinedTransaction[]>;
  /** The next nonce of each wallet that has sent before. */
  nonces(): Promise<Map<string, number>>;

  /** Of settlements that have cost a fee already, those whose next try would pass their seller's budget. */
  overBudget(ids: string[]): Promise<{ id: string; exhausted: boolean }[]>;

  /** `queued -> failed`, unless a transaction has carried the settlement since it was read. */
  refuse(refusals: Rejection[]): Promise<void>;
  /**
   * Records that their nonces were spent at `height`. From then on they are not withdrawn at a deadline, nor refused
   * on a read of an earlier block.
   */
  markSpent(spent: { settlement: Settlement; height: number }[]): Promise<void>;
  /**
   * `queued -> submitted`. Each transaction is stored whole, with its nonce and all its settlements, or not
   * at all. Resolves to those stored: only they may be broadcast.
   */
  submit(transactions: NewTransaction<Detail>[]): Promise<NewTransaction<Detail>[]>;
  /** Adds an attempt, unless another was added since the read. Only then may it be broadcast. */
  replace(transaction: PendingTransaction<Detail>, attempt: Attempt<Detail>, raw: Buffer): Promise<boolean>;
  /** Records pending transactions as mined, with an outcome for each settlement. A failed one counts as `reverted`. */
  confirm(receipts: Receipt[]): Promise<void>;
  /** For a transaction that can never land, as seen at `height`. Its settlements fail, or else are queued again. */
  drop(transaction: PendingTransaction<Detail>, height: number, refusal?: Refusal): Promise<void>;
  /**
   * For a wallet whose stored nonce is far ahead of `nonce`, the chain's at `height`: drops its pending transactions
   * from `first` on, and goes back to that nonce. False if the ledger holds a transaction that `height` may not
   * reflect.
   */
  rewind(first: PendingTransaction<Detail>, nonce: number, height: number): Promise<boolean>;
  /** `queued -> settled`, by a transaction that we did not follow. False if the log paid another settlement. */
  adopt(settlement: Settlement, inclusion: Inclusion, logIndex: number, step?: StepOutcome): Promise<boolean>;
  /** `settled -> finalized`, for transactions that are still in the block that they were read with. */
  finalize(transactions: MinedTransaction[]): Promise<void>;
  /**
   * After a reorg: our own transaction is pending again. If it was somebody else's, its settlements are queued again.
   */
  reopen(transaction: MinedTransaction): Promise<void>;
}
