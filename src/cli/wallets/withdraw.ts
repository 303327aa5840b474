// Sends a retired wallet's coin away, through the ledger, and waits for it to be mined.
import { setTimeout as sleep } from "node:timers/promises";
import type { Config } from "../../config/config.js";
import { formatAmount } from "../../config/currency.js";
import type { Database } from "../../database/database.js";
import { createBook } from "../../ledger/book.js";
import { findWalletWork } from "../../ledger/wallet-work.js";
import { readWithdrawal, recordWithdrawal } from "../../ledger/withdrawals.js";
import { createChain } from "../../node/chains.js";
import { openStorage } from "../../node/storage.js";
import type { Teardown } from "../../node/teardown.js";
import type { Chain } from "../../protocol/chain.js";
import { SetupError } from "../../protocol/errors.js";
import { createEvents } from "../../protocol/events.js";
import { createLogger } from "../../telemetry/logger.js";
import { type Arguments, type Order, readOrder } from "./withdraw-order.js";

const WAIT_MS = 180_000;
const POLL_MS = 250;

async function assertIdle(database: Database, { network, wallet }: Order): Promise<void> {
  const work = (await findWalletWork(database)).find(
    (each) => each.network === network.id && each.address === wallet,
  );
  if (!work) return;
  const counts = `${work.queued} queued, ${work.pending} pending, ${work.unfinalized} unfinalized`;
  throw new SetupError(
    `The wallet has work on ${network.name}: ${counts}. Let a running node finish it first.`,
  );
}

/** Follows the transaction as a worker would, so that no node needs to be running. Resolves to its final hash. */
async function untilMined(chain: Chain, database: Database, id: string): Promise<string> {
  for (const deadline = Date.now() + WAIT_MS; Date.now() < deadline; await sleep(POLL_MS)) {
    // The transaction is out, so an RPC's fault is no reason to stop looking.
    await chain.follow().catch(() => undefined);
    const { status, hash, cancels } = await readWithdrawal(database, id);
    if (status === "pending") continue;
    if (status === "dropped")
      throw new SetupError("The transfer was not mined, and now cannot be. Run this again.");
    if (cancels)
      throw new SetupError(
        "The RPC refused the transfer, so it was cancelled. Try another destination or RPC.",
      );
    const succeeded = await chain.withdrawals.succeeded(hash).catch(() => undefined);
    if (succeeded) return hash;
    if (succeeded === false)
      throw new SetupError(`The transfer ${hash} failed on chain, and cost only its fee.`);
  }
  throw new SetupError(
    'The transfer is not confirmed yet. A running node goes on sending it: see "tollkeeper wallets".',
  );
}

export async function withdraw(config: Config, given: Arguments, teardown: Teardown): Promise<void> {
  const order = readOrder(config, given);
  const { network, wallet, to } = order;
  const [log, events] = [createLogger("silent"), createEvents()];
  const { database } = await openStorage(config, log, teardown);
  await assertIdle(database, order);

  const book = createBook(database, network.id, events);
  // Payments are left to the workers.
  const pending: typeof book.pending = async () =>
    (await book.pending()).filter((each) => each.wallet === wallet && each.settlementIds.length === 0);
  const chain = await createChain(network, config, { book: { ...book, pending }, log, events });
  teardown.add(chain.close);
  await chain.probe();

  const { amount, transaction } = await chain.withdrawals.sign(wallet, to);
  // It is stored before it is broadcast, so the ledger knows of its nonce, and a node can finish it.
  const id = await recordWithdrawal(database, network.id, transaction);
  if (!id)
    throw new SetupError("The wallet has just been given work, so nothing was sent. Run this again later.");
  const transfer = `${formatAmount(amount, network.currency)} to ${chain.display(to)} on ${network.name}`;
  console.error(`Sending ${transfer}, in ${transaction.attempt.hash}.`);
  await chain.withdrawals.broadcast(transaction.raw);
  console.log(`Withdrew ${transfer}, in ${await untilMined(chain, database, id)}.`);
}
