import { hash } from "node:crypto";
import type { FastifyReply } from "fastify";
import { z } from "zod";
import type { Database } from "../../database/database.js";
import {
  listRecords,
  recordSchema,
  type SettlementDetail,
  type SettlementRecord,
} from "../../ledger/records.js";
import { Refusal } from "../../protocol/errors.js";
import { uint256 } from "../../protocol/fields.js";
import { reasons } from "../../protocol/reasons/index.js";
import type { KeyAccount } from "../../sellers/directory.js";
import { type Offer, settleRequest } from "../../sellers/exchange.js";
import type { Gate, SellerCall } from "../../sellers/gate.js";
import { type Idempotency, replayNameOf } from "../../sellers/idempotency.js";
import { leftOf, refundTerms } from "../../sellers/refund-terms.js";
import type { Facilitator } from "../../settlement/facilitator.js";
import { connectionOf } from "../connection.js";
import { refuse } from "../errors.js";
import { askPayment, paymentHeaders, paymentOf, paymentRequiredSchema, setReceipt } from "../exchange.js";
import { labelHeadersSchema, labelsOf, setQuota } from "../seller-headers.js";
import type { Server } from "../server.js";
import { accepted } from "./access.js";
import { findOwn } from "./settlements.js";

export interface RefundOptions {
  database: Database;
  facilitator: Facilitator;
  gate: Gate;
  idempotency: Idempotency;
}

const schema = {
  tags: ["refunds"],
  summary: "Refund a settlement, by paying its payer over x402",
  params: z.object({ id: z.string() }),
  headers: labelHeadersSchema.extend(paymentHeaders),
  body: z.strictObject({
    amount: uint256
      .optional()
      .describe("In the asset's smallest unit. Default: all that is not yet refunded."),
  }),
  response: {
    200: recordSchema.describe("The refund, paid."),
    202: recordSchema.describe("The refund, under way."),
    402: paymentRequiredSchema,
  },
};

const SPENT = new Refusal(
  "duplicate_settlement",
  "This payment was made for something else. Sign a new one.",
);

async function askRefund(reply: FastifyReply, offer: Offer, refusal?: Refusal): Promise<FastifyReply> {
  const { protocol, host, url } = reply.request;
  const resource = {
    url: `${protocol}://${host}${url.split("?")[0]}`,
    description: "A refund to the payer",
    mimeType: "application/json",
  };
  await askPayment(reply, { offers: [offer], resource }, refusal ?? "Pay these terms to make the refund.");
  return reply;
}

function sendRefund(reply: FastifyReply, refund: SettlementRecord, network: string): FastifyReply {
  if (refund.status !== "settled" && refund.status !== "finalized") return reply.code(202).send(refund);
  const { id: settlementId, payer, transaction, logIndex, amount } = refund;
  return setReceipt(reply, { settlementId, payer, transaction, logIndex, amount }, network).send(refund);
}

export function registerRefunds(
  server: Server,
  { database, facilitator, gate, idempotency }: RefundOptions,
): void {
  async function findRefund(
    { id, seller, network }: SettlementDetail,
    filter: { id?: string; paymentIdentifier?: string },
  ): Promise<SettlementRecord | undefined> {
    const view = { seller, networks: [network] };
    return (await listRecords(database, view, { ...filter, refundOf: id, unfailed: true }, 1))[0];
  }

  /**
   * The amount to refund. A payment for more than is left may be a retry of the last refund, so it goes on to the
   * ledger, which alone can tell.
   */
  async function amountOf(
    original: SettlementDetail,
    asked: bigint | undefined,
    paying: boolean,
  ): Promise<bigint | Refusal> {
    const left = leftOf(original);
    if (left > 0n && (asked ?? left) <= left) return asked ?? left;
    const last = paying ? await findRefund(original, {}) : undefined;
    if (last) return asked ?? BigInt(last.amount);
    return new Refusal(
      "refund_exceeds_payment",
      `Of the ${original.amount} paid, ${left} is left to refund.`,
    );
  }

  /** A retry signs a new payment, so its Idempotency-Key stands for the refund asked for and not for the payment. */
  async function identifierOf(
    account: KeyAccount,
    key: string,
    id: string,
    amount?: bigint,
  ): Promise<string> {
    const name = replayNameOf(account, key);
    accepted(await idempotency.recall(name, { refundOf: id, amount: amount?.toString() }, true));
    return `refund_${hash("sha256", name + id)}`;
  }

  async function refund(reply: FastifyReply, id: string, asked: bigint | undefined): Promise<FastifyReply> {
    const http = reply.request;
    const account = http.account as KeyAccount;
    const original = accepted(await findOwn(database, account, id));
    const payment = accepted(paymentOf(http));
    const { idempotencyKey, reference } = accepted(labelsOf(http));
    const identifier = idempotencyKey && (await identifierOf(account, idempotencyKey, original.id, asked));
    const madeBefore = async (): Promise<SettlementRecord | undefined> =>
      identifier ? findRefund(original, { paymentIdentifier: identifier }) : undefined;
    const earlier = await madeBefore();
    if (earlier) return sendRefund(reply, earlier, original.network);

    const amount = accepted(await amountOf(original, asked, Boolean(payment)));
    const terms = accepted(refundTerms(facilitator.chain(original.network), original, amount));
    if (!payment) return askRefund(reply, terms);
    // Two payments that race under one Idempotency-Key share the identifier, and so refund once.
    const request = accepted(settleRequest(terms.requirements, payment, identifier));
    const call: SellerCall = {
      account,
      solo: false,
      reference,
      refundOf: original.id,
      // A refund buys nothing, so every retry may hear of its success.
      replayName: `refund ${original.id}`,
      onQuota: (quota) => setQuota(reply, quota),
    };
    const verdict = await gate(request, call, (caller) =>
      facilitator.settle(request, caller, connectionOf(reply)),
    );
    if (!verdict) {
      reply.hijack().raw.destroy();
      return reply;
    }

    const { settlementId, refusal = SPENT } = verdict;
    const made = (settlementId && (await findRefund(original, { id: settlementId }))) || (await madeBefore());
    if (made) return sendRefund(reply, made, request.offered.network ?? original.network);
    return reasons[refusal.reason] === 200 ? askRefund(reply, terms, refusal) : refuse(reply, refusal);
  }

  server.post("/v1/settlements/:id/refunds", { schema }, async ({ params, body }, reply) => {
    await refund(reply, params.id, body.amount);
  });
}
