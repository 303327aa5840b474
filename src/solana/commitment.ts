// Under Alpenglow `confirmed` is the same as `finalized`, and is to be removed from the RPC. Until a cluster
// rejects it, it is still asked for, because under TowerBFT `finalized` is 32 slots later.
import { isFields } from "../protocol/fields.js";
import type { Rpc, RpcUrl } from "../rpc/client.js";
import { RpcError } from "../rpc/endpoint.js";

const INVALID_PARAMS = -32602;
/** After this long `confirmed` is tried again, in case one odd node was the only one to reject it. */
const REMEMBER_MS = 600_000;

function rejectsConfirmed(outcome: unknown): boolean {
  return (
    outcome instanceof RpcError &&
    outcome.code === INVALID_PARAMS &&
    /confirmed|commitment/i.test(outcome.message)
  );
}

function atFinalized(params: unknown[]): unknown[] {
  return params.map((param) => {
    if (!isFields(param)) return param;
    const name = "preflightCommitment" in param ? "preflightCommitment" : "commitment";
    return param[name] === "confirmed" ? { ...param, [name]: "finalized" } : param;
  });
}

function withFallback(url: RpcUrl, memory = { until: 0 }): RpcUrl {
  return {
    call: <T>(method: string, params: unknown[] = []) => {
      if (Date.now() < memory.until) return url.call<T>(method, atFinalized(params));
      return url.call<T>(method, params).catch((error: unknown) => {
        if (!rejectsConfirmed(error)) throw error;
        memory.until = Date.now() + REMEMBER_MS;
        return url.call<T>(method, atFinalized(params));
      });
    },
  };
}

/** The same client, which asks for `finalized` where `confirmed` is rejected. */
export function withCommitmentFallback(rpc: Rpc): Rpc {
  const memory = { until: 0 };
  return {
    ...rpc,
    background: () => withCommitmentFallback(rpc.background()),
    urls: rpc.urls.map((url) => withFallback(url)),
    call: withFallback(rpc, memory).call,
    async callEach<T>(method: string, calls: unknown[][]) {
      if (Date.now() >= memory.until) {
        const outcomes = await rpc.callEach<T>(method, calls);
        if (!outcomes.some(rejectsConfirmed)) return outcomes;
        memory.until = Date.now() + REMEMBER_MS;
      }
      return rpc.callEach<T>(method, calls.map(atFinalized));
    },
  };
}
