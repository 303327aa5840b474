// Reads the state of channels and receivers from the escrow, many in one call.
import { setTimeout as sleep } from "node:timers/promises";
import { chunks } from "../../async/chunks.js";
import { coalesce } from "../../async/coalesce.js";
import type { EvmNetwork } from "../../protocol/network.js";
import type { ChannelSnapshot } from "../../protocol/payment.js";
import type { Rpc } from "../../rpc/client.js";
import { type Hex, quantity, readWord, word } from "../abi.js";
import { selector } from "../crypto.js";
import { rpcFault } from "../rpc-errors.js";
import { inOneCall } from "./contract.js";

export interface ChannelState {
  /** Deposits less refunds and withdrawals. What has been claimed is still part of it. */
  balance: bigint;
  totalClaimed: bigint;
  withdrawRequestedAt: number;
  refundNonce: bigint;
}

/** Nothing is cached. Every method throws `Unavailable`. */
export interface ChannelReader {
  /** Concurrent reads share an RPC call. */
  latest(id: Hex): Promise<ChannelState>;
  at(height: number, ids: Hex[]): Promise<ChannelState[]>;
  /** From the latest block, or from the one at `height` if the RPC reports an older one. */
  describeSince(height: number, id: Hex): Promise<ChannelSnapshot>;
  receiverAt(height: number, receiver: Hex, token: Hex): Promise<{ claimed: bigint; settled: bigint }>;
}

const VIEWS = ["channels", "pendingWithdrawals", "refundNonce"].map((name) => selector(`${name}(bytes32)`));
const RECEIVERS = selector("receivers(address,address)");
const CHANNELS_PER_CALL = 50;
/** Several times what one view costs on Ethereum. */
const GAS_PER_VIEW = 30_000;
const TRIES = 8;
const RETRY_MS = 250;

/** The first two words of each result in an ABI `bytes[]`. Throws if the answer is cut short. */
function decodeResults(answer: Hex, count: number): [bigint, bigint][] {
  function wordAt(byte: number): bigint {
    const value = readWord(answer, byte);
    if (value === undefined) throw new RangeError("The escrow's answer is cut short.");
    return value;
  }
  return Array.from({ length: count }, (_, index) => {
    const start = 64 + Number(wordAt(64 + 32 * index));
    return [wordAt(start + 32), wordAt(start) > 32n ? wordAt(start + 64) : 0n];
  });
}

export function createChannelReader(rpc: Rpc, network: EvmNetwork): ChannelReader {
  /** A provider may answer from a node that lacks the block yet, so a read at a height is tried again. */
  async function view(calls: Hex[], height?: number, tries = TRIES): Promise<[bigint, bigint][]> {
    const request = { ...inOneCall(calls), gas: quantity(GAS_PER_VIEW * (calls.length + 5)) };
    try {
      const block = height === undefined ? "latest" : quantity(height);
      return decodeResults(await rpc.call<Hex>("eth_call", [request, block]), calls.length);
    } catch (error) {
      const fault = rpcFault(network, error);
      if (height === undefined || fault === error || tries === 1) throw fault;
      await sleep(RETRY_MS);
      return view(calls, height, tries - 1);
    }
  }

  async function read(ids: Hex[], height?: number): Promise<ChannelState[]> {
    const distinct = [...new Set(ids)];
    const calls = distinct.flatMap((id) => VIEWS.map((name): Hex => `${name}${word(id)}`));
    const results = await view(calls, height);
    return ids.map((id) => {
      const [channel, withdrawal, nonce] = results.slice(3 * distinct.indexOf(id));
      const [balance = 0n, totalClaimed = 0n] = channel ?? [];
      const withdrawRequestedAt = Number(withdrawal?.[1]);
      return { balance, totalClaimed, withdrawRequestedAt, refundNonce: nonce?.[0] ?? 0n };
    });
  }

  return {
    latest: coalesce((ids) => read(ids), { size: CHANNELS_PER_CALL, concurrency: 8 }),
    at: async (height, ids) =>
      (await Promise.all(chunks(ids, CHANNELS_PER_CALL).map((some) => read(some, height)))).flat(),
    async describeSince(height, id) {
      const head = await rpc.call<Hex>("eth_blockNumber").catch((error) => {
        throw rpcFault(network, error);
      });
      const [state] = await read([id], Math.max(height, Number(head) || 0));
      return describeState(id, state as ChannelState);
    },
    async receiverAt(height, receiver, token) {
      const [[claimed, settled] = [0n, 0n]] = await view(
        [`${RECEIVERS}${word(receiver)}${word(token)}`],
        height,
      );
      return { claimed, settled };
    },
  };
}

/** A channel's state as sellers read it. */
export function describeState(channelId: Hex, state: ChannelState): ChannelSnapshot {
  return {
    channelId,
    balance: String(state.balance),
    totalClaimed: String(state.totalClaimed),
    withdrawRequestedAt: state.withdrawRequestedAt,
    refundNonce: String(state.refundNonce),
  };
}
