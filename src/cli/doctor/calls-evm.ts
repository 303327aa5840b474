import { randomBytes } from "node:crypto";
import { serializeTransaction } from "viem/utils";
import { type Hex, quantity } from "../../evm/abi.js";
import { keccak, sign } from "../../evm/crypto.js";
import { callGasLimit } from "../../evm/gas/formulas.js";
import { PROBE_BYTES_PER_CALL } from "../../evm/simulator/codec.js";
import type { EvmNetwork } from "../../protocol/network.js";
import type { Rpc } from "../../rpc/client.js";
import { RpcError } from "../../rpc/endpoint.js";
import { type CallCheck, optional, useful, vital } from "./call-check.js";

interface Block {
  hash: Hex;
  transactions: (string | { hash: Hex })[];
}

/** Enough for a small call on any chain, and under any provider's cap. */
const SMALL_CALL_GAS = 500_000;
/** How far back state is asked for. Clients that keep no archive hold 128 blocks. */
const STATE_DEPTH = 32;
/** How many of the latest blocks are searched for a transaction to look up. */
const SAMPLE_BLOCKS = 3;
/** The newest blocks are left alone, since some nodes behind a balancer will not have them yet. */
const [LAG_MS, LAG_BLOCKS] = [5000, 16];
const NOBODY = `0x${"7e".repeat(20)}` as const;
const UNKNOWN_HASH = `0x${"7e".repeat(32)}` as const;
/** Code that returns the word which one opcode gives. */
const returning = (opcode: string): Hex => `0x${opcode}60005260206000f3`;
const [GAS, TIMESTAMP] = [returning("5a"), returning("42")];
/** What a node says of a transaction with no gas from an empty account, once it has read it. */
const REJECTED_AS_INVALID = /gas|funds|balance|fee|underpriced/i;

/** It allows itself no gas, so no block can hold it, and its signer is made here and thrown away. */
function unminable({ chainId }: EvmNetwork): Hex {
  const transaction = { type: "legacy", chainId, to: NOBODY, nonce: 0, gas: 0n, gasPrice: 1n } as const;
  return serializeTransaction(transaction, sign(keccak(serializeTransaction(transaction)), randomBytes(32)));
}

