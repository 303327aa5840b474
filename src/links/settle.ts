// Settles a buyer's payment for a link, as the link's seller.
import { hash, randomBytes } from "node:crypto";
import type { Database } from "../database/database.js";
import { findNetwork, knownNetworks } from "../ledger/networks.js";
import { findAsset } from "../protocol/assets.js";
import type { Chain } from "../protocol/chain.js";
import { quoted, Refusal, Unavailable } from "../protocol/errors.js";
import { isFields } from "../protocol/fields.js";
import type { Fields, PaymentRequest } from "../protocol/payment.js";
import { networkOf, openEnvelope } from "../protocol/wire/envelope.js";
import type { Verdict } from "../protocol/wire/verdict.js";
import type { Directory } from "../sellers/directory.js";
import { type Offer, offerOf, settleRequest } from "../sellers/exchange.js";
import type { Gate } from "../sellers/gate.js";
import { createRates } from "../sellers/rates.js";
import type { Caller, Connection, Prepare } from "../settlement/caller.js";
import type { Facilitator } from "../settlement/facilitator.js";
import { CLOSED, type Link, type Terms } from "./link.js";
import { earlierTerms, findPurchase, type Purchase } from "./purchases.js";

/** A request that carries a payment. */
export interface Order {
  link: Link;
  payment: Fields;
  /** The URL that is paid for. */
  resource: string;
  idempotencyKey?: string;
  /** Refuses the payment unless it is in the ledger already. */
  objection?: Refusal;
  /** Asked once the payment is found valid, and before it is charged. */
  lastCheck?(): Refusal | undefined;
  connection: Connection;
  prepare: Prepare;
}

export interface SettleOptions {
  database: Database;
  facilitator: Facilitator;
  directory: Directory;
  gate: Gate;
}

const EXTENSION = "payment-link";
const CHANGED = new Refusal("link_changed", "The link no longer has the terms of this payment. Pay these.");
const OTHER_LINK = new Refusal("link_changed", "This payment was made for another link. Pay these terms.");

const fieldsOf = (value: unknown): Fields => (isFields(value) ? value : {});

/**
 * A v2 client copies this from the 402 into its payment, beside what it signs. The secret never reaches the chain, so
 * it tells the buyer's retry from a payment that a stranger has rebuilt.
 */
export const linkExtension = ({ id }: Link): Fields => ({
  [EXTENSION]: { info: { id, secret: randomBytes(16).toString("hex") }, schema: { type: "object" } },
});

/** The network that a payment says it is on, as its buyer spelt it. */
export const networkNamedBy = (payment: Fields): string =>
  networkOf(openEnvelope({ paymentPayload: payment }));

/** The buyer's copy of its terms is enough for an asset that is no longer listed, since only a retry can pass then. */
function requirementsOf(chain: Chain, terms: Terms, accepted: Fields): Offer["requirements"] {
  const asset = findAsset(chain.network, terms.asset);
  if (asset) return offerOf(chain, asset, terms.payTo, terms.amount).requirements;
  const { network, payTo, amount } = terms;
  return { scheme: "exact", network, asset: terms.asset, payTo, amount, extra: fieldsOf(accepted.extra) };
}

