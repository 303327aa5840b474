// What the client knows of single methods: the form of a result, and what makes one call unlike another.

import { isFields } from "../protocol/fields.js";

type Check = (result: unknown, params: unknown[]) => boolean;

const field = (value: unknown, name: string): unknown => (isFields(value) ? value[name] : undefined);
const isQuantity = (value: unknown): boolean => typeof value === "string" && /^0x[\da-f]+$/i.test(value);
const isBytes = (value: unknown): boolean => typeof value === "string" && /^0x[\da-f]*$/i.test(value);
const isText = (value: unknown): boolean => typeof value === "string";
const nullOr =
  (check: Check): Check =>
  (result, params) =>
    result === null || check(result, params);
const inContext =
  (check: Check): Check =>
  (result, params) =>
    Number.isInteger(field(field(result, "context"), "slot")) && check(field(result, "value"), params);
const onePerItem: Check = (value, [items]) =>
  Array.isArray(value) &&
  value.length === (items as unknown[]).length &&
  value.every((item) => item === null || isFields(item));

const RESULTS: Record<string, Check> = {
  eth_chainId: isQuantity,
  eth_blockNumber: isQuantity,
  eth_gasPrice: isQuantity,
  eth_maxPriorityFeePerGas: isQuantity,
  eth_estimateGas: isQuantity,
  eth_getBalance: isQuantity,
  eth_getTransactionCount: isQuantity,
  eth_getCode: isBytes,
  // The creation code that we run in a call always returns something.
  eth_call: (result, [call]) => isBytes(result) && (result !== "0x" || field(call, "to") !== undefined),
  eth_sendRawTransaction: isText,
  eth_sendRawTransactionSync: (receipt) => Array.isArray(field(receipt, "logs")),
  eth_feeHistory(result) {
    const fees = field(result, "baseFeePerGas");
    return Array.isArray(fees) && isQuantity(fees.at(-1));
  },
  eth_getLogs: (result) => Array.isArray(result) && result.every(isFields),
  eth_getBlockByNumber: nullOr((block) => isQuantity(field(block, "number"))),
  eth_getBlockByHash: nullOr((block) => isQuantity(field(block, "number"))),
  eth_getTransactionByHash: nullOr((transaction) => isBytes(field(transaction, "input"))),
  eth_getTransactionReceipt: nullOr((receipt) => Array.isArray(field(receipt, "logs"))),

  getGenesisHash: isText,
  getSlot: Number.isInteger,
  getBlockHeight: Number.isInteger,
  getFirstAvailableBlock: Number.isInteger,
  getMultipleAccounts: inContext(onePerItem),
  getSignatureStatuses: inContext(onePerItem),
  getLatestBlockhash: inContext((value) => isText(field(value, "blockhash"))),
  isBlockhashValid: inContext((value) => typeof value === "boolean"),
  getTransaction: nullOr((landed) => field(landed, "transaction") !== undefined),
  sendTransaction: isText,
  simulateTransaction: inContext((value, [, options]) => {
    const err = field(value, "err");
    if (err !== null) return err !== undefined;
    return !field(options, "innerInstructions") || Array.isArray(field(value, "innerInstructions"));
  }),
};

export function isWellFormed(method: string, params: unknown[], result: unknown): boolean {
  return result !== undefined && (RESULTS[method]?.(result, params) ?? true);
}

export const isSend = (method: string): boolean =>
  method === "eth_sendRawTransaction" || method === "sendTransaction";

/** Names the calls that a URL serves or refuses alike: overrides, old state and history are each optional. */
export function variantOf(method: string, params: unknown[]): string {
  if (method === "eth_getBlockByNumber")
    return `${method} ${isQuantity(params[0]) || params[0]} ${params[1]}`;
  if (params.length > 2) return `${method} with ${params.length}`;
  const isHistorical = isQuantity(params[1]) || field(params[1], "searchTransactionHistory");
  return isHistorical ? `${method} in history` : method;
}

export interface Size {
  unit: "items" | "blocks" | "bytes";
  amount: number;
}

/** The measure of a call that providers put a cap on. */
export function sizeOf(method: string, [first]: unknown[]): Size {
  if (Array.isArray(first)) return { unit: "items", amount: first.length };
  if (method === "eth_getLogs") {
    const blocks = Number(field(first, "toBlock")) - Number(field(first, "fromBlock")) + 1;
    return { unit: "blocks", amount: blocks || 0 };
  }
  const data = field(first, "data") ?? first;
  return { unit: "bytes", amount: typeof data === "string" ? data.length : 0 };
}
