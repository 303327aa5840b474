// Sends a signed payment, again and again if need be, until the node gives a final answer.
import { finalRefusalOf, request } from "./api.js";
import { fromHeader } from "./encoding.js";
import { type Goods, goodsInHeaders, readGoods } from "./goods.js";
import { type Closed, type Problem, refused } from "./problems.js";
import type { Payment, Purchase, Receipt } from "./purchases.js";
import type { Verdict } from "./wire.js";

/** Why the outcome is not known yet. */
export interface Delay {
  cause: "pending" | "busy" | "offline";
  transaction?: string;
  seconds?: number;
}

/** `stream` is a proxy's answer, whose body is still to be read. */
type Paid = { receipt: Receipt; goods?: Goods; stream?: Response; undelivered?: string };
type Outcome = Paid | { refusal: Problem | Closed };

const CHARGED = ["duplicate_settlement", "upstream_failed", "tries_exhausted"];
const TIMEOUT_MS = 90_000;
const LONGEST_PAUSE_SECONDS = 10;

async function sendOnce({ id, link, url }: Purchase, { header }: Payment): Promise<Outcome | Delay> {
  const isProxy = link.type === "proxy";
  // A proxy's answer is given only once, and may be slow, so that call is never abandoned.
  const timeout = isProxy ? undefined : AbortSignal.timeout(TIMEOUT_MS);
  const response = await request(url, { "payment-signature": header, "idempotency-key": id }, timeout);
  const seconds = Number(response.headers.get("retry-after")) || undefined;
  const verdict = fromHeader<Verdict>(response, "payment-response");
  if (!verdict) {
    // A gateway's error page says nothing about the payment.
    const refusal = await finalRefusalOf(response);
    return refusal ? { refusal } : { cause: "busy", seconds };
  }

  const { success, errorReason = "", errorMessage, extra } = verdict;
  const transaction = verdict.transaction || extra?.transaction;
  const receipt = { at: Date.now(), transaction, settlementId: extra?.settlementId };
  if (success && isProxy) return { receipt, goods: goodsInHeaders(response), stream: response };
  if (success) return { receipt, goods: await readGoods(link, response) };
  if (CHARGED.includes(errorReason)) return { receipt, undelivered: errorReason };
  if (errorReason === "settlement_pending") return { cause: "pending", transaction, seconds };
  // A payment that timed out in the queue is still good to send, until it expires.
  const isBusy = errorReason === "settlement_timeout" || response.status === 429 || response.status >= 500;
  if (isBusy) return { cause: "busy", seconds };
  return { refusal: refused(errorReason, errorMessage) };
}

function pause(seconds: number): Promise<unknown> {
  return new Promise((resolve) => {
    setTimeout(resolve, Math.min(seconds, LONGEST_PAUSE_SECONDS) * 1000);
    window.ononline = resolve;
  });
}

export async function submit(
  purchase: Purchase,
  payment: Payment,
  onDelay: (delay: Delay) => void,
): Promise<Outcome> {
  for (let tries = 1; ; tries++) {
    const answer = await sendOnce(purchase, payment).catch((): Delay => ({ cause: "offline" }));
    if (!("cause" in answer)) return answer;
    onDelay(answer);
    await pause(answer.seconds ?? tries);
  }
}