/** Resolves to nothing if the buyer hung up. A success is recorded as delivered, so it must be answered at once. */
export function createSettler(options: SettleOptions): (order: Order) => Promise<Verdict | undefined> {
  const { database, facilitator, directory, gate } = options;
  const rates = createRates(database);

  /** A refusal would say "not charged", which is not known while the network is away. */
  async function refuseUnserved(link: Link, named: string): Promise<Refusal> {
    const network = findNetwork(await knownNetworks(database), named);
    if (network && (await earlierTerms(database, link.id, network.id)).length > 0) {
      throw new Unavailable("rpc_unavailable", `${network.names[0]} is not served here now. Retry later.`);
    }
    return new Refusal("invalid_network", `This link cannot be paid on the network ${quoted(named)}.`);
  }

  /**
   * The terms to hold the payment against: those on which it was admitted before, or else today's. A payment's key
   * can be read only against terms that it meets. A v2 payment brings its own, and for v1 the earlier ones are tried.
   */
  async function termsFor(
    { link, payment }: Order,
    chain: Chain,
    accepted: Fields,
  ): Promise<{ terms?: Terms; purchase?: Purchase }> {
    const { id: network } = chain.network;
    const offered = link.accepts.filter((terms) => terms.network === network);
    const named = findAsset(chain.network, String(accepted.asset))?.address;
    const current = offered.find(({ asset }) => asset === named) ?? offered[0];
    const candidates = accepted.amount
      ? [{ ...accepted, network, extra: fieldsOf(accepted.extra) }]
      : (await earlierTerms(database, link.id, network)).map((terms) =>
          requirementsOf(chain, terms, accepted),
        );
    const keys: string[] = [];
    for (const requirements of candidates) {
      const request = settleRequest(requirements, payment);
      const claim = request instanceof Refusal ? request : await chain.read(request);
      if (!(claim instanceof Refusal)) keys.push(claim.key);
    }
    const purchase = keys.length > 0 ? await findPurchase(database, link.id, network, keys) : undefined;
    return { terms: purchase ?? current, purchase };
  }

  async function settle(
    order: Order,
    request: PaymentRequest,
    terms: Terms,
    purchase?: Purchase,
  ): Promise<Verdict | undefined> {
    const { link, idempotencyKey, connection, prepare } = order;
    const echo = fieldsOf(fieldsOf(request.extensions[EXTENSION]).info);
    const isOffered = link.accepts.some((each) =>
      (["network", "asset", "payTo", "amount"] as const).every((field) => each[field] === terms[field]),
    );
    const objection =
      CLOSED[link.status] ??
      order.objection ??
      ((echo.id ?? link.id) === link.id ? undefined : OTHER_LINK) ??
      (isOffered ? undefined : CHANGED);
    // A proxied call cannot be given twice.
    const replays = purchase
      ? purchase.replayable && purchase.type !== "proxy"
      : !objection && link.deliver.type !== "proxy";
    const secret = typeof echo.secret === "string" ? echo.secret : idempotencyKey;
    const scope = hash("sha256", JSON.stringify([link.id, secret]), "base64url");
    const account = await directory.accountOf(link.seller, link.mode);
    const call = {
      // Anybody can send a forged payment, so the seller's rate is charged below, for valid ones only.
      account: { ...account, policy: { ...account.policy, settlePerMinute: undefined } },
      solo: false,
      replayName: replays && idempotencyKey ? hash("sha256", scope + idempotencyKey) : undefined,
      onQuota() {},
    };
    return gate(request, call, (caller) => {
      const asSeller: Caller = {
        ...caller,
        mayPay: async (network, payment) =>
          (await caller.mayPay?.(network, payment)) ??
          order.lastCheck?.() ??
          (await rates(account, link.mode, "settle"))?.refusal,
        objection: objection ?? caller.objection,
        link: { id: link.id, scope, prepare },
      };
      return facilitator.settle(request, asSeller, connection);
    });
  }

  return async (order) => {
    const { link, resource } = order;
    const { payment } = openEnvelope({ paymentPayload: order.payment });
    if (payment instanceof Refusal) return { refusal: payment };
    const named = networkNamedBy(payment);
    if (!named) return { refusal: new Refusal("invalid_payload", "The payment names no network.") };
    const chain = facilitator.chain(named);
    if (!chain) return { refusal: await refuseUnserved(link, named) };

    const accepted = fieldsOf(payment.accepted);
    const { terms, purchase } = await termsFor({ ...order, payment }, chain, accepted);
    if (!terms) {
      return { refusal: new Refusal("invalid_network", `This link is not paid on ${chain.network.name}.`) };
    }
    const request = settleRequest(requirementsOf(chain, terms, accepted), {
      ...payment,
      resource: { url: resource },
    });
    return request instanceof Refusal ? { refusal: request } : settle(order, request, terms, purchase);
  };
}
