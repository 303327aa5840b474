// Signs and broadcasts one transaction.
import { parseTransaction, serializeTransaction } from "viem/utils";
import type { Attempt } from "../../protocol/book.js";
import { RpcError } from "../../rpc/endpoint.js";
import { type Call, type Hex, quantity } from "../abi.js";
import { estimateGas } from "../calls.js";
import type { Context, Detail } from "../context.js";
import { keccak, sign } from "../crypto.js";
import type { Offer } from "../gas/fees.js";
import { TRANSFER_GAS } from "../gas/formulas.js";
import { isKnownTransaction, isRefusedTransaction } from "../rpc-errors.js";

export interface Draft {
  call: Call;
  gas: number;
  /** In wei. Only the treasury's top-ups have a value. */
  value?: bigint;
}

interface SignedTransaction {
  attempt: Attempt<Detail>;
  raw: Buffer;
}

export function signTransaction(
  { network, wallets, treasury }: Context,
  wallet: string,
  nonce: number,
  { call, gas, value }: Draft,
  { maxFee, tip }: Offer,
): SignedTransaction {
  const secret = [...wallets, treasury].find((holder) => holder?.address === wallet)?.secret;
  if (!secret)
    throw new Error(`Wallet ${wallet} has work under way, but its key is gone. Put it back, retired.`);
  const transaction = {
    ...call,
    chainId: network.chainId,
    nonce,
    value,
    gas: BigInt(gas),
    ...(network.fees.eip1559
      ? { type: "eip1559" as const, maxFeePerGas: maxFee, maxPriorityFeePerGas: tip }
      : { type: "legacy" as const, gasPrice: maxFee }),
  };
  const signature = sign(keccak(serializeTransaction(transaction)), secret);
  const raw = Buffer.from(serializeTransaction(transaction, signature).slice(2), "hex");
  const detail = { gas, maxFee: maxFee.toString(), tip: tip.toString() };
  return { raw, attempt: { hash: keccak(raw), at: Date.now(), detail } };
}

export function draftOf(raw: Buffer): Draft {
  const { to, data = "0x", gas, value } = parseTransaction(`0x${raw.toString("hex")}`);
  return { call: { to: to as Hex, data }, gas: Number(gas), value };
}

/** A transfer of the native coin. Some chains charge more than 21,000 gas for it, so it is estimated. */
export async function plainTransfer(
  { rpc, network }: Context,
  from: string,
  to: string,
  value?: bigint,
): Promise<Draft> {
  const transfer = { from, to: to as Hex, value: value ? quantity(value) : undefined };
  const gas = await estimateGas(rpc, transfer, network.limits.gasPerPayment);
  return {
    call: { to: to as Hex, data: "0x" },
    value,
    gas: gas > TRANSFER_GAS ? Math.ceil(gas * 1.5) : TRANSFER_GAS,
  };
}

/** Uses up a nonce and does nothing else. */
export const selfTransfer = (context: Context, wallet: string): Promise<Draft> =>
  plainTransfer(context, wallet, wallet);

/**
 * "refused": the RPC rejects this transaction itself. "deferred": it rejects it for now, as for its nonce or price.
 */
export type Broadcast = "sent" | "refused" | "deferred";

/** Never throws: a node that answers with an error may have accepted it anyway, and the follower resends. */
export async function broadcast({ rpc, nonceChecks, log }: Context, raw: Buffer): Promise<Broadcast> {
  try {
    await rpc.call("eth_sendRawTransaction", [`0x${raw.toString("hex")}`]);
  } catch (err) {
    nonceChecks.forget();
    log[isKnownTransaction(err) ? "debug" : "warn"](
      { err, transaction: keccak(raw) },
      "broadcast not acknowledged",
    );
    if (isRefusedTransaction(err)) return "refused";
    if (err instanceof RpcError && !isKnownTransaction(err)) return "deferred";
  }
  return "sent";
}
