// One URL with all that is known of it: its chain, its health, its limits and what it refuses.

import { within } from "../async/within.js";
import type { ChainOptions } from "../protocol/chain.js";
import { SetupError } from "../protocol/errors.js";
import type { Network } from "../protocol/network.js";
import { BatchRefused, createEndpoint, type Endpoint, EndpointFault, RpcError } from "./endpoint.js";
import { isSend } from "./methods.js";
import { createPacer, type Pacer } from "./pacer.js";
import { createRefusals, type Refusals } from "./refusals.js";

export type RpcOptions = Pick<ChainOptions<Network>, "network" | "rpcTimeoutMs" | "events" | "log">;
export type RpcCall = [method: string, params: unknown[]];

/** Throws `SetupError` if the endpoint serves another chain. `setting` names it without its URL. */
export type Identify = (endpoint: Pick<Endpoint, "call">, setting: string, url: URL) => Promise<void>;

export interface Upstream {
  pacer: Pacer;
  refusals: Refusals;
  /** Why the URL is out of use, if it is. Asking starts a check in the background when one is due. */
  outage(): EndpointFault | undefined;
  /** Like `outage`, after a short wait for a fresh check. */
  recheck(): Promise<EndpointFault | undefined>;
  /** One request. Gives each call's result, `RpcError` or `EndpointFault`, unless it did not get that far. */
  send(method: string, calls: unknown[][], deadline: number): Promise<unknown[] | "late" | "split">;
  /** Like `send`, but a failure says nothing about the URL's health or abilities. */
  exchange: Upstream["send"];
  /** Throws `SetupError` or `EndpointFault`. */
  identify(): Promise<void>;
  close(): Promise<void>;
}

const FIRST_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 30_000;
const RECHECK_EVERY_MS = 500;
const RECHECK_WAIT_MS = 1000;
/**
 * For this long after a health check passes, a refused read is taken as a refusal of that call, not as an outage.
 */
const CHECK_HOLDS_MS = 1000;

export const isAnswer = (outcome: unknown): boolean =>
  !(outcome instanceof Error) || (outcome instanceof RpcError && outcome.kind === "verdict");
export const isRateLimit = (outcome: unknown): outcome is EndpointFault & { kind: "rate_limited" } =>
  outcome instanceof EndpointFault && outcome.kind === "rate_limited";
const asFault = (error: unknown): EndpointFault =>
  error instanceof EndpointFault ? error : new EndpointFault("bad_reply", (error as Error).message);

