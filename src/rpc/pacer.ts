// Holds one URL's calls back to the rates that it allows, overall and for each method.

import type { EndpointFault } from "./endpoint.js";
import { createRateLimit, type RateLimit, type Sent } from "./rate-limit.js";

/**
 * Permission to send, or why not: "late" if the deadline would pass first, "split" if the batch exceeds one
 * second's limit.
 */
type Turn = Sent | "late" | "split";

export interface Pacer {
  /** An estimate for a call that is asked for now. */
  waitMs(method: string): number;
  largestBatch(method: string): number;
  refusesAll(method: string): boolean;
  /** Waits for a turn to send, which is immediate unless a limit is known. The earliest deadline goes first. */
  take(method: string, calls: number, deadline: number): Turn | Promise<Turn>;
  /** Books a time for background calls, so that they keep to their share of a limit. Gives the wait until then. */
  bookBackground(method: string, calls: number): number;
  /** Tells how a request ended, with one fault for each call that was refused for the rate. */
  report(method: string, sent: Sent, refusals: EndpointFault[]): void;
  close(): void;
}

interface Waiting {
  method: string;
  calls: number;
  deadline: number;
  resolve(turn: Turn): void;
}

/** Refusals of two methods this close together come from one limit on all calls. */
const TOGETHER_MS = 2000;
const BACKGROUND_SHARE = 1 / 4;
const NAMES_METHOD = /specific RPC call|method|sender/i;

/** `rate` is the calls a second that the operator says the URL allows. */
export function createPacer(rate?: number): Pacer {
  const overall = createRateLimit(rate);
  const byMethod = new Map<string, RateLimit>();
  let lastRefusal = { method: "", at: 0 };
  let queue: Waiting[] = [];
  let backgroundFreeAt = 0;
  let timer: NodeJS.Timeout | undefined;

  function limitOf(method: string): RateLimit {
    const limit = byMethod.get(method) ?? createRateLimit();
    byMethod.set(method, limit);
    return limit;
  }

  const refusesAll = (method: string): boolean => overall.refusesAll() || limitOf(method).refusesAll();
  const perSecond = (method: string): number => Math.min(overall.perSecond(), limitOf(method).perSecond());
  const largestBatch = (method: string): number => (refusesAll(method) ? 1 : perSecond(method));

  function grant(method: string, calls: number): Sent {
    const sent = { at: Date.now(), calls, refused: 0 };
    overall.noteSent(sent);
    limitOf(method).noteSent(sent);
    return sent;
  }

  /** A call that waits holds back those behind it under the same limit, so that a batch gets its turn too. */
  function release(): void {
    clearTimeout(timer);
    const now = Date.now();
    const blocked = new Map<RateLimit, number>();
    function waitUnder(limit: RateLimit, calls: number): number {
      const wait = blocked.get(limit) ?? limit.waitMs(calls);
      if (wait > 0) blocked.set(limit, wait);
      return wait;
    }
    function turnOf({ method, calls, deadline }: Waiting): Turn | undefined {
      if (calls > largestBatch(method)) return "split";
      const wait = waitUnder(limitOf(method), calls) || waitUnder(overall, calls);
      if (wait === 0) return grant(method, calls);
      return now + wait > deadline ? "late" : undefined;
    }
    queue = queue.filter((waiting) => {
      const turn = turnOf(waiting);
      if (turn) waiting.resolve(turn);
      return !turn;
    });
    if (queue.length > 0) timer = setTimeout(release, Math.min(...blocked.values()));
  }

  /** Guesses whether a refusal came from the overall limit or from the method's own, since it rarely says. */
  function limitBehind(method: string, sent: Sent, { detail }: EndpointFault): RateLimit {
    const own = limitOf(method);
    if (sent.calls > 1 || NAMES_METHOD.test(detail) || (own.isFull() && !overall.isFull())) return own;
    const previous = lastRefusal;
    lastRefusal = { method, at: Date.now() };
    if (previous.method === method || lastRefusal.at - previous.at > TOGETHER_MS)
      return overall.isFull() ? overall : own;
    limitOf(previous.method).forget();
    return overall;
  }

  return {
    refusesAll,
    largestBatch,
    waitMs(method) {
      const own = limitOf(method);
      const wait = Math.max(overall.waitMs(1), own.waitMs(1));
      if (queue.length === 0) return wait;
      const ahead = queue.filter((waiting) => waiting.method === method).length;
      return wait + 1000 * Math.max(queue.length / overall.perSecond(), ahead / own.perSecond());
    },
    take(method, calls, deadline) {
      if (queue.length === 0 && overall.waitMs(calls) === 0 && limitOf(method).waitMs(calls) === 0)
        return grant(method, calls);
      return new Promise((resolve) => {
        const place = queue.findLastIndex((waiting) => waiting.deadline <= deadline) + 1;
        queue.splice(place, 0, { method, calls, deadline, resolve });
        release();
      });
    },
    bookBackground(method, calls) {
      const now = Date.now();
      const at = Math.max(backgroundFreeAt, now);
      backgroundFreeAt = at + (1000 * calls) / Math.max(perSecond(method) * BACKGROUND_SHARE, 1);
      return at - now;
    },
    report(method, sent, refusals) {
      sent.refused = refusals.length;
      if (sent.refused < sent.calls) for (const limit of [overall, limitOf(method)]) limit.noteAccepted();
      const [fault] = refusals;
      if (fault) limitBehind(method, sent, fault).noteRefused(sent, fault.retryAfterMs);
    },
    close() {
      clearTimeout(timer);
      for (const { resolve } of queue.splice(0)) resolve("late");
    },
  };
}
