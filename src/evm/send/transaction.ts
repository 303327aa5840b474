// Signs and broadcasts one transaction.
import { parseTransaction, serializeTransaction } from "viem/utils";
import type { Attempt, NewTransaction } from "../../protocol/book.js";
import { unlessUnavailable } from "../../protocol/errors.js";
import { RpcError } from "../../rpc/endpoint.js";
import { type Call, type Hex, quantity } from "../abi.js";
import { estimateGas } from "../calls.js";
import type { Context, Detail } from "../context.js";
import { keccak, signHash } from "../crypto.js";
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

/** A transaction that has its wallet and nonce, and is yet to be signed. */
export type Unsigned = Draft &
  Pick<NewTransaction<Detail>, "wallet" | "settlementIds" | "lastHashes"> &
  Required<Pick<NewTransaction<Detail>, "nonce">>;

/** Throws `Unavailable` if the wallet's signer fails. */
export async function signTransaction(
  { network, signing }: Pick<Context, "network" | "signing">,
  wallet: string,
  nonce: number,
  { call, gas, value }: Draft,
  { maxFee, tip }: Offer,
): Promise<SignedTransaction> {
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
  const signature = await signHash(signing, wallet, keccak(serializeTransaction(transaction)));
  const raw = Buffer.from(
    serializeTransaction(transaction, { ...signature, v: BigInt(27 + signature.yParity) }).slice(2),
    "hex",
  );
  const detail = { gas, maxFee: maxFee.toString(), tip: tip.toString() };
  return { raw, attempt: { hash: keccak(raw), at: Date.now(), detail } };
}

/**
 * Signs one wallet's transactions all at once. They are in order of nonce, and the result ends before the first whose
 * signature failed, since those after it would leave a gap.
 */
export async function signInOrder(
  context: Context,
  unsigned: Unsigned[],
  offer: Offer,
): Promise<NewTransaction<Detail>[]> {
  const results = await Promise.all(
    unsigned.map(async ({ wallet, nonce, settlementIds, lastHashes, ...draft }) => {
      const signed = await signTransaction(context, wallet, nonce.value, draft, offer).catch(
        unlessUnavailable,
      );
      return signed && { ...signed, wallet, nonce, settlementIds, lastHashes };
    }),
  );
  const failed = results.indexOf(undefined);
  return results.slice(0, failed < 0 ? undefined : failed).filter((each) => each !== undefined);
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
