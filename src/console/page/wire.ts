/** What the page reads from the node. The server's code shares these types, so nothing here may name the DOM. */

import type { Unit } from "../../browser/format.js";

export interface Outcomes {
  settled: number;
  failed: number;
  /** From admission to the first confirmation. */
  medianMs: number | null;
  p95Ms: number | null;
}

export interface Cost {
  settled: number;
  fees: string;
}

export type ChannelStep = "deposit" | "claim" | "settle" | "refund";

/** The sums of one kind of step in one asset. A refund can claim too. */
export interface ChannelActivity {
  asset: string;
  step: ChannelStep;
  count: number;
  amount: string;
  claimed: string;
}

export interface NetworkActivity extends Cost {
  transactions: number;
  /** By asset, without refunds. Of channels, only what was claimed. */
  volume: Record<string, string>;
  /** A replica of an earlier release does not send it. */
  channels?: ChannelActivity[];
  steps: Record<number, Cost>;
  queued: number;
  submitted: number;
  oldestMs: number | null;
}

/** `steps` are numbered from 0, at `from`. One in which nothing was admitted is left out. */
export interface Activity {
  from: number;
  to: number;
  stepMs: number;
  /** The period asked for held too many settlements, and this is its newest part. */
  shortened: boolean;
  total: Outcomes;
  steps: Record<number, Outcomes>;
  networks: Record<string, NetworkActivity>;
}

export interface Wallet {
  address: string;
  retired: boolean;
  balance: string;
  paymentsLeft: number;
}

export interface Health {
  problem?: string;
  wallets: Wallet[];
}

export interface Live {
  activity: Activity;
  health: Record<string, Health>;
}

export interface Network {
  id: string;
  name: string;
  mode: string;
  currency: Unit;
  assets: (Unit & { address: string })[];
}

export interface Settlement {
  id: string;
  createdAt: string;
  seller: string;
  status: string;
  network: string;
  scheme: string;
  asset: string;
  amount: string;
  payer: string;
  payTo: string;
  transaction: string | null;
  explorerUrl: string | null;
  fee: string;
  reason: string | null;
  message: string | null;
  deliveredAt: string | null;
  reference: string | null;
  resource: string | null;
  paymentIdentifier: string | null;
  refundOf: string | null;
  step: ChannelStep | null;
  channels: string[] | null;
  claimed: string | null;
  link: string | null;
}

export interface SettlementDetail extends Settlement {
  history: { status: string; at: string; transaction?: string; reason?: string }[];
  refunded: string;
}

export interface Usage
  extends Record<"verify" | "settle", Record<"requests" | "refusals" | "errors", number>> {
  day: string;
  seller: string;
  volume: { network: string; asset: string; payments: number; amount: string; refunded: string }[];
  gas: { network: string; fee: string }[];
}

export type Scope = "pay" | "read" | "manage";

export interface Policy {
  networks?: string[];
  payTo?: string[];
  minPrice?: string;
  maxPrice?: string;
  batching?: boolean;
  builderCode?: string;
  verifyPerMinute?: number;
  settlePerMinute?: number;
  dailyGasBudget?: Record<string, string>;
}

export interface Account {
  role: "seller" | "operator";
  seller: string | null;
  mode: string | null;
  scopes: Scope[];
  policy: Policy | null;
  /** Whether the node serves payment links. */
  links: boolean;
}

export interface Seller {
  /** It outlasts a change of name. */
  id: string;
  name: string;
  policy: Policy;
}

export interface Key {
  id: string;
  seller: string;
  mode: string;
  scopes: Scope[];
  hint: string;
  status: string;
  createdAt: string;
  expiresAt: string | null;
}

export interface Budget {
  seller: string;
  networkName: string;
  currency: Unit;
  limit: string | null;
  spent: string;
  reserved: string;
}

export interface RefusedRequest {
  at: string;
  /** Null if the caller's key was not a valid one. */
  seller: string | null;
  phase: string;
  status: number;
  reason: string;
  message: string;
  network: string | null;
  asset: string | null;
  amount: string | null;
  payer: string | null;
  link: string | null;
  settlementId: string | null;
}

export interface Refusals {
  total: number;
  /** Largest first. */
  counts: { reason: string; count: number }[];
  /** Where the count starts, which is later than asked if older ones are no longer kept. */
  from: string;
  refusals: RefusedRequest[];
  nextCursor: string | null;
}

export interface Webhook {
  id: string;
  url: string;
  events: string[];
  createdAt: string;
}

export interface WebhookDelivery {
  id: string;
  status: string;
  attempts: number;
  nextAttemptAt: string | null;
  lastStatus: number | null;
  lastProblem: string | null;
  event: { type: string; timestamp: string; data: { id: string } };
}

export type Deliver =
  | { type: "content"; contentType: string; bytes: number }
  | { type: "redirect"; url: string }
  | { type: "proxy"; url: string; headerNames: string[]; passSeconds?: number }
  | { type: "pass"; seconds: number };

export interface Link {
  id: string;
  url: string;
  seller: string;
  status: string;
  title: string;
  description: string | null;
  price: string;
  accepts: { network: string; asset: string; payTo: string; amount: string }[];
  deliver: Deliver;
  maxPayments: number | null;
  expiresAt: string | null;
  disabled: boolean;
  listed: boolean;
  createdAt: string;
  payments: number;
  earnings: { network: string; asset: string; amount: string; refunded: string }[];
}
