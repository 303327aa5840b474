// The workers' side of the ledger: reads what is queued or pending, and records what was sent and mined.
import { chunks } from "../async/chunks.js";
import { type Database, storable } from "../database/database.js";
import type { Book, MinedTransaction, Outcome, PendingTransaction } from "../protocol/book.js";
import type { Events } from "../protocol/events.js";
import type { Settlement } from "../protocol/payment.js";
import { createChannelBook } from "./channels.js";
import { emitMoves, type MoveRow, SETTLEMENT_COLUMNS, type SettlementRow, toSettlement } from "./rows.js";

function outcomeRow(outcome: Outcome): Record<string, unknown> {
  const { id, status } = outcome;
  if (status === "settled") {
    const { logIndex, amount, claimed } = outcome;
    return { id, status, log_index: logIndex, amount: amount?.toString(), claimed: claimed?.toString() };
  }
  if (status === "queued") return { id, status, strikes: outcome.strikes };
  return { id, status, reason: outcome.refusal.reason, message: storable(outcome.refusal.message) };
}

const QUEUED = `
  SELECT ${SETTLEMENT_COLUMNS}, last_account AS "lastAccount"
  FROM next_queued($1, $2, $3, $4), unnest(ids) WITH ORDINALITY AS next(settlement, place),
    LATERAL (SELECT * FROM settlements WHERE id = settlement OFFSET 0) s
  ORDER BY place`;

