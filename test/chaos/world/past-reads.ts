// Keeps Anvil from deadlocking when it is a fork. It holds a blocking lock while it reads a past state, and such a
// read may wait for the origin. If a new block or other reads then take up its worker threads, the origin's answer is
// never read.
import { coalesce } from "../../../src/async/coalesce.js";
import type { RpcCall, RpcReply } from "../../support/rpc/interceptor.js";
import { readsPastState } from "../faults/stale.js";

type Send = () => Promise<RpcReply>;

/** Anvil runs these on threads of their own, so many may be under way. In small groups, channels would back up. */
const OFF_THE_WORKERS = ["eth_call", "eth_estimateGas"];

export function pastReadsBetweenBlocks(exclusively: <T>(step: () => Promise<T>) => Promise<T>) {
  const together = coalesce(
    (sends: Send[]) => exclusively(() => Promise.allSettled(sends.map((send) => send()))),
    { size: 100, concurrency: 1 },
  );
  return async (call: RpcCall, send: Send) => {
    if (!readsPastState(call)) return send();
    if (!OFF_THE_WORKERS.includes(call.method)) return exclusively(send);
    const outcome = await together(send);
    return outcome.status === "fulfilled" ? outcome.value : Promise.reject(outcome.reason);
  };
}
