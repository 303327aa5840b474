// The callers' side of the ledger: admits payments, finds their settlements, and gives each success out once.
import { randomUUID } from "node:crypto";
import { coalesce } from "../async/coalesce.js";
import { type Database, storable } from "../database/database.js";
import type { Events } from "../protocol/events.js";
import type { Claim, Payment, Settlement, SettlementStatus } from "../protocol/payment.js";
import type { Reason } from "../protocol/reasons/index.js";
import { emitMoves, type MoveRow, SETTLEMENT_COLUMNS, type SettlementRow, toSettlement } from "./rows.js";

/** What a caller needs to know of a settlement. The SQL calls it `standing`, as the first release does. */
export interface SettlementState {
  id: string;
  key: string;
  terms: string;
  sellerId: string | null;
  status: SettlementStatus;
  payer: string;
  amount: string;
  transaction: string | null;
  logIndex: number | null;
  /** Once it is paid, a block that has its effect. */
  height: number;
  reason: Reason | null;
  message: string | null;
  /** The name of the one caller that was given its success. */
  deliveredTo: string | null;
  /** The idempotency key that alone may collect its success. */
  boundTo: string | null;
}

export interface AdmissionRequest {
  claim: Claim;
  payment: Payment;
  /** Epoch milliseconds, after which it is not admitted. Read just before the query is sent. */
  deadline(): number;
  /** When the call began, in epoch milliseconds. It is not admitted if the same payment has been refused since. */
  beganAt: number;
  sellerId: string | null;
  /** The caller for which the success is reserved, and whether its name comes from an idempotency key. */
  reservation?: { recipient: string; byKey: boolean };
  solo: boolean;
  /** Open settlements that the payment's balance already reflects. */
  alreadyTaken?: string[];
  /** The most that this seller's fees may come to today. */
  gasBudget?: bigint;
  reference?: string;
  resource?: string;
  paymentIdentifier?: string;
  refundOf?: string;
  link?: string;
}

export type Admission =
  | { verdict: "known"; state: SettlementState }
  | { verdict: "admitted"; move: MoveRow }
  | { verdict: "reverted"; reason: Reason; message: string }
  | { verdict: "cooling_down"; seconds: number }
  | {
      verdict:
        | "admissible"
        | "too_late"
        | "backlog_full"
        | "identifier_taken"
        | "over_refund"
        | "overdrawn"
        | "over_budget";
    };

/** One network's part of the ledger, as callers use it. Concurrent calls share their round trips. */
export interface Claims {
  admit(request: AdmissionRequest): Promise<Admission>;
  /** What `admit` would say, without writing. */
  dryRun(request: AdmissionRequest): Promise<Admission>;
  /** The settlement of the payment with this key, if any. A failed one counts only if its success was delivered. */
  find(key: string): Promise<SettlementState | undefined>;
  /** The state of a settlement that exists. */
  read(id: string): Promise<SettlementState>;
  /** Like `find`, but also records a final refusal, so that no call for the payment that began earlier is admitted. */
  decline(claim: Claim): Promise<SettlementState | undefined>;
  /** The open settlements that draw on the same balance. */
  openPayments(payment: Payment): Promise<Settlement[]>;
  /** The ids of those of the settlements that have an outcome, or had one delivered. */
  decided(ids: string[]): Promise<string[]>;
  /**
   * Records `recipient` as the one caller that gets the success, unless the settlement is unpaid, already delivered
   * or reserved for another. The caller has it only if the result's `deliveredTo` is `recipient`.
   */
  deliver(delivery: { id: string; recipient: string }): Promise<SettlementState>;
  /** Gives back a success whose caller hung up before it was answered, so that a retry can collect it. */
  undeliver(delivery: { id: string; recipient: string }): Promise<void>;
  /** Ends the reservation of the call that admitted the settlement, so that another call may collect its success. */
  release(delivery: { id: string; recipient: string }): Promise<void>;
  /** Fails the settlement, unless a transaction has carried it or its nonce was seen spent. */
  withdraw(id: string): Promise<SettlementState>;
}

/** Groups are small, so that the first payments of a burst can be sent while the last are still being written. */
const GROUP = { size: 100, concurrency: 1 };
/** A recount reads the chain for each of these. The rest stay counted as unspent. */
const MAX_OPEN_PAYMENTS = 1000;
const WITHDRAWN = "The payment was not sent in time and has been withdrawn. Nothing was charged: retry it.";

/** A UUIDv7. Ids in order of time keep inserts on few index pages, and lists use them as cursors. */
function newId(): string {
  const time = Date.now().toString(16).padStart(12, "0");
  return `${time.slice(0, 8)}-${time.slice(8)}-7${randomUUID().slice(15)}`;
}

