// The Solana RPC calls that we make, with failover between URLs. urls.ts has those that ask one URL alone.
import { chunks } from "../async/chunks.js";
import { coalesce } from "../async/coalesce.js";
import { createLimit } from "../async/limit.js";
import type { ChainOptions } from "../protocol/chain.js";
import { Unavailable } from "../protocol/errors.js";
import type { SolanaNetwork } from "../protocol/network.js";
import type { Rpc } from "../rpc/client.js";
import { RpcError } from "../rpc/endpoint.js";

export interface Account {
  lamports: bigint;
  /** The program that owns it. */
  owner: string;
  /** Cut off at `MAX_ACCOUNT_BYTES`. */
  data: Buffer;
}

/** Accounts at `confirmed`. All were read after they were asked for, at `slot` or later. */
export interface View {
  slot: number;
  get(address: string): Account | undefined;
}

/** Nodes give an inner instruction parsed, with addresses, or with indexes. */
export interface InnerInstruction {
  programId?: string;
  programIdIndex?: number;
  accounts?: (string | number)[];
  data?: string;
  parsed?: {
    type?: string;
    info?: Partial<Record<"source" | "mint" | "destination" | "authority" | "multisigAuthority", string>> & {
      tokenAmount?: { amount: string };
    };
  };
}

export interface Execution {
  err: unknown;
  innerInstructions?: { instructions: InnerInstruction[] }[] | null;
}

export interface Simulation extends Execution {
  slot: number;
}

export interface Status {
  slot: number;
  err: unknown;
  confirmationStatus: "processed" | "confirmed" | "finalized" | null;
}

export interface Landed {
  transaction: [base64: string, encoding: string];
  meta: (Execution & { fee: number; loadedAddresses?: { writable: string[]; readonly: string[] } }) | null;
}

/** The calls that we make of a Solana node. Each throws `Unavailable` when it gets no usable answer. */
export interface Cluster {
  accounts(addresses: string[]): Promise<View>;
  /** Skips signatures, and keeps the blockhash, so that an expired or processed message shows as such. */
  simulate(base64: string, trace: boolean): Promise<Simulation>;
  /** Never throws: whatever the node says, the transaction counts as sent. */
  broadcast(raw: Buffer, preflight: boolean): Promise<void>;
  /** In the order asked for, from the node's recent statuses alone. */
  statuses(hashes: string[]): Promise<(Status | null)[]>;
  landed(hash: string): Promise<Landed | null>;
  /** A page of the confirmed transactions that name the account, newest first, from the one after `before`. */
  history(account: string, before?: string): Promise<{ signature: string; slot: number }[]>;
  /** With the confirmed slot at which it was the latest. */
  latestBlockhash(): Promise<{ blockhash: string; slot: number }>;
  finalizedSlot(): Promise<number>;
}

/** An RPC result, with the slot at which the node read it. */
export interface Answer<T> {
  context: { slot: number };
  value: T;
}

interface Part<T> extends Answer<T[]> {
  items: string[];
}

/**
 * The size of a full lookup table. Reads are cut off there, since a buyer chooses the accounts and one can be 10
 * MB.
 */
export const MAX_ACCOUNT_BYTES = 56 + 256 * 32;
export const ACCOUNTS_PER_CALL = 100;
export const STATUSES_PER_CALL = 256;
export const HISTORY_PAGE = 1000;
/** Twenty-five of the largest transactions stay under a validator's 50 KiB for a request. */
const BATCHES = { size: 25, concurrency: 8 };
const INVALID_PARAMS = -32602;

