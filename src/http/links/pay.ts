// `/pay/<slug>`, where buyers meet a link.
import type { FastifyReply, FastifyRequest, HTTPMethods } from "fastify";
import { z } from "zod";
import { CLOSED, type Link, NO_LINK, passSecondsOf, urlOf } from "../../links/link.js";
import { type ChainOf, offersOf, resourceOf } from "../../links/offers.js";
import { MAX_REQUEST_BYTES, type ProxyCall } from "../../links/proxy.js";
import { tailOf } from "../../links/proxy-path.js";
import type { Delivery, Sales } from "../../links/sales.js";
import { SLUG } from "../../links/schema.js";
import { linkExtension, networkNamedBy } from "../../links/settle.js";
import { challengeFor } from "../../links/sign-in.js";
import { viewOf } from "../../links/view.js";
import { findAsset } from "../../protocol/assets.js";
import { Refusal } from "../../protocol/errors.js";
import type { Events } from "../../protocol/events.js";
import type { Fields } from "../../protocol/payment.js";
import { reasons } from "../../protocol/reasons/index.js";
import { openEnvelope } from "../../protocol/wire/envelope.js";
import type { Verdict } from "../../protocol/wire/verdict.js";
import type { Meter } from "../../sellers/meter.js";
import type { RefusalLog } from "../../sellers/refusal-log.js";
import { bearerOf } from "../bearer.js";
import { sendCheckout, wantsCheckout } from "../checkout.js";
import { connectionOf } from "../connection.js";
import { errorSchema, refusalFor, refuse } from "../errors.js";
import {
  askPayment,
  paymentHeaders,
  paymentOf,
  paymentRequiredSchema,
  setQuote,
  setReceipt,
} from "../exchange.js";
import { labelsOf } from "../seller-headers.js";
import type { Server } from "../server.js";
import { accepted } from "../v1/access.js";
import { sendDelivery } from "./delivery.js";

export interface PayOptions {
  find(slug: string): Promise<Link | undefined>;
  sales: Sales;
  chainOf: ChainOf;
  publicUrl(): string;
  events: Events;
  meter: Meter;
  refusals: RefusalLog;
}

/** A request for a link that exists, or once did. */
interface Visit {
  reply: FastifyReply;
  link: Link;
  call: ProxyCall;
}

/**
 * A seller's content shares its origin with the console, so a browser may run none of it. Any page may read the
 * answers, since no cookie opens a link.
 */
