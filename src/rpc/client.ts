// Chooses a URL for each call, and goes on to the next until one answers.

import { setTimeout as sleep } from "node:timers/promises";
import { chunks } from "../async/chunks.js";
import { SetupError, Unavailable } from "../protocol/errors.js";
import type { RpcErrorKind } from "./classify.js";
import { EndpointFault, RpcError } from "./endpoint.js";
import { createLagWatch } from "./lag.js";
import {
  createUpstream,
  type Identify,
  isAnswer,
  isRateLimit,
  type RpcCall,
  type RpcOptions,
  type Upstream,
} from "./upstream.js";

export type { Identify };

/**
 * One URL without failover, for when it matters which URL answered. Throws as `Rpc.call` does. It keeps to the
 * URL's rate limit, and fails within a second while the URL is known to be down.
 */
export interface RpcUrl {
  call<T>(method: string, params?: unknown[]): Promise<T>;
}

export interface Rpc {
  /** In the operator's order. */
  urls: RpcUrl[];
  /**
   * Asks the best URL, then the others. Throws `RpcError` for a verdict, or when every URL that works refuses
   * this call. Throws `Unavailable` when none answers. A call may arrive more than once.
   */
  call<T>(method: string, params?: unknown[]): Promise<T>;
  /** Like `call`, for several calls of one method in as few requests as fit. An error is given in its call's place. */
  callEach<T>(method: string, calls: unknown[][]): Promise<(T | RpcError | Unavailable)[]>;
  /** The same client, for calls that no buyer waits for. Under a rate limit they get a quarter of it, and go last. */
  background(): Rpc;
  /**
   * For a call that the caller can do without. It asks only the best URL, once, and a failure is not held against that
   * URL. Throws `RpcError` or `EndpointFault`.
   */
  tryOnce<T>(method: string, params: unknown[]): Promise<T>;
  /** Identifies every endpoint that answers. Throws `SetupError` if one serves another chain. */
  identify(): Promise<void>;
  close(): Promise<void>;
}

/** Every URL is out of quota or over its rate. */
export class OverLimit extends Unavailable {}

interface Failure {
  upstream: Upstream;
  error: RpcError | EndpointFault;
  /** The URL is not asked again for this call. */
  isFinal: boolean;
}

type Priority = "normal" | "background";

interface Job {
  method: string;
  among: Upstream[];
  priority: Priority;
  /** How often URLs may be asked again after a fault. */
  retries: number;
  /** No retry after a fault starts later than this. */
  retryUntil: number;
  /** No call waits for a rate limit beyond this. Of calls that wait, the one with the earliest goes first. */
  waitUntil: number;
}

const RETRIES = 2;
/** How long a call may wait for a rate limit, in RPC timeouts. */
const WAIT_TIMEOUTS = { normal: 2, background: 4 };
const FIRST_RETRY_MS = 100;
/** Rather than wait this long for one URL's rate, a call tries a URL where its kind has lately failed. */
const LONG_WAIT_MS = 1000;
/**
 * If URLs refuse in different ways, the caller gets the refusal that a retry or a smaller call is likeliest to
 * pass.
 */
const REFUSAL_PRIORITY: RpcErrorKind[] = ["declined", "too_large", "no_data", "unknown", "no_method"];

const isFault = ({ error }: Failure): boolean => error instanceof EndpointFault && !isRateLimit(error);

