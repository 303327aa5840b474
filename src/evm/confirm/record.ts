// Writes a confirmed transaction's outcomes to the ledger, and learns what else its receipt shows.
import type { PendingTransaction } from "../../protocol/book.js";
import type { Settlement } from "../../protocol/payment.js";
import type { Context, Detail, Signed } from "../context.js";
import { judge } from "./outcomes.js";
import type { ChainReceipt } from "./receipts.js";

export async function recordReceipt(
  context: Context,
  transaction: PendingTransaction<Detail>,
  found: ChainReceipt,
  settlements: Settlement<Signed | null>[],
): Promise<void> {
  const { book, gas, fees, nonceChecks } = context;
  const receipt = judge(context, transaction, found, settlements);
  const cancelled = transaction.attempts.some(({ hash, cancels }) => cancels && hash === found.hash);
  const anyUnpaid = !cancelled && receipt.outcomes.some(({ status }) => status !== "settled");
  if (found.reverted || anyUnpaid) gas.noteRevert();
  if (found.gasPrice !== undefined) fees.notePaid(found.gasPrice);
  nonceChecks.noteFee(transaction.wallet, receipt.fee);
  await book.confirm([receipt]);
}