const HEADERS = {
  "content-security-policy": "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:",
  "x-content-type-options": "nosniff",
  "cache-control": "no-store",
  "access-control-allow-origin": "*",
  "access-control-expose-headers": "*",
};
const PREFLIGHT = {
  "access-control-allow-methods": "*",
  "access-control-allow-headers": "*, authorization",
  "access-control-max-age": "86400",
};
const OTHER_METHODS: HTTPMethods[] = ["HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
const RETRY_AFTER_SECONDS = 2;
const INVITATION = "Pay these terms to open the link.";
const UNSERVED = new Refusal(
  "rpc_unavailable",
  "No network of this link is served here now.",
  RETRY_AFTER_SECONDS,
);

const schema = {
  tags: ["links"],
  summary: "Pay for a link. A proxy also answers other methods, and paths below this one",
  params: z.object({ slug: z.string() }),
  headers: z.object(paymentHeaders),
  response: { 200: z.unknown().describe("The goods."), 402: paymentRequiredSchema, default: errorSchema },
};

const resourceUrl = ({ call }: Visit): string => call.linkUrl + call.tail.path;

/** Only a proxy has anything below its own URL. */
const isThere = ({ link, call }: Visit): boolean =>
  !link.deleted && (link.deliver.type === "proxy" || call.tail.path.length <= 1);

function sendMissing(reply: FastifyReply): void {
  if (wantsCheckout(reply.request)) sendCheckout(reply, 404, undefined);
  else refuse(reply, NO_LINK);
}

/**
 * Runs `answer` with a signal that is aborted once the answer is whole or the buyer has gone. A pipelined response
 * that waits behind another emits no `close`, so the socket's counts too.
 */
async function untilEnded(
  reply: FastifyReply,
  answer: (signal: AbortSignal) => Promise<void>,
): Promise<FastifyReply> {
  const { socket } = reply.request.raw;
  const ended = new AbortController();
  function end(): void {
    socket.off("close", end);
    ended.abort();
  }
  socket.once("close", end);
  reply.raw.once("close", end);
  if (socket.destroyed) end();
  await answer(ended.signal);
  if (reply.raw.writableEnded) end();
  return reply;
}

export async function registerPay(server: Server, options: PayOptions): Promise<void> {
  const { find, sales, chainOf, publicUrl, events, meter, refusals } = options;

  /** The terms that are logged are the link's own, on the network that the payment names. */
  function logRefusal({ link }: Visit, verdict: Verdict, payment?: Fields): void {
    const network = payment && chainOf(networkNamedBy(payment))?.network;
    const offered = link.accepts.filter((terms) => terms.network === network?.id);
    const named = (payment?.accepted as Fields | undefined)?.asset;
    const asset = network && typeof named === "string" ? findAsset(network, named) : undefined;
    const terms = offered.find((each) => each.asset === asset?.address) ?? offered[0];
    const envelope = openEnvelope({ paymentPayload: payment, paymentRequirements: terms });
    const { seller, mode, id } = link;
    refusals.note({ phase: "settle", verdict, envelope, seller, mode, network, link: id });
  }

  /** Like `accepted`, for the headers of a payment. */
  function wellFormed<T>(visit: Visit, read: T | Refusal, payment?: Fields): T {
    if (read instanceof Refusal) logRefusal(visit, { refusal: read }, payment);
    return accepted(read);
  }

  /** The 402, or the 410 or 404 of a link that takes no payment. `refusal` is that of a payment that was sent. */
  async function turnAway(visit: Visit, refusal?: Refusal): Promise<void> {
    const { reply, link, call } = visit;
    if (!isThere(visit)) return sendMissing(reply);
    const closed = CLOSED[link.status];
    const resource = resourceOf(link, resourceUrl(visit));
    const signIn =
      passSecondsOf(link.deliver) && !link.disabled ? await challengeFor(link, call.linkUrl) : undefined;
    const offers = closed ? [] : offersOf(link.accepts, chainOf);
    const extensions = { ...linkExtension(link), ...signIn };
    if (wantsCheckout(reply.request)) {
      // An x402 client that accepts HTML still finds the terms in the header.
      if (offers.length > 0) await setQuote(reply, { offers, resource, extensions }, INVITATION);
      const status = closed ? 410 : offers.length > 0 ? 402 : 503;
      return void sendCheckout(reply, status, viewOf(link, call.linkUrl, chainOf));
    }
    if (closed) {
      if (signIn) await setQuote(reply, { offers: [], resource, extensions: signIn }, closed);
      const { reason, message } = refusal?.reason === "duplicate_settlement" ? refusal : closed;
      return void reply.code(410).send({ error: { reason, message } });
    }
    if (offers.length === 0) return void refuse(reply, UNSERVED);
    await askPayment(reply, { offers, resource, extensions }, refusal ?? INVITATION);
  }

  /** Resolves to the refusal that the buyer was told of. */
  async function refusePayment(
    visit: Visit,
    verdict: Verdict,
    given: Refusal,
    network: string,
  ): Promise<Refusal> {
    const { reply } = visit;
    // The link may have closed since it was read: that is how the losers of a race for an invoice are refused.
    const link = (given.reason === "link_changed" && (await find(visit.link.slug))) || visit.link;
    const refusal = given.reason === "link_changed" ? (CLOSED[link.status] ?? given) : given;
    setReceipt(reply, { ...verdict, refusal }, network);
    const { reason, message } = refusal;
    // A 402 would invite a second payment.
    if (reason === "settlement_pending") {
      reply.code(503).header("retry-after", RETRY_AFTER_SECONDS).send({ error: { reason, message } });
    } else if (reasons[reason] === 200 || reasons[reason] === 410)
      await turnAway({ ...visit, link }, refusal);
    else refuse(reply, refusal);
    return refusal;
  }

  function count(
    { reply, link }: Visit,
    { refusal, settlementId, transaction }: Verdict,
    named: string,
  ): void {
    const { seller, mode } = link;
    const [network, reason, ms] = [chainOf(named)?.network.id, refusal?.reason, reply.elapsedTime];
    events.emit("answered", {
      phase: "settle",
      network,
      scheme: network && "exact",
      reason,
      seconds: ms / 1000,
    });
    meter.count({ seller, mode, phase: "settle" }, ms, refusal);
    reply.log.info(
      { network, reason, seller, link: link.id, settlementId, transaction, ms: Math.round(ms) },
      "settle",
    );
  }

  async function takePayment(visit: Visit, payment: Fields): Promise<void> {
    const { reply, link, call } = visit;
    const order = {
      link,
      payment,
      resource: resourceUrl(visit),
      idempotencyKey: wellFormed(visit, labelsOf(reply.request), payment).idempotencyKey,
      objection: isThere(visit) ? undefined : NO_LINK,
      connection: connectionOf(reply),
    };
    const network = networkNamedBy(payment);
    const sale: (Verdict & { delivery?: Delivery }) | undefined = await sales
      .buy(order, call)
      .catch((error) => ({ refusal: refusalFor(error, reply.request, "unexpected_settle_error") }));
    if (!sale) return void reply.hijack().raw.destroy();
    const refusal = sale.refusal && (await refusePayment(visit, sale, sale.refusal, network));
    if (refusal) logRefusal(visit, { ...sale, refusal }, payment);
    else sendDelivery(setReceipt(reply, sale, network), sale.delivery as Delivery);
    count(visit, sale, network);
  }

  /** The goods for a buyer who has paid before, and shows a pass or signs in. */
  async function readmit({ reply: { request }, link, call }: Visit): Promise<Delivery | undefined> {
    const [token, proof] = [bearerOf(request), request.headers["sign-in-with-x"]];
    const byPass = token ? await sales.usePass(link, token, call) : undefined;
    return byPass ?? (proof ? sales.signIn(link, String(proof), call) : undefined);
  }

  async function handle(request: FastifyRequest, reply: FastifyReply, signal: AbortSignal): Promise<void> {
    const { method, headers, url } = request;
    if (method === "OPTIONS" && headers["access-control-request-method"]) {
      return void reply.code(204).headers(PREFLIGHT).send();
    }
    const { slug } = request.params as { slug: string };
    const link = SLUG.test(slug) ? await find(slug) : undefined;
    if (!link) return sendMissing(reply);

    const [tail, linkUrl] = [accepted(tailOf(url)), urlOf(publicUrl(), link)];
    const call = {
      method,
      tail,
      headers,
      body: request.body as Buffer | undefined,
      linkUrl,
      signal,
    };
    const visit = { reply, link, call };
    const delivery = isThere(visit) ? await readmit(visit) : undefined;
    if (delivery) return sendDelivery(reply, delivery);
    // The answer to a HEAD has no room for content or a pass, so it must not use up a payment.
    const payment =
      method === "HEAD" && link.deliver?.type !== "proxy" ? undefined : wellFormed(visit, paymentOf(request));
    await (payment ? takePayment(visit, payment) : turnAway(visit));
  }

  await server.register(async (scope: Server) => {
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser("*", { parseAs: "buffer" }, async (_: FastifyRequest, bytes: Buffer) => bytes);
    scope.addHook("onRequest", async (_, reply) => void reply.headers(HEADERS));
    const route = {
      bodyLimit: MAX_REQUEST_BYTES,
      exposeHeadRoute: false,
      schema: { hide: true },
      handler: (request: FastifyRequest, reply: FastifyReply) =>
        untilEnded(reply, (signal) => handle(request, reply, signal)),
    };
    scope.route({ ...route, method: "GET", url: "/pay/:slug", schema });
    scope.route({ ...route, method: OTHER_METHODS, url: "/pay/:slug" });
    scope.route({ ...route, method: ["GET", ...OTHER_METHODS], url: "/pay/:slug/*" });
  });
}
