import type { EvmNetwork } from "../config/network.js";
import { Unavailable } from "../protocol/errors.js";
import { RpcError } from "../rpc/endpoint.js";

/** How geth, Reth, Anvil, Nethermind and Besu say that the call itself failed, and not the node. */
const EXECUTION_FAILED =
  /revert|out of gas|OutOfGas|gas required exceeds|invalid (opcode|jump)|EVM error|VM execution error/i;

const INVALID_PARAMS = -32602;

export function isExecutionFailure(error: unknown): error is RpcError {
  return error instanceof RpcError && (error.code === 3 || EXECUTION_FAILED.test(error.message));
}

/** How nodes refuse the state and block overrides that they lack. */
export function isUnsupported(error: unknown): boolean {
  return error instanceof RpcError && error.code === INVALID_PARAMS;
}

/** An error or a garbled reply says nothing about a payment. */
export function rpcFault({ name }: EvmNetwork, cause: unknown): Unavailable {
  if (cause instanceof Unavailable) return cause;
  const fault = new Unavailable(
    "rpc_unavailable",
    `The RPC of ${name} gave no usable answer. Retry shortly.`,
  );
  return Object.assign(fault, { cause });
}
