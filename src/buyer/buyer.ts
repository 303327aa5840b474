// One purchase from start to end: ask, choose an offer, sign, count the payment, present it, and log the answer.

import { finished } from "node:stream";
import { type Budget, createBudget } from "./budget.js";
import type { BuyerConfig } from "./config.js";
import { BuyerError } from "./errors.js";
import { createHttpClient, type Http, peekText, type Reply } from "./http.js";
import type { Limits } from "./limits.js";
import { affordable, type PayableOffer, type Quote, readQuote, type Summary, summarize } from "./offers.js";
import { headersFor } from "./payment-headers.js";
import { PENDING, present, UPSTREAM_FAILED } from "./present.js";
import type { Request } from "./request.js";
import { pendingFor, type SentPayment } from "./store/pending.js";
import { openPurchaseLog, type SellerAnswer } from "./store/purchases.js";
import { createWallets } from "./wallets/index.js";

export interface Call {
  request: Request;
  limits: Limits;
  signal: AbortSignal;
}

interface FetchOptions {
  /** How long a pending answer is retried. */
  waitMs: number;
  /** Called before anything is signed. It throws to stop the purchase. */
  confirm?(terms: Summary, quote: Quote): Promise<void>;
}

interface Payment extends Summary, SellerAnswer {
  id: string;
  /** It was signed for an earlier call with the same request, and has now been sent again. */
  resumed: boolean;
}

export interface Result {
  /** Missing if a payment was sent and the seller did not answer. */
  reply?: Reply;
  payment?: Payment;
  /** Why a payment did not bring its goods. */
  problem?: string;
}

export interface Buyer {
  /** Sends the request without a payment. `quote` is there if the answer is a 402. */
  ask(call: Call): Promise<{ reply: Reply; quote?: Quote }>;
  /** Throws a `BuyerError` only if no payment has left the process. */
  fetch(call: Call, options: FetchOptions): Promise<Result>;
  balances: Budget["balances"];
  close(): Promise<void>;
}

/** By then every payment has expired, so one that the seller does not call pending is given up. */
const RESUME_MS = 15 * 60_000;

function problemOf({ outcome, status, reason }: SellerAnswer, isKept: boolean): string | undefined {
  if (outcome === "paid") return undefined;
  const said = [status && `HTTP ${status}`, reason?.replace(/\.$/, "")].filter(Boolean).join(", ");
  if (isKept)
    return `The payment is still pending (${said}). Make the same request again: it sends the same payment, and does not pay twice.`;
  const what = outcome === "refused" ? "refused the payment" : "did not confirm the payment";
  return `The seller ${what} (${said}). It counts against the budget until the chain shows that it expired unused. Asking again makes a new payment.`;
}

/** The payment already counts, so a full disk at this point must not cost the buyer its goods. */
function record(write: () => void): void {
  try {
    write();
  } catch (error) {
    console.error((error as Error).message);
  }
}

