// The x402 routes, where a payment enters: `/verify`, `/settle`, `/supported` and `/accepts`.
import type { FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import { modeOf } from "../ledger/networks.js";
import { addressOf } from "../protocol/assets.js";
import { Refusal } from "../protocol/errors.js";
import type { Events } from "../protocol/events.js";
import type { PaymentRequest } from "../protocol/payment.js";
import { acceptsAnswerSchema, acceptsSchema, completeAccepts } from "../protocol/wire/accepts.js";
import { claimedPayerOf, type Envelope, networkOf, openEnvelope } from "../protocol/wire/envelope.js";
import { requestIn, requestSchema } from "../protocol/wire/request.js";
import {
  settleAnswer,
  settleAnswerSchema,
  type Verdict,
  verifyAnswer,
  verifyAnswerSchema,
  withDraftNames,
} from "../protocol/wire/verdict.js";
import type { Account, Directory } from "../sellers/directory.js";
import type { Gate, SellerCall } from "../sellers/gate.js";
import type { Meter } from "../sellers/meter.js";
import type { RefusalLog } from "../sellers/refusal-log.js";
import type { ExtensionHook } from "../settlement/extension-hook.js";
import type { Facilitator } from "../settlement/facilitator.js";
import { connectionOf } from "./connection.js";
import { OPEN_TO_ANY_ORIGIN } from "./cors.js";
import { errorSchema, refusalFor, refuse, setStatus } from "./errors.js";
import { setExtensionResponses } from "./extension-responses.js";
import { keyOf, labelHeadersSchema, labelsOf, setQuota } from "./seller-headers.js";
import type { Server } from "./server.js";
import { describeSupport, supportedSchema } from "./supported.js";

type Phase = PaymentRequest["phase"];

export interface X402Options {
  facilitator: Facilitator;
  events: Events;
  sellers: { directory: Directory; gate: Gate; meter: Meter; refusals: RefusalLog };
  /** Extensions that the node serves whatever the chain. */
  extensions: string[];
  hook?: ExtensionHook;
}

/** What has been learnt of a request by the time it is answered. */
interface Known {
  envelope: Envelope;
  account?: Account;
  scheme?: string;
}

const ROUTES = {
  verify: { summary: "Check a payment without settling it", answer: verifyAnswerSchema },
  settle: { summary: "Settle a payment and wait for its outcome", answer: settleAnswerSchema },
};

const PREFIXES = {
  "": "x402",
  "/solo": "x402, one transaction per payment",
  "/k/:key": "x402, with the key in the URL",
  "/k/:key/solo": "x402, with the key in the URL and one transaction per payment",
};

function bodyOf(phase: Phase, verdict: Verdict, envelope: Envelope): object {
  const named = { ...verdict, payer: verdict.payer ?? claimedPayerOf(envelope) };
  if (phase === "verify") return verifyAnswer(named);
  const body = settleAnswer(named, networkOf(envelope));
  return envelope.hasPaymentHeader ? withDraftNames(body) : body;
}

export function registerX402(server: Server, options: X402Options): void {
  const { facilitator, events, extensions, hook } = options;
  const { directory, gate, meter, refusals } = options.sellers;
  const chains = facilitator.monitors.map(({ chain }) => chain);

  function answer(phase: Phase, reply: FastifyReply, verdict: Verdict, known: Known): void {
    const { refusal, settlementId, transaction } = verdict;
    // The answer is written before any metric or log line. A success is already recorded as delivered, so a crash
    // before this write would lose it.
    setStatus(reply, refusal).send(bodyOf(phase, verdict, known.envelope));

    const ms = reply.elapsedTime;
    const chain = facilitator.chain(networkOf(known.envelope));
    const served = chain?.capabilities().kinds.some((kind) => kind.scheme === known.scheme);
    const [network, reason] = [chain?.network.id, refusal?.reason];
    const scheme = served ? known.scheme : undefined;
    events.emit("answered", { phase, network, scheme, reason, seconds: ms / 1000 });
    const { account } = known;
    const seller = account?.seller;
    const mode = account?.mode ?? (chain && modeOf(chain.network));
    if (seller && mode) meter.count({ seller, mode, phase }, ms, refusal);
    if (refusal) {
      const refused = { phase, verdict, envelope: known.envelope, seller, mode, network: chain?.network };
      refusals.note(refused, (reply.request.params as { key?: string }).key ?? keyOf(reply.request));
    }
    const level = phase === "verify" && !refusal ? "debug" : "info";
    reply.log[level](
      { network, scheme, reason, seller, settlementId, transaction, ms: Math.round(ms) },
      phase,
    );
  }

  /** Resolves to nothing if the caller hung up. */
  async function verdictFor(
    phase: Phase,
    solo: boolean,
    reply: FastifyReply,
    known: Known,
  ): Promise<Verdict | undefined> {
    const http = reply.request as FastifyRequest<{ Params: { key?: string } }>;
    const account = await directory.identify(http.params.key ?? keyOf(http));
    if (account instanceof Refusal) return { refusal: account };
    known.account = account;
    const request = requestIn(known.envelope, phase);
    if (request instanceof Refusal) return { refusal: request };
    const { requirements } = request;
    known.scheme = requirements.scheme;
    const chain = facilitator.chain(requirements.network);
    // A symbol becomes an address here, before the seller's price limits look the asset up.
    if (chain) requirements.asset = addressOf(chain, requirements.asset);
    const labels = labelsOf(http);
    if (labels instanceof Refusal) return { refusal: labels };

    const { reference, idempotencyKey: key } = labels;
    const call: SellerCall = {
      account,
      solo,
      unversioned: known.envelope.version === undefined,
      reference,
      onQuota: (quota) => setQuota(reply, quota),
    };
    if (key) call.idempotency = { key, body: http.body };
    return gate(request, call, async (caller) => {
      const work = hook?.(request, caller);
      const verdict =
        phase === "verify"
          ? await facilitator.verify(request, caller)
          : await facilitator.settle(request, caller, connectionOf(reply), work?.onSettlement);
      if (work && verdict && !verdict.refusal) setExtensionResponses(reply, work);
      return verdict;
    });
  }

  function fault(phase: Phase, error: unknown, http: FastifyRequest): Verdict {
    return { refusal: refusalFor(error, http, `unexpected_${phase}_error`) };
  }

  async function handle(phase: Phase, solo: boolean, reply: FastifyReply): Promise<void> {
    const known: Known = { envelope: openEnvelope(reply.request.body) };
    const verdict = await verdictFor(phase, solo, reply, known).catch((error) =>
      fault(phase, error, reply.request),
    );
    if (verdict) answer(phase, reply, verdict, known);
    else reply.hijack().raw.destroy();
  }

  for (const [prefix, tag] of Object.entries(PREFIXES)) {
    const keyed = prefix.startsWith("/k/");
    const common = { tags: [tag], ...(keyed && { params: z.object({ key: z.string() }) }) };
    server.get(
      `${prefix}/supported`,
      {
        config: OPEN_TO_ANY_ORIGIN,
        schema: { ...common, summary: "List what this node settles", response: { 200: supportedSchema } },
      },
      () => describeSupport(chains, extensions),
    );
    server.post(`${prefix}/accepts`, {
      schema: {
        ...common,
        summary: "Complete a seller's terms with what a buyer needs to pay them",
        body: acceptsSchema,
        response: { 200: acceptsAnswerSchema, default: errorSchema },
      },
      // `completeAccepts` checks the request.
      validatorCompiler: () => () => true,
      handler({ body }, reply: FastifyReply) {
        const completed = completeAccepts(body, facilitator.chain);
        if (completed instanceof Refusal) refuse(reply, completed);
        else reply.send(completed);
      },
    });
    for (const phase of ["verify", "settle"] as const) {
      const { summary, answer: answerSchema } = ROUTES[phase];
      server.post(`${prefix}/${phase}`, {
        schema: {
          ...common,
          summary,
          ...(!keyed && { security: [{}, { apiKey: ["pay"] }, { apiKeyHeader: ["pay"] }] as never }),
          ...(phase === "settle" && { headers: labelHeadersSchema }),
          body: requestSchema,
          response: { 200: answerSchema, default: answerSchema },
        },
        // `verdictFor` checks the request.
        validatorCompiler: () => () => true,
        errorHandler: (error, http, reply) =>
          answer(phase, reply, fault(phase, error, http), { envelope: openEnvelope(http.body) }),
        handler: (_, reply) => handle(phase, prefix.endsWith("/solo"), reply),
      });
    }
  }
}
