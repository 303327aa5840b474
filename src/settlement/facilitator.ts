// `/verify` and `/settle`, for any chain. A `/settle` reads the payment, has it admitted (admission.ts), and waits to
// collect its success (delivery.ts). Meanwhile the workers (queue/workers.ts) send it and confirm it.

import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { within } from "../async/within.js";
import type { Database } from "../database/database.js";
import type { Claims, SettlementState } from "../ledger/claims.js";
import { findNetwork, knownNetworks } from "../ledger/networks.js";
import { hasUncollected } from "../ledger/open-work.js";
import type { Chain } from "../protocol/chain.js";
import { quoted, Refusal, Unavailable } from "../protocol/errors.js";
import type { PaymentRequest } from "../protocol/payment.js";
import { suggestNetwork } from "../protocol/spelling.js";
import type { Verdict } from "../protocol/wire/verdict.js";
import { decide, type PaymentCall } from "./admission.js";
import type { Caller, Connection } from "./caller.js";
import { isRepeatable, readingStateFirst, repeatableSuccess } from "./channel-steps.js";
import { collect, isPaid, prepareAndCollect } from "./delivery.js";
import type { Monitor } from "./monitor.js";
import { createWatcher, type Watcher } from "./watcher.js";

/** The node, as its routes see it. `verify` and `settle` throw `Unavailable`. */
export interface Facilitator {
  monitors: Monitor[];
  /** The chain that a name, alias or CAIP-2 id stands for, in any letter case. */
  chain(name: string): Chain | undefined;
  verify(request: PaymentRequest, caller: Caller): Promise<Verdict>;
  /**
   * Resolves to nothing if the caller hung up. A success is already recorded as delivered, so it must be written to
   * the caller at once. `onSettlement` is called with the id of the settlement before the wait, and must not throw.
   */
  settle(
    request: PaymentRequest,
    caller: Caller,
    connection: Connection,
    onSettlement?: (id: string) => void,
  ): Promise<Verdict | undefined>;
  isDraining(): boolean;
  /** Admits nothing more, and resolves once everyone who waits has an answer. */
  drain(): Promise<void>;
}

interface ServedNetwork {
  monitor: Monitor;
  claims: Claims;
  watcher: Watcher;
}

/** How long a shutdown lets payments under way finish, within the 10 s that Docker allows. */
const DRAIN_MS = 5000;

function duplicate({ id, transaction }: SettlementState): Omit<Verdict, "payer"> {
  const message = "This payment is already being settled or has been. The buyer must sign a new one.";
  return { refusal: new Refusal("duplicate_settlement", message), settlementId: id, transaction };
}

/** The answer of `/settle`. Only the caller that `won` the delivery gets a success. */
function verdictOf(state: SettlementState, won: boolean): Omit<Verdict, "payer"> {
  const { id: settlementId, transaction, logIndex, amount, reason, message } = state;
  if (won) return { settlementId, transaction, logIndex, amount };
  if (state.deliveredTo) return duplicate(state);
  if (reason) return { refusal: new Refusal(reason, message ?? ""), settlementId, transaction };
  const pending =
    "The payment was sent and is not confirmed yet. Post the same request again for its outcome.";
  return { refusal: new Refusal("settlement_pending", pending), settlementId, transaction };
}

/**
 * Whether a call repeats the one that made this settlement. The terms of an `upto` payment leave out the amount, so
 * it is compared too: a success for a smaller amount must not answer a call for a larger one.
 */
const isRetry = (state: SettlementState, { claim, caller, request }: PaymentCall): boolean =>
  state.terms === claim.terms &&
  state.sellerId === caller.sellerId &&
  (request.phase === "verify" ||
    claim.step !== undefined ||
    BigInt(state.amount) >= request.requirements.amount);

/**
 * The operator may remove a network that still has open or uncollected payments. Their retries get a 503, since a
 * refusal would tell the seller "not paid" when the money may have moved.
 */
async function checkDroppedNetwork(database: Database, { requirements }: PaymentRequest): Promise<void> {
  const network = findNetwork(await knownNetworks(database), requirements.network);
  if (!network || !(await hasUncollected(database, network.id, requirements.payTo))) return;
  const message = `${network.names[0]} is not served here now, and has payments to this payTo that are not collected. Retry later.`;
  throw new Unavailable("rpc_unavailable", message);
}

