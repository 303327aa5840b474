// Writes a link's goods to the buyer.
import type { OutgoingHttpHeaders } from "node:http";
import { pipeline } from "node:stream/promises";
import type { FastifyReply } from "fastify";
import { AnswerTooLarge, IDLE_MS, MAX_ANSWER_MS, type ProxyAnswer } from "../../links/proxy.js";
import type { Delivery } from "../../links/sales.js";
import { Refusal } from "../../protocol/errors.js";
import { refuse } from "../errors.js";

/** A page's `fetch` can read neither the target nor the receipt of a redirect, so the checkout page asks for a 200. */
function statusFor({ request }: FastifyReply, status: number): number {
  return request.headers["x-checkout"] && status >= 300 && status < 400 ? 200 : status;
}

/** The headers leave at once, and each chunk as it comes. An answer that is cut short ends with a broken connection. */
async function stream(
  reply: FastifyReply,
  answer: ProxyAnswer,
  giveBack?: () => Promise<void>,
): Promise<void> {
  const { raw } = reply.hijack();
  async function* body(): AsyncGenerator<Buffer> {
    try {
      yield* answer.body;
    } catch (error) {
      // Before the buyer sees the break, so that its retry finds the success.
      if (!raw.destroyed && !(error instanceof AnswerTooLarge)) await giveBack?.();
      throw error;
    }
  }
  const timer = setTimeout(() => raw.destroy(), MAX_ANSWER_MS);
  try {
    // nginx would otherwise hold back server-sent events.
    const headers = { ...answer.headers, ...reply.getHeaders(), "x-accel-buffering": "no" };
    raw.writeHead(statusFor(reply, answer.status), headers as OutgoingHttpHeaders).flushHeaders();
    // For a buyer that stops reading. A silent upstream runs out of time first.
    raw.setTimeout(IDLE_MS * 1.5, () => raw.destroy());
    await pipeline(body, raw);
  } catch {
    raw.destroy();
    reply.log.info("proxied answer cut short");
  } finally {
    clearTimeout(timer);
  }
}

/** Writes the status and headers before it returns, since the success is already recorded as delivered. */
export function sendDelivery(reply: FastifyReply, delivery: Delivery): void {
  if (delivery.type === "content") {
    reply.type(delivery.contentType).send(delivery.body);
  } else if (delivery.type === "redirect") {
    reply.code(statusFor(reply, 303)).header("location", delivery.url).send({ url: delivery.url });
  } else if (delivery.type === "pass") {
    reply.send(delivery.pass);
  } else {
    const { answer, pass, giveBack } = delivery;
    if (pass) reply.headers({ "x-pass": pass.token, "x-pass-expires-at": pass.expiresAt });
    if (answer instanceof Refusal) refuse(reply, answer);
    else void stream(reply, answer, giveBack);
  }
}
