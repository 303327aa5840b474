import type { Stack } from "../../support/stack.js";
import { type Evidence, TWINS_PAY_TO } from "./evidence.js";

const ms = (column: string) => `floor(extract(epoch FROM ${column}) * 1000)::float8`;

export async function openTransactions({ sql }: Stack): Promise<string[]> {
  const rows = await sql("SELECT hash FROM transactions WHERE status IN ('pending', 'mined')");
  return rows.map(({ hash }) => hash);
}

export async function noncesTaken({ sql }: Stack): Promise<Map<string, number>> {
  const rows = await sql("SELECT address, next_nonce FROM wallets");
  return new Map(rows.map(({ address, next_nonce }) => [address, Number(next_nonce)]));
}

export async function readLedger(
  stack: Stack,
): Promise<Pick<Evidence, "rows" | "booked" | "spend" | "openTransactions">> {
  const { sql } = stack;
  return {
    rows: await sql(
      `SELECT id, network, coalesce(step, pay_to) AS "payTo", amount, claimed,
         CASE WHEN step IS NULL THEN payer WHEN step IN ('claim', 'settle') THEN pay_to ELSE channels[1] END AS payer,
         CASE WHEN pay_to = $1 THEN right(key, 64) END AS twin,
         seller_id AS seller, status, reason, transaction_hash AS transaction, reorged, fee, history,
         ${ms("created_at")} AS "createdAt", ${ms("delivered_at")} AS "deliveredAt"
       FROM settlements ORDER BY id`,
      [TWINS_PAY_TO],
    ),
    booked: await sql(
      `SELECT network, wallet, nonce, hash, fee, settlement_ids::text[] AS "rowIds",
         ${ms("created_at")} AS "createdAt", ${ms("mined_at")} AS "bookedAt"
       FROM transactions WHERE wallet IS NOT NULL AND (status IN ('mined', 'finalized') OR fee <> 0) ORDER BY id`,
    ),
    spend: await sql("SELECT nullif(seller_id, '') AS seller, network, fee FROM gas_spend"),
    openTransactions: await openTransactions(stack),
  };
}