export function createFacilitator(
  networks: { monitor: Monitor; claims: Claims }[],
  database: Database,
  settleTimeoutMs: number,
): Facilitator {
  const byName = new Map<string, ServedNetwork>();
  for (const { monitor, claims } of networks) {
    const { id, name, aliases } = monitor.chain.network;
    const target = { monitor, claims, watcher: createWatcher(claims) };
    for (const known of [id, name, ...aliases]) byName.set(known.toLowerCase(), target);
  }
  const networkNamed = (name: string): ServedNetwork | undefined => byName.get(name.toLowerCase());
  const watchers = [...new Set(byName.values())].map(({ watcher }) => watcher);
  database.listen("tollkeeper_outcomes", (id) => {
    for (const watcher of watchers) watcher.look(id);
  });

  let settling = 0;
  let closesAt = Number.POSITIVE_INFINITY;
  const isDraining = (): boolean => Number.isFinite(closesAt);

  async function open(
    request: PaymentRequest,
    caller: Caller,
    connection?: Connection,
  ): Promise<(PaymentCall & ServedNetwork) | Refusal> {
    if (isDraining()) throw new Unavailable("shutting_down", "This node is shutting down. Retry shortly.");
    const { requirements, offered } = request;
    const target = networkNamed(requirements.network);
    if (!target) {
      const served = networks.map(({ monitor }) => monitor.chain.network);
      const ids = served.map(({ id }) => id).join(", ");
      return new Refusal(
        "invalid_network",
        `network ${quoted(requirements.network)} is not served. Use one of: ${ids}.${suggestNetwork(requirements.network, served)}`,
      );
    }
    if (offered.network !== undefined && networkNamed(offered.network) !== target) {
      const message = `The payment is for network ${quoted(offered.network)}, but ${quoted(requirements.network)} is required.`;
      return new Refusal("invalid_network", message);
    }
    if (offered.scheme !== undefined && offered.scheme !== requirements.scheme) {
      const message = `The payment is for scheme ${quoted(offered.scheme)}, but ${quoted(requirements.scheme)} is required.`;
      return new Refusal("invalid_scheme", message);
    }
    const { monitor, claims, watcher } = target;
    const beganAt = Date.now();
    const read = await monitor.chain.read(request, caller.builderCodes, caller.sellerId);
    if (read instanceof Refusal) return read;
    // To `/settle`, to another link and to another buyer, a link's payment is thus a duplicate and never a retry.
    const claim = caller.link ? { ...read, terms: `${caller.link.scope} ${read.terms}` } : read;
    const deadline = beganAt + settleTimeoutMs;
    const recipient = caller.replayName ?? randomUUID();
    return { monitor, claims, watcher, request, claim, caller, connection, beganAt, deadline, recipient };
  }

  async function settle(
    request: PaymentRequest,
    caller: Caller,
    connection: Connection,
    onSettlement?: (id: string) => void,
  ): Promise<Verdict | undefined> {
    const call = await open(request, caller, connection);
    if (call instanceof Refusal) {
      if (!networkNamed(request.requirements.network)) await checkDroppedNetwork(database, request);
      return { refusal: call };
    }
    const { claims, watcher, claim, monitor, recipient } = call;
    const decision = await decide(call);
    if (decision instanceof Refusal)
      return connection.isOpen() ? { refusal: decision, payer: claim.payer } : undefined;

    // The chain shows this claim as made, by no settlement of its seller.
    if ("accepted" in decision && !decision.settlementId) return { payer: claim.payer };

    const known = "known" in decision ? decision.known : undefined;
    if (known && !isRetry(known, call)) return { ...duplicate(known), payer: claim.payer };

    const id = "known" in decision ? decision.known.id : (decision.settlementId as string);
    // The outcome may already exist, so its notification will not come again. Look as soon as `collect` is watching.
    if (known || ("accepted" in decision && decision.accepted.amount === 0n)) setImmediate(watcher.look, id);
    if (!known?.deliveredTo) onSettlement?.(id);
    const deadline = (): number => Math.min(call.deadline, closesAt);
    const channel = claim.channelState && readingStateFirst(claims, claim);
    const waiting = {
      claims: channel?.claims ?? claims,
      watcher,
      connection,
      deadline,
      recipient,
      replays: Boolean(caller.replayName),
    };
    const collected = await (caller.link
      ? prepareAndCollect(id, known, waiting, caller.link.prepare)
      : collect(id, known, waiting));
    // If this call reserved the success and ends without it, a retry may have it. Should the release fail, the
    // reservation runs out by itself, and the retry only waits a little.
    const mayBeReserved = !known && (caller.sellerId === null || caller.link);
    if (mayBeReserved && (collected === "gone" || !(collected.won || collected.state.reason))) {
      claims.release({ id, recipient }).catch(() => {});
    }
    if (collected === "gone") return undefined;
    const { state, won } = collected;
    const payer = claim.payer ?? monitor.chain.display(state.payer);
    if (isRepeatable(claim) && isPaid(state)) return { payer, ...repeatableSuccess(claim, state, won) };
    const verdict = { payer, ...verdictOf(state, won) };
    return won && channel ? { ...verdict, channelState: await channel.channelState(state) } : verdict;
  }

  return {
    monitors: networks.map(({ monitor }) => monitor),
    chain: (name) => networkNamed(name)?.monitor.chain,
    isDraining,

    async verify(request, caller) {
      const call = await open(request, caller);
      if (call instanceof Refusal) return { refusal: call };
      const { claim, monitor } = call;
      const decision = await decide(call);
      if (decision instanceof Refusal) return { refusal: decision, payer: claim.payer };
      if ("accepted" in decision) {
        const { payer, channelState } = decision.accepted;
        return { payer: claim.payer ?? monitor.chain.display(payer), channelState };
      }

      const { known } = decision;
      const payer = claim.payer ?? monitor.chain.display(known.payer);
      const isReservedForAnother = known.boundTo !== null && known.boundTo !== caller.replayName;
      const collectable =
        isPaid(known) && !known.deliveredTo && !isReservedForAnother && isRetry(known, call);
      if (!collectable) return { ...duplicate(known), payer };
      return { payer, channelState: await claim.channelState?.(known.height) };
    },

    async settle(request, caller, connection, onSettlement) {
      settling++;
      try {
        return await settle(request, caller, connection, onSettlement);
      } finally {
        settling--;
      }
    },

    async drain() {
      closesAt = Date.now() + DRAIN_MS;
      const answered = (async (): Promise<void> => {
        while (settling > 0) await sleep(20);
      })();
      await within(DRAIN_MS, answered);
      for (const watcher of watchers) watcher.interrupt();
      await answered;
    },
  };
}
