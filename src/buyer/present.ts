// Presents one payment to its seller until the answer is final. Nothing here can sign another.
import { setTimeout as sleep } from "node:timers/promises";
import { isFields } from "../protocol/fields.js";
import type { Fields } from "../protocol/payment.js";
import { unwrapJson } from "../protocol/wire/json.js";
import { BuyerError, printable } from "./errors.js";
import { type Http, MAX_REDIRECTS, peekText, type Reply } from "./http.js";
import { isRedirect, isSameHost, type Request, redirected } from "./request.js";
import type { SentPayment } from "./store/pending.js";
import type { SellerAnswer } from "./store/purchases.js";

interface Presented {
  answer: SellerAnswer;
  /** The last one, unless the seller did not answer. */
  reply?: Reply;
  /** An answer has shown at some point that the settlement is under way. */
  wasPending: boolean;
}

export const PENDING = "settlement_pending";
/** A link has charged the buyer, and its upstream failed. It allows only five tries. */
export const UPSTREAM_FAILED = "upstream_failed";
/** After these the buyer may have paid, or may still be served. */
const RETRY_STATUSES = [429, 502, 503, 504];
/** The official sellers pass these on as a 402: v2 by the reason, and v1 by the facilitator's status. */
const FACILITATOR_FAULT =
  /_unavailable|backlog_full|shutting_down|settlement_timeout|^Failed to (verify|settle) payment: 5\d\d/;
const DUPLICATE = "duplicate_settlement";
const MAX_FAULTS = 4;
const FIRST_PAUSE_MS = 250;
const MAX_PAUSE_MS = 4000;
const TRANSACTION = /^(0x[\da-fA-F]{64}|[1-9A-HJ-NP-Za-km-z]{64,88})$/;

function fieldsIn(text: string | undefined): Fields {
  const value = unwrapJson(text, "");
  return isFields(value) ? value : {};
}

/** Sellers put the reason in the receipt, in a new 402's `error`, or in the body. */
async function reasonIn(reply: Reply, receipt: Fields): Promise<string | undefined> {
  const body = reply.status >= 400 || reply.status === 202 ? fieldsIn(await peekText(reply)) : {};
  const reasons = [
    receipt.errorReason,
    body.errorReason,
    fieldsIn(reply.headers["payment-required"]).error,
    isFields(body.error) ? body.error.reason : body.error,
  ].filter((reason) => typeof reason === "string" && reason !== "") as string[];
  return reasons.some((reason) => reason.includes(PENDING))
    ? PENDING
    : reasons[0] && printable(reasons[0].slice(0, 200));
}

/** `isRetry`: an earlier try with this payment had no known outcome. */
async function judge(reply: Reply, isRetry: boolean): Promise<SellerAnswer> {
  const { status, headers } = reply;
  const receipt = fieldsIn(headers["payment-response"] ?? headers["x-payment-response"]);
  const { transaction: hash } = receipt;
  const transaction = typeof hash === "string" && TRANSACTION.test(hash) ? hash : undefined;
  if (receipt.success === true) return { outcome: "paid", status, transaction };
  const reason = await reasonIn(reply, receipt);
  if (status < 300 && receipt.success !== false && reason !== PENDING)
    return { outcome: "paid", status, transaction };
  // An official seller verifies each retry, and a payment that is still being settled verifies as a duplicate.
  // In a receipt, the same reason means that the success has been given out.
  const isPending = reason === PENDING || (isRetry && !receipt.errorReason && reason?.includes(DUPLICATE));
  // A 500 with no sign of a settlement is the seller's own handler failing, and is not repeated.
  const isFault =
    RETRY_STATUSES.includes(status) ||
    FACILITATOR_FAULT.test(reason ?? "") ||
    (status === 500 && (isRetry || receipt.success === false));
  if (isPending || isFault) return { outcome: "pending", status, reason, transaction };
  return { outcome: status === 402 ? "refused" : "failed", status, reason, transaction };
}

/** The payment follows a redirect only on the same host, and only until there is a receipt for it. */
async function attempt(
  http: Http,
  first: Request,
  { headers }: SentPayment,
  isRetry: boolean,
): Promise<Omit<Presented, "wasPending">> {
  let request = first;
  try {
    for (let redirects = 0; ; redirects++) {
      const reply = await http.send(request, headers);
      const answer = await judge(reply, isRetry);
      const next = answer.outcome === "failed" && isRedirect(reply) && redirected(reply);
      if (!next || !isSameHost(request.url, next.url) || redirects === MAX_REDIRECTS)
        return { answer, reply };
      reply.body.destroy();
      request = next;
    }
  } catch (error) {
    if (!(error instanceof BuyerError)) throw error;
    return {
      answer: { outcome: error.code === "seller_unreachable" ? "pending" : "failed", reason: error.message },
    };
  }
}

/** Gives a `pending` answer if there is no other within `waitMs`. Calls `onPending` when the seller first says so. */
export async function present(
  http: Http,
  request: Request,
  payment: SentPayment,
  { waitMs, resumed, onPending }: { waitMs: number; resumed: boolean; onPending(): void },
): Promise<Presented> {
  const deadline = Date.now() + waitMs;
  let { wasPending } = payment;
  let transaction: string | undefined;
  for (let attempts = 1; ; attempts++) {
    const { answer, reply } = await attempt(http, request, payment, resumed || attempts > 1);
    const isUnderWay =
      answer.reason === PENDING || (answer.outcome === "pending" && answer.reason?.includes(DUPLICATE));
    if (!wasPending && isUnderWay) {
      wasPending = true;
      onPending();
    }
    transaction = answer.transaction ?? transaction;
    const presented = { answer: { ...answer, transaction }, reply, wasPending };
    if (answer.outcome !== "pending" || (!wasPending && attempts === MAX_FAULTS)) return presented;
    // The remaining tries are left for a later request, when the upstream may be back.
    if (answer.reason === UPSTREAM_FAILED) return presented;

    const backoffMs = Math.min(FIRST_PAUSE_MS * 2 ** (attempts - 1), MAX_PAUSE_MS);
    const pauseMs = Math.max(backoffMs, 1000 * Number(reply?.headers["retry-after"]) || 0);
    if (Date.now() + pauseMs > deadline) return presented;
    const isCancelled = await sleep(pauseMs, false, { signal: http.signal }).catch(() => true);
    if (isCancelled) return presented;
    reply?.body.destroy();
  }
}