export function createUpstream(
  { network, rpcTimeoutMs, events, log }: RpcOptions,
  index: number,
  identifyChain: Identify,
  heightCall: RpcCall,
): Upstream {
  const address = network.rpcUrls[index] as string;
  const hasOthers = network.rpcUrls.length > 1;
  const variable = `RPC_URL_${network.name.toUpperCase().replaceAll("-", "_")}`;
  const setting = hasOthers ? `URL ${index + 1} of ${variable}` : variable;
  const endpoint = createEndpoint(address, rpcTimeoutMs);
  const [pacer, refusals] = [createPacer(network.rpcRate), createRefusals()];
  let identified: Promise<void> | undefined;
  let down: { fault: EndpointFault; times: number; retryAt: number } | undefined;
  let checking: Promise<boolean> | undefined;
  let [checkedAt, passedAt] = [0, 0];
  let closed = false;

  function markDown(fault: EndpointFault): void {
    const now = Date.now();
    // Calls that were under way together count as one failure.
    if (closed || fault.kind === "rate_limited" || (down && down.retryAt > now)) return;
    if (!down) log.warn({ err: fault, endpoint: index + 1 }, "an RPC URL is out of use");
    const times = (down?.times ?? 0) + 1;
    const backoffMs = Math.max(FIRST_BACKOFF_MS * 2 ** (times - 1), fault.retryAfterMs);
    down = { fault, times, retryAt: now + Math.min(backoffMs, MAX_BACKOFF_MS) };
  }

  async function pacedCall<T>(method: string, params: unknown[]): Promise<T> {
    await pacer.take(method, 1, Date.now() + rpcTimeoutMs);
    return endpoint.call<T>(method, params);
  }

  /** A URL that was down at start must still prove its chain before it is believed. */
  function identify(): Promise<void> {
    identified ??= identifyChain({ call: pacedCall }, setting, new URL(address)).catch((error: unknown) => {
      identified = undefined;
      markDown(asFault(error));
      throw error instanceof SetupError ? error : asFault(error);
    });
    return identified;
  }

  async function request(method: string, calls: unknown[][]): Promise<unknown[] | "split"> {
    try {
      await identify();
      if (calls.length > 1) return await endpoint.batch(method, calls);
      return [await endpoint.call(method, calls[0] as unknown[])];
    } catch (error) {
      if (error instanceof SetupError) log.error(error.message);
      if (!(error instanceof BatchRefused))
        return calls.map(() => (error instanceof RpcError ? error : asFault(error)));
      refusals.noteBatchRefused(method, calls.length, error);
      return "split";
    }
  }

  /** A paced and counted request. */
  async function exchange(
    method: string,
    calls: unknown[][],
    deadline: number,
  ): ReturnType<Upstream["send"]> {
    const turn = await pacer.take(method, calls.length, deadline);
    if (typeof turn === "string") return turn;
    const started = performance.now();
    const outcomes = await request(method, calls);
    const failures = outcomes === "split" ? [] : outcomes.filter((outcome) => !isAnswer(outcome));
    pacer.report(method, turn, failures.filter(isRateLimit));
    const [failure] = failures;
    const refused = failure || outcomes === "split" ? "refused" : undefined;
    events.emit("rpc", {
      network: network.id,
      endpoint: index,
      method,
      calls: calls.length,
      seconds: (performance.now() - started) / 1000,
      error: failure instanceof EndpointFault ? failure.kind : refused,
      failed: failures.length || calls.length,
    });
    if (!failure && !refused) down = undefined;
    return outcomes;
  }

  /** Asks for the height, which tells a URL that is out of service from one that fails some calls only. */
  function check(): Promise<boolean> {
    async function run(): Promise<boolean> {
      checkedAt = Date.now();
      const outcomes = await exchange(heightCall[0], [heightCall[1]], checkedAt + rpcTimeoutMs);
      checking = undefined;
      if (typeof outcomes === "string") return false;
      if (outcomes[0] instanceof Error) markDown(asFault(outcomes[0]));
      else passedAt = Date.now();
      return !(outcomes[0] instanceof Error);
    }
    checking ??= run();
    return checking;
  }

  const passedLately = (): boolean => Date.now() - passedAt < CHECK_HOLDS_MS;

  /** Records an error. An unrecognised one becomes an `EndpointFault` if the URL also fails its health check. */
  async function diagnose(
    method: string,
    params: unknown[],
    error: RpcError | EndpointFault,
  ): Promise<Error> {
    if (error.kind === "rate_limited" && !pacer.refusesAll(method)) return error;
    if (!refusals.hasFailedLately(method, params) && error.kind !== "too_large" && !closed)
      log.warn({ err: error, endpoint: index + 1, method }, "an RPC URL failed a call");
    refusals.noteFailure(method, params, error);
    if (error.kind === "timeout" || error.kind === "connection") markDown(error);
    else if (error.kind === "unknown") {
      const isOwnRefusal = (!isSend(method) && passedLately()) || (await check());
      if (!isOwnRefusal) return asFault(error);
    } else if (error instanceof EndpointFault && hasOthers && !passedLately()) void check();
    return error;
  }

  return {
    pacer,
    refusals,
    identify,
    exchange,
    outage() {
      if (down && hasOthers && Date.now() >= down.retryAt) void check();
      return down?.fault;
    },
    async recheck() {
      if (!down) return undefined;
      if (Date.now() - checkedAt >= RECHECK_EVERY_MS) void check();
      if (checking) await within(checkedAt + RECHECK_WAIT_MS - Date.now(), checking);
      return down?.fault;
    },
    async send(method, calls, deadline) {
      const cachedError = refusals.cachedError(method, calls[0] as unknown[]);
      if (cachedError) return calls.map(() => cachedError);
      const outcomes = await exchange(method, calls, deadline);
      if (typeof outcomes === "string") return outcomes;
      if (outcomes.every(isAnswer)) {
        refusals.noteAnswer(method, calls[0] as unknown[]);
        return outcomes;
      }
      return Promise.all(
        outcomes.map((outcome, at) =>
          isAnswer(outcome)
            ? outcome
            : diagnose(method, calls[at] as unknown[], outcome as RpcError | EndpointFault),
        ),
      );
    },
    close() {
      closed = true;
      pacer.close();
      return endpoint.close();
    },
  };
}
