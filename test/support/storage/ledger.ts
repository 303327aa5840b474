import { randomUUID } from "node:crypto";
import type { Database } from "../../../src/database/database.js";
import { createBook } from "../../../src/ledger/book.js";
import { type AdmissionRequest, createClaims } from "../../../src/ledger/claims.js";
import { createEvents } from "../../../src/protocol/events.js";
import type { Payment } from "../../../src/protocol/payment.js";

/** A request to admit one unit from `payer`, as it is once the chain has checked it. */
export function requestOf(
  sellerId: string | null,
  payer: string,
  own: Partial<Omit<AdmissionRequest, "payment">> & { payment?: Partial<Payment> } = {},
): AdmissionRequest {
  const payment = {
    ...{
      scheme: "exact",
      payer,
      payTo: "shop",
      asset: "coin",
      amount: 1n,
      height: 1,
      feeEstimate: 1n,
      signed: {},
    },
    funds: { account: payer, balance: 1_000_000n },
    expiresAt: new Date(Date.now() + 600_000),
    ...own.payment,
  };
  const times = { beganAt: Date.now(), deadline: () => Date.now() + 60_000 };
  return { claim: { key: randomUUID(), terms: "" }, sellerId, solo: false, ...times, ...own, payment };
}

/** The ledger of a network of its own, with no chain behind it. */
export function newLedger(database: Database, maxBacklog = 100_000) {
  const [network, events] = [randomUUID(), createEvents()];
  const claims = createClaims(database, network, events, maxBacklog);
  const book = createBook(database, network, events);

  /** Stores one transaction that carries the settlements. */
  async function send(settlementIds: string[]) {
    const attempt = { hash: randomUUID(), at: 0, detail: {} };
    await book.submit([{ wallet: "w", attempt, raw: Buffer.of(), settlementIds }]);
  }

  /** Records every pending transaction as mined, and all that it carries as paid. */
  async function mine() {
    await book.confirm(
      (await book.pending()).map(({ id, attempts, settlementIds }) => ({
        ...{ id, hash: attempts[0].hash, height: 2, blockHash: "block", fee: 1n },
        outcomes: settlementIds.map((each) => ({ id: each, status: "settled" })),
      })),
    );
  }

  return { network, claims, book, send, mine };
}