export function createBuyer(config: BuyerConfig, client = createHttpClient()): Buyer {
  const log = openPurchaseLog(config.folder);
  const wallets = createWallets(config);
  const budget = createBudget(config, log, wallets);

  async function ask(http: Http, request: Request): ReturnType<Buyer["ask"]> {
    const reply = await http.follow(await http.send(request));
    if (reply.status !== 402) return { reply };
    const { url } = reply.request;
    const header = reply.headers["payment-required"];
    const body = header ? "" : await peekText(reply);
    reply.body.destroy();
    if (reply.leftHost) {
      throw new BuyerError(
        "redirected",
        `The URL redirects to another host, which asks for payment. Nothing was signed. To pay that host, ask for ${url.href.slice(0, 500)} itself.`,
      );
    }
    return { reply, quote: readQuote(header, body, config) };
  }

  /** The cheapest that the wallet is seen to have the funds for, or else the cheapest. */
  async function choose(offers: PayableOffer[]): Promise<PayableOffer> {
    const distinct = offers.filter(
      (offer, index) => offers.findIndex(({ terms }) => terms.asset === offer.terms.asset) === index,
    );
    for (const offer of distinct.length > 1 ? distinct : []) {
      const { network, asset, amount } = offer.terms;
      const reading = wallets.on(network).then((wallet) => wallet.balance(asset));
      if ((await reading.catch(() => 0n)) >= amount) return offer;
    }
    return offers[0] as PayableOffer;
  }

  async function pay(
    { request, limits, signal }: Call,
    quote: Quote,
    options: FetchOptions,
  ): Promise<SentPayment> {
    const offer = await choose(affordable(quote, limits.max));
    const { network, asset, amount, price } = offer.terms;
    const terms = summarize(offer.terms);
    await budget.check(price, limits);
    await options.confirm?.(terms, quote);
    const wallet = await wallets.on(network);
    const { payload, trace } = await wallet.sign(offer.terms);
    const headers = headersFor(quote, offer, payload);
    if (signal.aborted)
      throw new BuyerError("invalid_request", "The request was cancelled. Nothing was paid.");

    // If another process has taken the rest of the budget meanwhile, this throws, and the signature is dropped unsent.
    const { id, time, method, url } = budget.spend(
      {
        format: 1,
        time: new Date().toISOString(),
        method: request.method,
        url: request.url.href,
        ...terms,
        network: network.id,
        asset: asset.address,
        amount: String(amount),
        payer: wallet.address,
        key: limits.key && { id: limits.key.id, name: limits.key.name },
        dev: config.dev,
        trace,
      },
      limits,
    );
    return { id, time, method, url, headers, terms, wasPending: false };
  }

  /** What was bought may lie behind a redirect. If that cannot be followed, the buyer still gets its address. */
  async function collect(http: Http, reply: Reply | undefined): Promise<Result> {
    try {
      return { reply: reply && (await http.follow(reply)) };
    } catch (error) {
      if (!(error instanceof BuyerError)) throw error;
      return { reply, problem: `The seller's redirect was not followed: ${error.message}` };
    }
  }

  async function fetch(call: Call, options: FetchOptions): Promise<Result> {
    const { request, limits } = call;
    const http = client.within(limits, call.signal);
    const payers = Object.values(config.keys).map((key) => key?.address);
    const pending = pendingFor(config.folder, request, [limits.key?.id, payers]);

    async function conclude(sent: SentPayment, resumed: boolean): Promise<Result> {
      const body = sent.method === request.method ? request.body : undefined;
      const paid = { method: sent.method, url: new URL(sent.url), headers: request.headers, body };
      const { answer, wasPending, ...last } = await present(http, paid, sent, {
        waitMs: options.waitMs,
        resumed,
        onPending: () => record(() => pending.hold({ ...sent, wasPending: true })),
      });
      const isRecent = Date.now() - Date.parse(sent.time) < RESUME_MS;
      const isOwed = answer.reason === PENDING || answer.reason === UPSTREAM_FAILED;
      const isKept = answer.outcome === "pending" && (isRecent || isOwed);
      record(() => log.recordAnswer(sent.id, answer));
      record(() => (isKept ? pending.leave({ ...sent, wasPending }) : pending.forget(sent)));

      const { reply, problem } = await collect(http, last.reply);
      // A link gives its goods again to the same key. A body that we cut off ourselves did not break.
      if (reply && answer.outcome === "paid" && sent.headers["idempotency-key"]) {
        finished(reply.body, (error) => {
          if (error && error.name !== "AbortError") record(() => pending.leave(sent));
        });
      }
      const payment = { id: sent.id, ...sent.terms, ...answer, resumed };
      // A seller that gives no receipt may still have redirected to the goods.
      const isServed = answer.outcome === "failed" && reply !== last.reply && Number(reply?.status) < 300;
      return { reply, payment, problem: problem ?? (isServed ? undefined : problemOf(answer, isKept)) };
    }

    const earlier = pending.take();
    if (earlier) return conclude(earlier, true);
    const { reply, quote } = await ask(http, request);
    if (!quote) return { reply };
    return conclude(await pay({ ...call, request: reply.request }, quote, options), false);
  }

  return {
    ask: ({ request, limits, signal }) => ask(client.within(limits, signal), request),
    fetch,
    balances: budget.balances,
    close: async () => void (await Promise.all([client.close(), wallets.close()])),
  };
}
