import { VersionedTransaction } from "@solana/web3.js";
import { toHex } from "viem";
import type { Json } from "../../support/http.js";
import type { Interceptor, RpcCall } from "../../support/rpc/interceptor.js";
import { faults } from "../../support/rpc/proxy.js";
import type { Blockhashes } from "../world/blockhashes.js";
import { EVM_FINALITY_DEPTH } from "../world/miner.js";

/** Answers as an EVM node would whose receipts, transactions and logs are indexed up to block `indexed()`. */
export function trailingIndex(indexed: () => number): Interceptor {
  return (call, forward) => {
    const isIndexed = (found: Json) => Number(found?.blockNumber ?? 0) <= indexed();
    switch (call.method) {
      case "eth_getTransactionReceipt":
      case "eth_getTransactionByHash":
        return faults.rewrite((found) => (isIndexed(found) ? found : null))(call, forward);
      case "eth_getBlockReceipts":
        return faults.rewrite((found) => (isIndexed(found?.[0]) ? found : null))(call, forward);
      case "eth_getLogs":
        return faults.rewrite((logs) => logs.filter(isIndexed))(call, forward);
      default:
        return undefined;
    }
  };
}

/** Which parameter of each method names the block. */
const BLOCK_PARAMETER = {
  eth_getBlockByNumber: 0,
  eth_call: 1,
  eth_estimateGas: 1,
  eth_feeHistory: 1,
  eth_getBalance: 1,
  eth_getCode: 1,
  eth_getTransactionCount: 1,
  eth_getStorageAt: 2,
};

export function readsPastState({ method, params }: RpcCall) {
  const block = params[BLOCK_PARAMETER[method]] ?? "latest";
  return (
    !["eth_getBlockByNumber", "eth_feeHistory"].includes(method) && !["latest", "pending"].includes(block)
  );
}

/** Answers as an EVM node would whose newest block is `head()`. */
export function staleEvm(head: () => number): Interceptor {
  const index = trailingIndex(head);
  return (call, forward) => {
    const { method, params } = call;
    const height = head();
    if (method === "eth_blockNumber") return { result: toHex(height) };
    const place: number | undefined = BLOCK_PARAMETER[method];
    if (place === undefined) return index(call, forward);

    const asked = params[place] ?? "latest";
    const final = height - EVM_FINALITY_DEPTH;
    const block = { latest: height, pending: height, safe: final, finalized: final }[asked] ?? Number(asked);
    if (block > height)
      return method === "eth_getBlockByNumber"
        ? { result: null }
        : faults.error("header not found")(call, forward);
    const changed = Number.isNaN(block) ? params : Object.assign([...params], { [place]: toHex(block) });
    return forward({ method, params: changed });
  };
}

const FINALITY_SLOTS = 32;

const statusesBehind = (slots: number) =>
  faults.rewrite(({ context, value }) => {
    const slot = context.slot - slots;
    return { context: { slot }, value: value.map((each: Json) => (each?.slot <= slot ? each : null)) };
  });

/** Answers as a Solana node would that has only got as far as the finalized slot. */
export const staleSolana: Interceptor = (call, forward) => {
  const { method, params } = call;
  if (method === "getSignatureStatuses") return statusesBehind(FINALITY_SLOTS)(call, forward);
  if (!params.some((param) => param?.commitment === "confirmed")) return undefined;
  const old = params.map((param) => (param?.commitment ? { ...param, commitment: "finalized" } : param));
  return forward({ method, params: old });
};

const blockhashOf = (base64: string) =>
  VersionedTransaction.deserialize(Buffer.from(base64, "base64")).message.recentBlockhash;

/** Answers as a Solana node would that is `slots` behind, except that its accounts are up to date. */
export function solanaBehind(slots: number, blockhashes: Blockhashes): Interceptor {
  function valueAt(slot: number, { method, params }: Parameters<Interceptor>[0], value: Json) {
    if (method === "getLatestBlockhash") return blockhashes.newestBy(slot) ?? value;
    if (method === "isBlockhashValid") return value && !blockhashes.isNewerThan(params[0], slot);
    if (
      method === "simulateTransaction" &&
      !params[1]?.replaceRecentBlockhash &&
      blockhashes.isNewerThan(blockhashOf(params[0]), slot)
    )
      return { err: "BlockhashNotFound", logs: [], accounts: null, unitsConsumed: 0, returnData: null };
    return value;
  }

  return async (call, forward) => {
    if (call.method === "getSignatureStatuses") return statusesBehind(slots)(call, forward);
    const reply = await forward();
    if (!("result" in reply)) return reply;
    const { result } = reply;
    if (call.method === "getSlot" || call.method === "getBlockHeight") return { result: result - slots };
    if (!result?.context) return reply;
    const slot = result.context.slot - slots;
    if (slot < call.params.at(-1)?.minContextSlot) {
      const message = "Minimum context slot has not been reached";
      return { error: { code: -32016, message, data: { contextSlot: slot } } };
    }
    return { result: { context: { slot }, value: valueAt(slot, call, result.value) } };
  };
}