/** The SQL functions that it calls are in `migrations/functions/`: queue.sql, sending.sql, outcomes.sql and fees.sql. */
export function createBook(database: Database, network: string, events: Events): Book {
  /** Where the last pass stopped, if the queue holds more paying accounts than one pass looks at. */
  let afterAccount = "";

  /** Calls an SQL function, emits its status changes, and resolves to the transactions that it changed. */
  async function move(name: string, ...args: unknown[]): Promise<Set<string>> {
    const placeholders = args.map((_, index) => `$${index + 2}`).join(", ");
    const [row] = await database.query<{ changes: { transactions: string[]; moves: MoveRow[] } }>(
      `SELECT ${name}($1, ${placeholders}) AS changes`,
      [network, ...args],
    );
    emitMoves(events, network, row?.changes.moves ?? []);
    return new Set(row?.changes.transactions);
  }

  return {
    channels: createChannelBook(database, network),

    async queued(limit, except = []) {
      const rows = await database.query<SettlementRow & { lastAccount: string | null }>(QUEUED, [
        network,
        limit,
        except,
        afterAccount,
      ]);
      afterAccount = rows[0]?.lastAccount ?? "";
      return rows.map(({ lastAccount, ...row }) => toSettlement(row));
    },

    async awaitsDeployment({ id, payer }) {
      const [row] = await database.query<{ waits: boolean }>(
        "SELECT awaits_deployment($1, $2, $3) AS waits",
        [network, payer, id],
      );
      return row?.waits ?? false;
    },

    async settlements(ids) {
      if (ids.length === 0) return [];
      const rows = await database.query<SettlementRow>(
        `SELECT ${SETTLEMENT_COLUMNS} FROM settlements WHERE id = ANY ($1::uuid[])`,
        [ids],
      );
      const byId = new Map(rows.map((row) => [row.id, toSettlement(row)]));
      return ids.map((id) => byId.get(id) as Settlement);
    },

    pending: () =>
      database.query<PendingTransaction<unknown>>(
        `SELECT id, wallet, nonce::float8, attempts, to_json(settlement_ids) AS "settlementIds" FROM transactions
         WHERE network = $1 AND status = 'pending' ORDER BY wallet, nonce, id`,
        [network],
      ),

    async raw(ids) {
      const rows = await database.query<{ id: string; raw: Buffer }>(
        "SELECT id, raw FROM transactions WHERE id = ANY ($1::bigint[]) AND status = 'pending'",
        [ids],
      );
      return new Map(rows.map((row) => [row.id, row.raw]));
    },

    unfinalized: () =>
      database.query<MinedTransaction>(
        `SELECT id, hash, height::float8, block_hash AS "blockHash" FROM transactions
         WHERE network = $1 AND status = 'mined' ORDER BY height DESC`,
        [network],
      ),

    async nonces() {
      const rows = await database.query<{ address: string; nonce: number }>(
        "SELECT address, next_nonce::float8 AS nonce FROM wallets WHERE network = $1",
        [network],
      );
      return new Map(rows.map((row) => [row.address, row.nonce]));
    },

    overBudget: async (ids) =>
      ids.length === 0 ? [] : database.query("SELECT * FROM retries_over_budget($1, $2)", [network, ids]),

    async markSpent(spent) {
      if (spent.length === 0) return;
      const [ids, heights] = [
        spent.map(({ settlement }) => settlement.id),
        spent.map(({ height }) => height),
      ];
      await database.query("SELECT mark_spent($1, $2, $3)", [network, ids, heights]);
    },

    async refuse(refusals) {
      if (refusals.length === 0) return;
      const rows = refusals.map(
        ({ settlement: { id, transaction }, refusal: { reason, message }, fault }) => ({
          id,
          transaction,
          reason,
          message: storable(message),
          fault,
        }),
      );
      await move("refuse", JSON.stringify(rows));
    },

    async submit(transactions) {
      if (transactions.length === 0) return [];
      const drafts = transactions.map(({ wallet, nonce, attempt, settlementIds, lastHashes }) => ({
        wallet,
        nonce: nonce?.value,
        after: nonce?.after,
        attempt,
        ids: settlementIds,
        last_hashes: lastHashes,
      }));
      const raws = transactions.map((transaction) => transaction.raw);
      const stored = await move("submit", JSON.stringify(drafts), raws);
      return transactions.filter((transaction) => stored.has(transaction.attempt.hash));
    },

    async replace({ id, attempts }, attempt, raw) {
      const replaced = await move("add_attempt", id, attempts.length, JSON.stringify(attempt), raw);
      if (replaced.size > 0) events.emit("replaced", { network });
      return replaced.size > 0;
    },

    async confirm(receipts) {
      if (receipts.length === 0) return;
      const rows = receipts.map(({ id, hash, height, blockHash, fee, outcomes }) => ({
        id,
        hash,
        height,
        block_hash: blockHash,
        fee: fee.toString(),
        outcomes: outcomes.map(outcomeRow),
        knows_steps: true,
      }));
      const hasAmounts = receipts.some(({ outcomes }) => outcomes.some((outcome) => "amount" in outcome));
      const mined = await move(hasAmounts ? "confirm_steps" : "confirm", JSON.stringify(rows));
      for (const { id, outcomes, fee, gasUsed = 0n, gasSaved = 0n } of receipts) {
        if (mined.has(id))
          events.emit("mined", { network, payments: outcomes.length, fee, gasUsed, gasSaved });
      }
    },

    async drop({ id, attempts }, height, refusal) {
      const message = refusal && storable(refusal.message);
      await move("drop_transaction", id, attempts.length, height, refusal?.reason, message);
    },

    rewind: async ({ id }, nonce, height) => (await move("rewind_nonce", id, nonce, height)).size > 0,

    async adopt({ id }, { hash, height, blockHash }, logIndex, step) {
      const found = [id, hash, height, blockHash, logIndex];
      const changed = await (step
        ? move("adopt_step", ...found, `${step.amount}`, `${step.claimed}`)
        : move("adopt", ...found));
      return changed.size > 0;
    },

    async finalize(transactions) {
      for (const some of chunks(transactions, 100)) {
        await move(
          "finalize",
          some.map(({ id }) => id),
          some.map(({ blockHash }) => blockHash),
        );
      }
    },

    async reopen({ id, blockHash }) {
      if ((await move("reopen", id, blockHash)).size > 0) events.emit("reorged", { network });
    },
  };
}