export function evmChecks(rpc: Rpc, network: EvmNetwork, wallet: string): CallCheck[] {
  const { logRange } = network.limits;
  const gas = quantity(SMALL_CALL_GAS);
  const mostGas = callGasLimit(network);
  const later = Math.floor(Date.now() / 1000) + 86_400;
  const laterBlock = [{}, { time: quantity(later) }];
  const ask = (method: string, ...params: unknown[]): Promise<Hex> => rpc.call<Hex>(method, params);
  let head = 0;
  /** A mined transaction, if the latest blocks hold one. */
  let sample: Hex | undefined;
  const back = (blocks: number): Hex => quantity(Math.max(head - blocks, 0));

  async function readFullBlocks(): Promise<boolean> {
    for (let depth = 1; depth <= SAMPLE_BLOCKS && !sample; depth++) {
      const block = await rpc.call<Block | null>("eth_getBlockByNumber", [back(depth), true]);
      const first = block?.transactions[0];
      if (!block || typeof first === "string") return false;
      sample = first?.hash;
    }
    return true;
  }

  async function lookUp(method: string): Promise<boolean> {
    return (await ask(method, sample ?? UNKNOWN_HASH)) !== null || !sample;
  }

  const searchLogs = (blocks: number): Promise<unknown> =>
    ask("eth_getLogs", {
      address: NOBODY,
      topics: [UNKNOWN_HASH],
      fromBlock: back(blocks),
      toBlock: back(1),
    });

  const trySend = (method: string): Promise<unknown> =>
    ask(method, unminable(network)).catch((error: unknown) => {
      if (!(error instanceof RpcError && REJECTED_AS_INVALID.test(error.message))) throw error;
    });

  const priceChecks = network.fees.eip1559
    ? [
        vital("eth_feeHistory", "no transaction can be priced", () =>
          ask("eth_feeHistory", "0x1", "latest", []),
        ),
        useful(
          "eth_maxPriorityFeePerGas",
          "transactions offer the chain file's least tip, and may wait",
          () => ask("eth_maxPriorityFeePerGas"),
        ),
      ]
    : [vital("eth_gasPrice", "no transaction can be priced", () => ask("eth_gasPrice"))];

  return [
    vital("eth_blockNumber", "no payment is confirmed", async () => {
      head =
        Number(await ask("eth_blockNumber")) - Math.min(Math.ceil(LAG_MS / network.blockTimeMs), LAG_BLOCKS);
    }),
    vital("eth_getCode", "the node cannot check its tokens, and does not start", () =>
      ask("eth_getCode", NOBODY, "latest"),
    ),
    vital("eth_call with creation code", "no payment can be checked", () =>
      ask("eth_call", { data: GAS, gas }, "latest"),
    ),
    useful(
      `eth_call with ${mostGas} gas`,
      "payments are checked in smaller groups, with more calls",
      async () =>
        Number(await ask("eth_call", { data: GAS, gas: quantity(mostGas) }, "latest")) > 0.9 * mostGas,
    ),
    useful("eth_call with 46 kB of data", "payments are checked in smaller groups, with more calls", () =>
      ask("eth_call", { data: GAS + "00".repeat(PROBE_BYTES_PER_CALL), gas: quantity(mostGas) }, "latest"),
    ),
    useful(
      "eth_call with a state override",
      "a token that takes a fee on transfer may go unnoticed",
      async () =>
        (await ask("eth_call", { to: NOBODY, gas }, "latest", { [NOBODY]: { code: GAS } })) !== "0x",
    ),
    useful(
      "eth_call with a block override",
      "a payment that starts after the latest block may be refused",
      async () => Number(await ask("eth_call", { data: TIMESTAMP, gas }, "latest", ...laterBlock)) === later,
    ),
    vital("eth_estimateGas", "smart wallets cannot pay, and a stuck transaction cannot be cancelled", () =>
      ask("eth_estimateGas", { from: wallet, to: wallet }),
    ),
    useful(
      "eth_estimateGas with a block override",
      "a smart wallet's payment that starts after the latest block may be refused",
      () => ask("eth_estimateGas", { from: wallet, to: wallet }, "latest", ...laterBlock),
    ),
    ...priceChecks,
    vital("eth_getTransactionCount", "nothing is sent or confirmed", async () => {
      for (const tag of ["latest", "pending"]) await ask("eth_getTransactionCount", wallet, tag);
    }),
    useful(
      `eth_getTransactionCount ${STATE_DEPTH} blocks back`,
      "a payment whose nonce another transaction took may stay pending",
      () => ask("eth_getTransactionCount", wallet, back(STATE_DEPTH)),
    ),
    useful("eth_getBalance at a given block", "wallets are not topped up", () =>
      ask("eth_getBalance", wallet, back(1)),
    ),
    vital(
      "eth_getBlockByNumber",
      "no payment is finalized, and no reorg is noticed",
      async () => (await ask("eth_getBlockByNumber", back(1), false)) !== null,
    ),
    useful("eth_getBlockByHash", "a receipt that names no gas price cannot be booked", async () => {
      const block = await rpc.call<Block | null>("eth_getBlockByNumber", [back(1), false]);
      return !block || (await ask("eth_getBlockByHash", block.hash, false)) !== null;
    }),
    useful(
      'the block tag "finalized"',
      `a block counts as final after ${network.finalityDepth} more`,
      async () => (await ask("eth_getBlockByNumber", "finalized", false)) !== null,
    ),
    vital(
      "eth_getBlockByNumber with full transactions",
      "a payment whose nonce another transaction took stays pending",
      readFullBlocks,
    ),
    vital("eth_getTransactionReceipt", "no payment is confirmed", () => lookUp("eth_getTransactionReceipt")),
    vital("eth_getTransactionByHash", "a Permit2 payment that someone else sent stays pending", () =>
      lookUp("eth_getTransactionByHash"),
    ),
    vital("eth_getLogs", "a payment that someone else sent stays pending", () => searchLogs(1)),
    useful(
      `eth_getLogs over ${logRange} blocks`,
      "finding a payment that someone else sent takes more calls",
      () => searchLogs(logRange),
    ),
    vital("eth_sendRawTransaction", "nothing is sent", () => trySend("eth_sendRawTransaction")),
    optional("eth_sendRawTransactionSync", "the node polls for receipts", () =>
      trySend("eth_sendRawTransactionSync"),
    ),
  ];
}
