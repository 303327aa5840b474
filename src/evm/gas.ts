import type { EvmNetwork } from "../config/network.js";
import type { Hex } from "./abi.js";

export const TRANSFER_GAS = 21_000;
/** What Multicall3 spends around each call. */
const GAS_PER_BATCHED_CALL = 5000;
/** A balance that was emptied since the simulation costs this much more to write. */
const FRESH_SLOT_GAS = 20_000;

/** What a transaction costs before its call starts. */
export function intrinsicGas(data: Hex): number {
  let gas = TRANSFER_GAS;
  for (const byte of Buffer.from(data.slice(2), "hex")) gas += byte === 0 ? 4 : 16;
  return gas;
}

/** The margin covers the 1/64 that each nested call holds back. It is thinner where unused gas is charged. */
export function withMargin(gas: number, { fees }: EvmNetwork): number {
  return Math.ceil(gas * (fees.billsGasLimit ? 1.08 : 1.2)) + FRESH_SLOT_GAS;
}

/**
 * From each call's own measured gas. A node's estimate will not do: it finds the least gas at which the batch
 * does not revert, and a batch that tolerates failures does not revert when its last calls run dry.
 */
export function batchExecutionGas(callGas: number[]): number {
  return callGas.reduce((sum, gas) => sum + gas + GAS_PER_BATCHED_CALL, GAS_PER_BATCHED_CALL);
}
