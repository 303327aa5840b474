// Gets the goods, for a payment, a sign-in or a pass, and stores them with the purchase.
import { HERE, orUnreachable, request } from "./api.js";
import { randomId } from "./encoding.js";
import { goodsInHeaders, type Pass, readGoods, readInto, sizeOf } from "./goods.js";
import { showStream } from "./outcome.js";
import { noPass, unreachable } from "./problems.js";
import type { Payment, Purchase, Purchases } from "./purchases.js";
import { showSending } from "./screens.js";
import { submit } from "./submit.js";
import type { Link } from "./wire.js";

const LARGEST_STORED_BYTES = 32_000_000;

/** Stores the purchase before it reads a proxy's answer, so that the receipt and the pass outlive a break. */
async function keep(purchases: Purchases, purchase: Purchase, stream?: Response): Promise<Purchase> {
  await purchases.update(() => purchase);
  const body = purchase.goods?.body;
  if (!stream || !body) return purchase;
  const stop = new AbortController();
  const onChunk = showStream(purchase, body, () => stop.abort());
  await readInto(body, stream, onChunk, stop.signal);
  if (sizeOf(body) <= LARGEST_STORED_BYTES) await purchases.update(() => purchase);
  return purchase;
}

/** Throws if the payment is refused, and only then forgets it. */
export async function collectPaid(
  purchases: Purchases,
  purchase: Purchase,
  payment: Payment,
): Promise<Purchase> {
  const isDurable = purchases.isDurable();
  showSending(payment, isDurable);
  const outcome = await submit(purchase, payment, (delay) => showSending(payment, isDurable, delay));
  if ("refusal" in outcome) {
    await purchases.forget(purchase);
    throw outcome.refusal;
  }
  const { stream, receipt, goods = purchase.goods, undelivered } = outcome;
  return keep(purchases, { ...purchase, receipt: purchase.receipt ?? receipt, goods, undelivered }, stream);
}

/** `earlier` is a purchase whose pass was lost. It keeps its receipt. */
export async function collectBySignIn(
  purchases: Purchases,
  link: Link,
  proof: string,
  earlier?: Purchase,
): Promise<Purchase> {
  const response = await orUnreachable(request(HERE, { "sign-in-with-x": proof }));
  const isProxy = link.type === "proxy";
  const goods = !isProxy && response.ok ? await readGoods(link, response) : goodsInHeaders(response);
  if (!goods.pass) throw [402, 410].includes(response.status) ? noPass() : unreachable();
  const purchase = { id: randomId(), ...earlier, link, url: HERE, goods, undelivered: undefined };
  return keep(purchases, purchase, isProxy ? response : undefined);
}

export async function collectByPass(purchases: Purchases, purchase: Purchase, pass: Pass): Promise<Purchase> {
  const response = await orUnreachable(request(HERE, { authorization: `Bearer ${pass.token}` }));
  return keep(purchases, { ...purchase, url: HERE, goods: { ...goodsInHeaders(response), pass } }, response);
}