export function createCluster(rpc: Rpc, { network, log }: ChainOptions<SolanaNetwork>): Cluster {
  /** The highest confirmed slot seen. */
  let tip = 0;
  /** Further calls wait here, where no RPC timeout is running. */
  const limits = { landed: createLimit(8), history: createLimit(2) };

  function unusable(method: string, error?: unknown): Unavailable {
    log.warn({ err: error, network: network.id, method }, "The RPC gave no usable answer");
    return new Unavailable(
      "rpc_unavailable",
      `The RPC of ${network.name} gave no usable answer. Retry shortly.`,
    );
  }

  function call<T>(method: string, ...params: unknown[]): Promise<T> {
    return rpc.call<T>(method, params).catch((error: unknown) => {
      throw error instanceof RpcError ? unusable(method, error) : error;
    });
  }

  /** One answer for each part of `items`, in order. A list that every URL finds too long is split. */
  async function callForEach<T>(
    method: string,
    items: string[],
    options: object,
    size: number,
  ): Promise<Part<T>[]> {
    async function ask(part: string[]): Promise<Part<T>[]> {
      try {
        return [{ items: part, ...(await rpc.call<Answer<T[]>>(method, [part, options])) }];
      } catch (error) {
        if (!(error instanceof RpcError)) throw error;
        if (!error.fits || error.fits >= part.length) throw unusable(method, error);
        return callForEach(method, part, options, error.fits);
      }
    }
    return (await Promise.all(chunks(items, size).map(ask))).flat();
  }

  async function readAccounts(requests: string[][]): Promise<View[]> {
    type Stored = { lamports: number; owner: string; data: [string, string] } | null;
    const options = {
      commitment: "confirmed",
      encoding: "base64",
      dataSlice: { offset: 0, length: MAX_ACCOUNT_BYTES },
    };
    const accounts = new Map<string, Account>();
    const slots = new Map<string, number>();
    const wanted = [...new Set(requests.flat())];
    const parts = await callForEach<Stored>("getMultipleAccounts", wanted, options, ACCOUNTS_PER_CALL);
    for (const { items, context, value } of parts) {
      tip = Math.max(tip, context.slot);
      for (const [index, address] of items.entries()) {
        slots.set(address, context.slot);
        const stored = value[index];
        if (!stored) continue;
        const data = Buffer.from(stored.data[0], "base64");
        accounts.set(address, { lamports: BigInt(stored.lamports), owner: stored.owner, data });
      }
    }
    return requests.map((addresses) => ({
      slot: Math.min(...addresses.map((address) => slots.get(address) ?? 0)),
      get: (address) => accounts.get(address),
    }));
  }

  /** Concurrent calls of one method share a JSON-RPC batch. The node still runs each by itself. */
  function batched<T>(method: string): (params: unknown[]) => Promise<T | RpcError | Unavailable> {
    return coalesce((calls: unknown[][]) => rpc.callEach<T>(method, calls), BATCHES);
  }
  const askToSimulate = batched<Answer<Execution>>("simulateTransaction");
  const askToSend = batched("sendTransaction");

  async function simulate(base64: string, innerInstructions: boolean): Promise<Simulation> {
    const method = "simulateTransaction";
    const options = { commitment: "confirmed", encoding: "base64", sigVerify: false, innerInstructions };
    const answer = await askToSimulate([base64, options]);
    if (answer instanceof Unavailable) throw answer;
    if (answer instanceof RpcError) {
      // What a node cannot even load, it rejects as a bad parameter.
      if (answer.code !== INVALID_PARAMS || !/^invalid transaction/i.test(answer.message)) {
        throw unusable(method, answer);
      }
      return { slot: tip, err: "SanitizeFailure" };
    }
    tip = Math.max(tip, answer.context.slot);
    return { ...answer.value, slot: answer.context.slot };
  }

  async function broadcast(raw: Buffer, preflight: boolean): Promise<void> {
    const options = { encoding: "base64", skipPreflight: !preflight, preflightCommitment: "confirmed" };
    const answer = await askToSend([raw.toString("base64"), options]);
    if (answer instanceof Error) log.debug({ err: answer }, "A broadcast was not acknowledged");
  }

  return {
    accounts: coalesce(readAccounts, { size: 256, concurrency: 4 }),
    simulate,
    broadcast,

    async statuses(hashes) {
      const options = { searchTransactionHistory: false };
      const answers = await callForEach<Status | null>(
        "getSignatureStatuses",
        hashes,
        options,
        STATUSES_PER_CALL,
      );
      return answers.flatMap(({ value }) => value);
    },

    landed(hash) {
      const options = { commitment: "confirmed", encoding: "base64", maxSupportedTransactionVersion: 0 };
      return limits.landed(() => call("getTransaction", hash, options));
    },

    history(account, before) {
      const options = { commitment: "confirmed", limit: HISTORY_PAGE, before };
      return limits.history(() => call("getSignaturesForAddress", account, options));
    },

    async latestBlockhash() {
      const answer = await call<Answer<{ blockhash: string }>>("getLatestBlockhash", {
        commitment: "confirmed",
      });
      return { blockhash: answer.value.blockhash, slot: answer.context.slot };
    },
    finalizedSlot: () => call("getSlot", { commitment: "finalized" }),
  };
}
