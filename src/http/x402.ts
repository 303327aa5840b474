import type { FastifyReply, FastifyRequest } from "fastify";
import { Refusal } from "../protocol/errors.js";
import type { PaymentRequest } from "../protocol/payment.js";
import { networkOf, readRequest, requestSchema } from "../protocol/request.js";
import {
  settleAnswer,
  settleAnswerSchema,
  type Verdict,
  verifyAnswer,
  verifyAnswerSchema,
} from "../protocol/verdict.js";
import type { Caller } from "../settlement/caller.js";
import type { Facilitator } from "../settlement/facilitator.js";
import type { Events } from "../telemetry/events.js";
import { connectionOf } from "./connection.js";
import { refusalFor, setStatus } from "./errors.js";
import { type Ride, setExtensionResponses } from "./rider.js";
import type { Server } from "./server.js";
import { describeSupport, supportedSchema } from "./supported.js";

type Phase = PaymentRequest["phase"];

export interface X402Options {
  facilitator: Facilitator;
  events: Events;
  caller: Caller;
  /** Extensions that the node serves whatever the chain. */
  extensions: string[];
  ride?: Ride;
}

const ROUTES = {
  verify: { summary: "Check a payment without settling it", answer: verifyAnswerSchema },
  settle: { summary: "Settle a payment and wait for its outcome", answer: settleAnswerSchema },
};

export function registerX402(
  server: Server,
  { facilitator, events, caller, extensions, ride }: X402Options,
): void {
  const chains = facilitator.monitors.map(({ chain }) => chain);

  function answer(phase: Phase, reply: FastifyReply, verdict: Verdict, scheme?: string): void {
    const { refusal, settlementId, transaction } = verdict;
    const named = networkOf(reply.request.body);
    // The answer goes first: a recorded success that is not yet written is lost in a crash.
    setStatus(reply, refusal).send(phase === "verify" ? verifyAnswer(verdict) : settleAnswer(verdict, named));

    const chain = facilitator.chain(named);
    const served = chain?.capabilities().kinds.some((kind) => kind.scheme === scheme);
    const facts = {
      network: chain?.network.id,
      scheme: served ? scheme : undefined,
      reason: refusal?.reason,
    };
    events.emit("answered", { phase, ...facts, seconds: reply.elapsedTime / 1000 });
    const level = phase === "verify" && !refusal ? "debug" : "info";
    reply.log[level]({ ...facts, settlementId, transaction, ms: Math.round(reply.elapsedTime) }, phase);
  }

  async function handle(phase: Phase, who: Caller, http: FastifyRequest, reply: FastifyReply): Promise<void> {
    const request = readRequest(http.body, phase);
    if (request instanceof Refusal) return answer(phase, reply, { refusal: request });
    const rider = ride?.(request, who);
    const verdict =
      phase === "verify"
        ? await facilitator.verify(request, who)
        : await facilitator.settle(request, who, connectionOf(reply), rider?.onSettlement);
    if (rider && verdict && !verdict.refusal) setExtensionResponses(reply, rider);
    if (verdict) answer(phase, reply, verdict, request.requirements.scheme);
    else reply.hijack().raw.destroy();
  }

  for (const prefix of ["", "/solo"]) {
    const who = { ...caller, solo: prefix === "/solo" };
    const tags = [who.solo ? "x402, one transaction per payment" : "x402"];
    server.get(
      `${prefix}/supported`,
      { schema: { tags, summary: "List what this node settles", response: { 200: supportedSchema } } },
      () => describeSupport(chains, extensions),
    );
    for (const phase of ["verify", "settle"] as const) {
      const { summary, answer: answerSchema } = ROUTES[phase];
      server.post(`${prefix}/${phase}`, {
        schema: {
          tags,
          summary,
          body: requestSchema,
          response: { 200: answerSchema, default: answerSchema },
        },
        // `readRequest` checks the body.
        validatorCompiler: () => (value) => ({ value }),
        errorHandler: (error, http, reply) =>
          answer(phase, reply, { refusal: refusalFor(error, http, `unexpected_${phase}_error`) }),
        handler: (http, reply) => handle(phase, who, http, reply),
      });
    }
  }
}