function requestRow(request: AdmissionRequest, dryRun: boolean): Record<string, unknown> {
  const { claim, payment } = request;
  const judged = {
    key: claim.key,
    payer: payment.payer,
    pay_to: payment.payTo,
    asset: payment.asset,
    amount: payment.amount.toString(),
    funds_account: payment.funds.account,
    balance: payment.funds.balance.toString(),
    already_taken: request.alreadyTaken,
    seller_id: request.sellerId,
    payment_identifier: request.paymentIdentifier && storable(request.paymentIdentifier),
    refund_of: request.refundOf,
    fee_estimate: payment.feeEstimate.toString(),
    gas_budget: request.gasBudget?.toString(),
  };
  if (dryRun) return judged;
  return Object.assign(judged, {
    id: newId(),
    deadline: new Date(request.deadline()),
    began_at: new Date(request.beganAt),
    reserved_for: request.reservation?.recipient,
    reserved_by_key: request.reservation?.byKey,
    link_id: request.link,
    terms: claim.terms,
    scheme: payment.scheme,
    height: payment.height,
    expires_at: payment.expiresAt,
    solo: request.solo,
    sender: payment.sender,
    signed: payment.signed,
    step: payment.step?.type,
    channels: payment.step?.channels,
    claimed: payment.step?.claimed.toString(),
    reference: request.reference && storable(request.reference),
    resource: request.resource && storable(request.resource),
  });
}

function inOrder(ids: string[], states: SettlementState[]): SettlementState[] {
  const byId = new Map(states.map((state) => [state.id, state]));
  return ids.map((id) => byId.get(id) as SettlementState);
}

function byKey(keys: string[], states: SettlementState[]): (SettlementState | undefined)[] {
  const found = new Map(states.map((state) => [state.key, state]));
  return keys.map((key) => found.get(key));
}

/** The SQL functions that it calls are in `migrations/functions/`: admission.sql, refusals.sql and delivery.sql. */
export function createClaims(
  database: Database,
  network: string,
  events: Events,
  maxBacklog: number,
): Claims {
  async function select<T>(expression: string, ...params: unknown[]): Promise<T[]> {
    const rows = await database.query<{ value: T }>(`SELECT ${expression}`, params);
    return rows.map((row) => row.value);
  }

  async function admit(requests: AdmissionRequest[], dryRun: boolean): Promise<Admission[]> {
    const rows = JSON.stringify(requests.map((request) => requestRow(request, dryRun)));
    const verdicts = await select<Admission & { standing?: SettlementState }>(
      "admit($1, $2, $3, $4) AS value",
      network,
      rows,
      maxBacklog,
      dryRun,
    );
    const admissions = verdicts.map(
      (each): Admission => (each.standing ? { verdict: "known", state: each.standing } : each),
    );
    const moves = admissions.flatMap((admission) => ("move" in admission ? admission.move : []));
    emitMoves(events, network, moves);
    return admissions;
  }

  return {
    admit: coalesce((requests) => admit(requests, false), GROUP),
    dryRun: coalesce((requests) => admit(requests, true), GROUP),

    find: coalesce(async (keys) => {
      const states = await select<SettlementState>(
        `standing_of(s) AS value FROM settlements s
         WHERE network = $1 AND key = ANY ($2) AND (status <> 'failed' OR delivered_at IS NOT NULL)`,
        network,
        keys,
      );
      return byKey(keys, states);
    }, GROUP),

    read: coalesce(async (ids) => {
      const from = "standing_of(s) AS value FROM settlements s WHERE id = ANY ($1::uuid[])";
      return inOrder(ids, await select<SettlementState>(from, ids));
    }, GROUP),

    decline: coalesce(async (claims) => {
      const [keys, terms] = [claims.map(({ key }) => key), claims.map((claim) => claim.terms)];
      return byKey(keys, await select<SettlementState>("decline($1, $2, $3) AS value", network, keys, terms));
    }, GROUP),

    async openPayments({ funds, asset }) {
      const rows = await database.query<SettlementRow>(
        `SELECT ${SETTLEMENT_COLUMNS} FROM settlements
         WHERE network = $1 AND funds_account = $2 AND asset = $3 AND status IN ('queued', 'submitted')
         ORDER BY status DESC LIMIT ${MAX_OPEN_PAYMENTS}`,
        [network, funds.account, asset],
      );
      return rows.map(toSettlement);
    },

    decided: (ids) =>
      select<string>(
        `id AS value FROM settlements
         WHERE id = ANY ($1::uuid[]) AND (status NOT IN ('queued', 'submitted') OR delivered_at IS NOT NULL)`,
        ids,
      ),

    deliver: coalesce(async (deliveries) => {
      const ids = deliveries.map(({ id }) => id);
      const recipients = deliveries.map(({ recipient }) => recipient);
      return inOrder(
        ids,
        await select<SettlementState>("deliver($1, $2, $3) AS value", network, ids, recipients),
      );
    }, GROUP),

    async undeliver({ id, recipient }) {
      await select("undeliver($1, $2, $3)", network, id, recipient);
    },

    release: coalesce(async (deliveries) => {
      const ids = deliveries.map(({ id }) => id);
      const recipients = deliveries.map(({ recipient }) => recipient);
      await select("release_reservations($1, $2, $3)", network, ids, recipients);
      return [];
    }, GROUP),

    withdraw: coalesce(async (ids) => {
      const [result] = await select<{ moves: MoveRow[]; standings: SettlementState[] }>(
        "withdraw($1, $2, 'settlement_timeout', $3) AS value",
        network,
        ids,
        WITHDRAWN,
      );
      emitMoves(events, network, result?.moves ?? []);
      return inOrder(ids, result?.standings ?? []);
    }, GROUP),
  };
}
