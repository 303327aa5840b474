// Sellers who take payment through channels. Each has a recipient of its own, and a few buyers.
import { randomUUID } from "node:crypto";
import type { TestEvm } from "../support/evm/chain.js";
import {
  claimBody,
  newChannel,
  provisionChannels,
  settleBody,
  type TestChannel,
} from "../support/evm/channels.js";
import { newEvmAccount } from "../support/evm/payment.js";
import type { Json } from "../support/http.js";
import { type Shop, stepTerms, successesOf } from "./audit/evidence.js";
import type { Random } from "./random.js";
import type { Account } from "./world/accounts.js";
import type { Order, Seller } from "./world/seller.js";

export interface ShopPlan {
  channels: TestChannel[];
  /** Unset for a keyless caller. */
  account?: Account;
  /** Filled in as the shop trades. */
  asked: Pick<Shop, "claims" | "settles">;
}

/** The node's CHANNEL_AUTHORIZER_KEY. */
export const NODE_AUTHORIZER = newEvmAccount();

/** Over any `minAmount` that a fault sets. */
const DEPOSIT = 50_000_000n;
/** Mostly over `minAmount` too, which a long run raises to 2.3 million. A channel is charged three times at most. */
const LARGEST_CHARGE = 15_000_000;
export const BUYER_FUNDS = 3n * DEPOSIT;

/** A third of the shops are keyless, a third sign for themselves, and a third leave that to the node. */
export async function planShops(evm: TestEvm, count: number, random: Random): Promise<ShopPlan[]> {
  await provisionChannels(evm.client);
  const sizes = Array.from({ length: count }, () => random.between(1, 3));
  const buyers = await evm.buyers(
    sizes.reduce((sum, size) => sum + size, 0),
    BUYER_FUNDS,
  );
  return sizes.map((size, index) => {
    const authorizer = index % 3 === 2 ? { address: NODE_AUTHORIZER.address } : newEvmAccount();
    const terms = { payTo: evm.newAddress(), authorizer };
    return {
      channels: buyers.splice(0, size).map((buyer) => newChannel(buyer, terms)),
      account: index % 3 === 0 ? undefined : { name: `unlimited-${random.between(1, 3)}` },
      asked: { claims: [], settles: [] },
    };
  });
}

/**
 * Deposits, a claim and perhaps a top-up; then a claim, a settle and a refund all at once; and a last settle.
 * Deposits and refunds earn one success each, so they join `payments` and come under the same rules.
 */
export async function trade(
  { channels, account, asked }: ShopPlan,
  seller: Seller,
  random: Random,
  payments: Order[],
) {
  const { payTo } = channels[0];
  const charged = new Map(channels.map((channel) => [channel, 0n]));

  function charge(channel: TestChannel) {
    charged.set(channel, charged.get(channel) + BigInt(random.between(1, LARGEST_CHARGE)));
    return charged.get(channel);
  }

  const orderOf = (step: string, subject: string, amount: bigint, body: Json): Order => ({
    ...stepTerms(body.paymentRequirements.network, step, subject, amount),
    seller: account?.name ?? null,
    idempotencyKey: random.chance(0.35) ? randomUUID() : undefined,
    path: "/settle",
    body,
    calls: [],
  });

  const stories = {
    "Channel step: posted once": (order: Order) => seller.settle(order, random),
    "Channel step: posted twice at once": (order: Order) =>
      Promise.all([seller.settle(order, random), seller.settle(order, random)]),
    "Channel step: the seller hangs up, and retries": async (order: Order) => {
      const { outcome } = await seller.call(order, random, random.between(5, 400));
      if (typeof outcome === "string" || !outcome.success) await seller.settle(order, random);
    },
  };
  const drawStory = () => random.pick(Object.keys(stories));

  async function once(kind: string, order: Order, sound?: true) {
    const played = { ...order, kind, story: drawStory(), sound, soundPayer: true };
    payments.push(played);
    await stories[played.story](played);
    return successesOf(played).length > 0;
  }

  function deposit(channel: TestChannel, amount: bigint, by: "eip3009" | "eip2612") {
    const body = channel.deposit(amount, { by, ceiling: DEPOSIT });
    const kind = `Channel deposit by ${by === "eip3009" ? "EIP-3009" : "Permit2"}`;
    return once(kind, orderOf("deposit", channel.id, amount, body), true);
  }

  function claim(open: TestChannel[]) {
    const rows = open.map((channel): [TestChannel, bigint] => [channel, charge(channel)]);
    const order = orderOf("claim", payTo, 0n, claimBody(rows));
    const totals = Object.fromEntries(rows.map(([{ id }, total]) => [id, String(total)]));
    asked.claims.push({ totals, calls: order.calls });
    return stories[drawStory()](order);
  }

  function settle() {
    const order = orderOf("settle", payTo, 0n, settleBody(payTo));
    asked.settles.push({ calls: order.calls });
    return stories[drawStory()](order);
  }

  /** Never of the top-up, so that a reorg cannot change the amount by which the auditor knows it. */
  function refund(channel: TestChannel) {
    const total = random.chance(0.5) ? charge(channel) : charged.get(channel);
    const body = channel.refund(DEPOSIT - total, { charged: total });
    const order = orderOf("refund", channel.id, DEPOSIT - total, body);
    asked.claims.push({ totals: { [channel.id]: String(total) }, calls: order.calls });
    return once("Channel refund", order);
  }

  const opened = await Promise.all(
    channels.map((channel) => deposit(channel, DEPOSIT, random.chance(0.7) ? "eip3009" : "eip2612")),
  );
  const open = channels.filter((_, index) => opened[index]);
  if (open.length === 0) return;
  await Promise.all([claim(open), random.chance(0.4) && deposit(random.pick(open), DEPOSIT + 1n, "eip3009")]);
  await Promise.all([claim(open), settle(), refund(random.pick(open))]);
  await settle();
}