/** `heightCall` gives the chain's height. */
export function createRpc(options: RpcOptions, identify: Identify, heightCall: RpcCall): Rpc {
  const { network, rpcTimeoutMs, events, log } = options;
  const upstreams = network.rpcUrls.map((_, index) => createUpstream(options, index, identify, heightCall));
  const lag = createLagWatch(network, log, upstreams, async (upstream) =>
    Number(await askOne("normal", upstream, ...heightCall)),
  );

  function unavailable(faults: Error[]): Unavailable {
    const isLimit = (fault: Error): boolean =>
      fault instanceof EndpointFault && (fault.kind === "rate_limited" || fault.kind === "out_of_quota");
    const error = faults.every(isLimit)
      ? new OverLimit("rpc_unavailable", `The RPC of ${network.name} is over its limits. Retry shortly.`)
      : new Unavailable("rpc_unavailable", `The RPC of ${network.name} is not answering. Retry shortly.`);
    return Object.assign(error, { cause: faults.at(-1) });
  }

  function finalError(failures: Failure[]): RpcError | Unavailable {
    const errors = failures.map(({ error }) => error);
    const [refusal] = REFUSAL_PRIORITY.flatMap((kind) => errors.filter((error) => error.kind === kind));
    return (refusal as RpcError | undefined) ?? unavailable(errors);
  }

  /** Of the URLs in the best state, the first that can be asked soonest. */
  function choose(job: Job, params: unknown[], failures: Failure[]): Upstream | undefined {
    const { method, among } = job;
    const faults = failures.filter(isFault);
    const retried = faults.length - new Set(faults.map(({ upstream }) => upstream)).size;
    // After a refusal the caller has something to act on, and need not wait for URLs that are failing.
    const isRefused = failures.some(({ error }) => error instanceof RpcError);
    const mayRetry = !isRefused && retried < job.retries && Date.now() < job.retryUntil;

    let best: { upstream: Upstream; rank: number; waitMs: number } | undefined;
    for (const upstream of among) {
      if (failures.some((failure) => failure.upstream === upstream && failure.isFinal)) continue;
      const ownFaults = faults.filter((fault) => fault.upstream === upstream).length;
      const isDown = upstream.outage() !== undefined;
      if ((ownFaults > 0 && !mayRetry) || (isDown && isRefused)) continue;
      const waitMs = among.length > 1 ? upstream.pacer.waitMs(method) : 0;
      const isPoor = waitMs > LONG_WAIT_MS || upstream.refusals.hasFailedLately(method, params);
      // The lowest rank wins, and each term outweighs all that follow it.
      const rank = 8 * ownFaults + (isDown ? 4 : 0) + (lag.trails(upstream) ? 2 : 0) + (isPoor ? 1 : 0);
      if (!best || rank < best.rank || (rank === best.rank && waitMs < best.waitMs))
        best = { upstream, rank, waitMs };
    }
    return best?.upstream;
  }

  /** Gives each call's result or error. `failures` is what these calls have met so far. */
  async function ask(job: Job, calls: unknown[][], failures: Failure[]): Promise<unknown[]> {
    const { method } = job;
    const upstream = choose(job, calls[0] as unknown[], failures);
    if (!upstream) return Array(calls.length).fill(finalError(failures));
    const { pacer, refusals } = upstream;
    if (calls.length > 1) {
      const parts = chunks(
        calls,
        Math.min(calls.length, pacer.largestBatch(method), refusals.largestBatch(method)),
      );
      if (parts.length > 1) return (await Promise.all(parts.map((part) => ask(job, part, failures)))).flat();
    }
    const ownFaults = failures.filter((failure) => failure.upstream === upstream && isFault(failure)).length;
    if (ownFaults > 0) await sleep(FIRST_RETRY_MS * 2 ** (ownFaults - 1));
    const shareWaitMs = job.priority === "background" ? pacer.bookBackground(method, calls.length) : 0;
    if (shareWaitMs > 0) await sleep(shareWaitMs);

    const outcomes = await upstream.send(method, calls, job.waitUntil);
    if (outcomes === "split") return ask(job, calls, failures);
    if (outcomes === "late")
      return ask(job, calls, [
        ...failures,
        { upstream, error: new EndpointFault("rate_limited"), isFinal: true },
      ]);
    if (outcomes.every(isAnswer)) return outcomes;

    function failOver(rest: unknown[][], outcome: unknown): Promise<unknown[]> {
      const error = outcome as Failure["error"];
      const isFinal =
        error instanceof RpcError ||
        error.kind === "out_of_quota" ||
        (error.kind === "rate_limited" && pacer.refusesAll(method));
      return ask(job, rest, [...failures, { upstream: upstream as Upstream, error, isFinal }]);
    }
    if (outcomes.every((outcome) => outcome instanceof EndpointFault)) return failOver(calls, outcomes[0]);
    const each = outcomes.map(async (outcome, at) =>
      isAnswer(outcome) ? outcome : (await failOver([calls[at] as unknown[]], outcome))[0],
    );
    return Promise.all(each);
  }

  function jobOf(priority: Priority, method: string, among: Upstream[], retries: number): Job {
    const now = Date.now();
    const retryUntil = now + rpcTimeoutMs * among.length;
    return {
      method,
      among,
      priority,
      retries,
      retryUntil,
      waitUntil: now + WAIT_TIMEOUTS[priority] * rpcTimeoutMs,
    };
  }

  async function askAny(priority: Priority, method: string, calls: unknown[][]): Promise<unknown[]> {
    if (calls.length === 0) return [];
    lag.noteCall();
    const outcomes = await ask(jobOf(priority, method, upstreams, RETRIES), calls, []);
    if (outcomes.some((outcome) => outcome instanceof Unavailable))
      events.emit("rpcUnavailable", { network: network.id });
    return outcomes;
  }

  function only<T>([outcome]: unknown[]): T {
    if (outcome instanceof Error) throw outcome;
    return outcome as T;
  }

  async function askOne<T>(
    priority: Priority,
    upstream: Upstream,
    method: string,
    params: unknown[] = [],
  ): Promise<T> {
    const outage = await upstream.recheck();
    if (outage) throw unavailable([outage]);
    return only(await ask(jobOf(priority, method, [upstream], 0), [params], []));
  }

  const clientAt = (priority: Priority): Rpc => ({
    urls: upstreams.map((upstream) => ({
      call: (method, params) => askOne(priority, upstream, method, params),
    })),
    call: async (method, params = []) => only(await askAny(priority, method, [params])),
    callEach: <T>(method: string, calls: unknown[][]) => askAny(priority, method, calls) as Promise<T[]>,
    background: () => clientAt("background"),

    async tryOnce(method, params) {
      const job = jobOf(priority, method, upstreams, 0);
      const outcomes = await choose(job, params, [])?.exchange(method, [params], job.waitUntil);
      return only(Array.isArray(outcomes) ? outcomes : [new EndpointFault("rate_limited")]);
    },

    async identify(): Promise<void> {
      const results = await Promise.allSettled(upstreams.map((upstream) => upstream.identify()));
      const errors = results.flatMap((result) => (result.status === "rejected" ? [result.reason] : []));
      const mismatch = errors.find((error) => error instanceof SetupError);
      if (mismatch) throw mismatch;
      if (errors.length === upstreams.length) throw unavailable(errors);
    },

    async close(): Promise<void> {
      await Promise.all(upstreams.map((upstream) => upstream.close()));
    },
  });

  return clientAt("normal");
}
