// A payment at each stage: a `PaymentRequest` as posted, a `Claim` once parsed, a `Payment` once checked on chain,
// and a `Settlement` once it is in the ledger.
import type { Refusal } from "./errors.js";

export type Fields = Record<string, unknown>;

/** The scheme of payment channels. Each step of a channel that needs a transaction is one settlement. */
export const CHANNEL_SCHEME = "batch-settlement";
export const CHANNEL_STEPS = ["deposit", "claim", "settle", "refund"] as const;
export type ChannelStep = (typeof CHANNEL_STEPS)[number];

/** A channel's state, as sellers read it. */
export interface ChannelSnapshot {
  channelId: string;
  balance: string;
  totalClaimed: string;
  withdrawRequestedAt: number;
  refundNonce: string;
}

/** A call to `/verify` or `/settle`, the same whichever wire format it came in. */
export interface PaymentRequest {
  phase: "verify" | "settle";
  x402Version: 1 | 2;
  /** The body's own version, where it has one. `x402Version` is the buyer's. */
  sellerVersion?: 1 | 2;
  /** The seller's terms, never the buyer's copy. Addresses are as typed, not yet checked. */
  requirements: {
    scheme: string;
    /** The name that the caller used. */
    network: string;
    asset: string;
    payTo: string;
    amount: bigint;
    extra: Fields;
  };
  /** The scheme and network that the buyer's payment names, if it does. */
  offered: { scheme?: string; network?: string };
  /** What the buyer signed, in the scheme's own format. */
  payload: Fields;
  extensions: Fields;
  /** Both halves as sent, for extensions that read descriptive fields. */
  wire: { paymentPayload: Fields; paymentRequirements: Fields };
}

/** A payment that is parsed but not yet checked on chain. That is enough to recognise a retry. */
export interface Claim {
  /** The payment's identity on its network, from canonical content and never from signature bytes. */
  key: string;
  /** A fingerprint, equal for two requests only if both are authentic and ask for the same transfer. */
  terms: string;
  /** The payer as shown to callers, if the payload alone names it. */
  payer?: string;
  /** Why the node's current settings refuse it. This is ignored for a payment that is already in the ledger. */
  objection?: Refusal;
  /** Checks the payment against the chain's current state. Throws `Unavailable` if that cannot be read. */
  check(): Promise<Payment | Refusal>;
  step?: ChannelStep;
  /** The state of its channel, from the block at `height` or a later one. Throws `Unavailable`. */
  channelState?(height: number): Promise<ChannelSnapshot>;
}

/** A payment that the chain would accept. Addresses are lower-case on EVM. */
export interface Payment {
  scheme: string;
  payer: string;
  /** Who signed for the payer, where that is somebody else: a Solana delegate, or a channel's voucher key. */
  delegate?: string;
  payTo: string;
  asset: string;
  amount: bigint;
  /** The balance that it draws on. Open payments with the same account compete for it. */
  funds: { account: string; balance: bigint };
  /** The block or slot at which it was last known to be unspent. */
  height: number;
  expiresAt: Date;
  /** A high estimate of our fee, in the network's smallest unit. It is reserved from the seller's gas budget. */
  feeEstimate: bigint;
  /** The one wallet that may send it, if the buyer named one. */
  sender?: string;
  /**
   * What the chain family needs to send it, as JSON. Erased once it can no longer be used. Null if there is nothing to
   * send or record: it is a voucher, or a claim that the chain shows as made.
   */
  signed: unknown;
  /** `claimed` is what the seller earns by the step, and `payers` are those it claims from, with their voucher keys. */
  step?: { type: ChannelStep; channels: string[]; claimed: bigint; payers?: string[] };
  /** For `/verify`: its channel as it is before this payment. */
  channelState?: ChannelSnapshot;
}

export type SettlementStatus = "queued" | "submitted" | "settled" | "finalized" | "failed";

/** A payment's ledger row, as the workers see it. */
export interface Settlement<Signed = unknown> {
  id: string;
  key: string;
  status: SettlementStatus;
  scheme: string;
  payer: string;
  payTo: string;
  asset: string;
  amount: bigint;
  height: number;
  /** A read of the chain from before this block may miss one of our transactions, so nothing is decided on one. */
  minHeight: number;
  expiresAt: Date;
  createdAt: Date;
  /** The seller wants a transaction hash of its own. */
  solo: boolean;
  sender: string | null;
  /** Grows when a mined transaction carried it without effect. */
  strikes: number;
  /** The transaction that carries it, or last did. */
  transaction: string | null;
  /** Set for a step of a channel, with the ids of the channels that it names. */
  step?: ChannelStep | null;
  channels?: string[] | null;
  /** Null once it is failed or finalized. */
  signed: Signed;
}
