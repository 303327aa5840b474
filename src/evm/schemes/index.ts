// Lists the transfer methods, and finds the method and the transfer of a settlement in the ledger.
import type { Settlement } from "../../protocol/payment.js";
import type { Hex } from "../abi.js";
import { eip3009Deposit, permit2Deposit } from "../channels/deposit-methods.js";
import type { Transfer } from "../logs.js";
import { eip3009 } from "./eip3009/index.js";
import type { Method, TransferMethod } from "./method.js";
import { permit2 } from "./permit2/index.js";
import { upto } from "./upto/index.js";

/** A payload that no method recognises goes to the one that the seller named, or else the first of its scheme. */
export const METHODS: Method[] = [eip3009, permit2, upto];

export const TRANSFER_METHODS: TransferMethod[] = [...METHODS, eip3009Deposit, permit2Deposit];

export function keyOf(method: TransferMethod, { asset, payer, nonce }: Transfer): string {
  return `${method.nonceHolder(asset)}:${payer}:${nonce}`;
}

export function transferOf({ key, asset, payer, payTo, amount, channels }: Settlement): Transfer {
  return { asset, payer, payTo, amount, nonce: key.slice(-66), channel: channels?.[0] } as Transfer;
}

export function methodOf({ scheme, key, asset }: Settlement): TransferMethod {
  const method = TRANSFER_METHODS.find(
    (each) => each.scheme === scheme && key.startsWith(each.nonceHolder(asset as Hex)),
  );
  if (!method) throw new Error(`This release cannot settle the ${scheme} payments in the ledger.`);
  return method;
}
