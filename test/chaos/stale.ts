import { toHex } from "viem";
import type { Json } from "../support/http.js";
import { faults, type Interceptor } from "../support/rpc-proxy.js";

/** Answers as an EVM node would whose newest block is `head()`. */
export function staleEvm(head: () => number): Interceptor {
  return (call, forward) => {
    const { method, params } = call;
    const height = head();
    const upToHead = (field: string) =>
      faults.rewrite((found) => (found && Number(found[field]) > height ? null : found))(call, forward);
    const old = params.map((param) => (param === "latest" || param === "pending" ? toHex(height) : param));
    switch (method) {
      case "eth_blockNumber":
        return { result: toHex(height) };
      case "eth_getTransactionReceipt":
      case "eth_getTransactionByHash":
        return upToHead("blockNumber");
      case "eth_getBlockByNumber":
        return upToHead("number");
      case "eth_getLogs":
        return faults.rewrite((logs) => logs.filter((log: Json) => Number(log.blockNumber) <= height))(
          call,
          forward,
        );
      case "eth_estimateGas":
        return forward({ method, params: [old[0], toHex(height), ...old.slice(2)] });
      case "eth_call":
      case "eth_feeHistory":
      case "eth_getTransactionCount":
        return forward({ method, params: old });
      default:
        return undefined;
    }
  };
}

const SOLANA_LAG_SLOTS = 32;

/** Answers as a Solana node would that has only got as far as the finalized slot. */
export const staleSolana: Interceptor = (call, forward) => {
  const { method, params } = call;
  if (method === "getSignatureStatuses") {
    return faults.rewrite(({ context, value }) => {
      const slot = context.slot - SOLANA_LAG_SLOTS;
      return { context: { slot }, value: value.map((each: Json) => (each?.slot <= slot ? each : null)) };
    })(call, forward);
  }
  if (!params.some((param) => param?.commitment === "confirmed")) return undefined;
  const old = params.map((param) => (param?.commitment ? { ...param, commitment: "finalized" } : param));
  return forward({ method, params: old });
};
