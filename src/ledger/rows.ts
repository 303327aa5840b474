// Turns the ledger's rows into settlements and events, for book.ts and claims.ts.
import type { Events } from "../protocol/events.js";
import type { Settlement } from "../protocol/payment.js";

/** One change of a settlement's status, as the SQL function `move_of` returns it. */
export interface MoveRow {
  id: string;
  scheme: string;
  asset: string;
  amount: string;
  step: string | null;
  claimed: string | null;
  from: string | null;
  to: string;
  reason: string | null;
  seconds: number;
  reorged: boolean;
}

export function emitMoves(events: Events, network: string, moves: MoveRow[]): void {
  for (const move of moves)
    events.emit(
      "moved",
      Object.assign(move as Omit<MoveRow, "amount" | "claimed">, {
        network,
        amount: BigInt(move.amount),
        claimed: move.claimed ? BigInt(move.claimed) : undefined,
      }),
    );
}

/** A channel's step is stored under another scheme and sender: see `hide_step` in channels.sql. */
export const SETTLEMENT_COLUMNS = `id, key, status, scheme_of(scheme, step) AS scheme, payer, pay_to AS "payTo", asset, amount,
  height::float8, min_height::float8 AS "minHeight", expires_at AS "expiresAt", created_at AS "createdAt",
  solo, CASE WHEN step IS NULL THEN sender END AS sender, step, channels, strikes, transaction_hash AS transaction, signed`;

export type SettlementRow = Omit<Settlement, "amount"> & { amount: string };

export function toSettlement(row: SettlementRow): Settlement {
  return { ...row, amount: BigInt(row.amount) };
}
