// Checks many blocks in one call, and remembers which descend from which, so that one block can vouch for the rest.
import { LRUCache } from "lru-cache";
import type { Inclusion } from "../../protocol/book.js";
import { RpcError } from "../../rpc/endpoint.js";
import { quantity } from "../abi.js";
import type { Context } from "../context.js";
import { selector } from "../crypto.js";

interface Ancestry {
  /**
   * Of these blocks, given from the highest down, the hashes of those that `BLOCKHASH` shows to be in the chain. That
   * says nothing of the others: it knows only the 256 blocks before the latest, and on some chains no real hashes.
   */
  findInChain(blocks: Inclusion[]): Promise<string[]>;
  /** Adds a block, and those known to be its ancestors, to a set. */
  addLine(blocks: Set<string>, hash: string): void;
}

const BLOCKHASH_DEPTH = 256;
/** For fewer blocks, their headers cost no more. */
const FEWEST_BLOCKS = 3;
const OPCODE = {
  EQ: "14",
  BLOCKHASH: "40",
  POP: "50",
  MLOAD: "51",
  MSTORE: "52",
  MSTORE8: "53",
  GAS: "5a",
  RETURN: "f3",
  STATICCALL: "fa",
};
const ARB_SYS = 0x64;
const ARB_BLOCK_HASH = BigInt(selector("arbBlockHash(uint256)"));
/** In memory, clear of the answer. */
const SCRATCH = 512;

function push(value: bigint | number, bytes: number): string {
  return (0x5f + bytes).toString(16) + value.toString(16).padStart(2 * bytes, "0");
}

/** Code that leaves the hash of the block at `height` on the stack, or something else if it is not known. */
const blockHash = (height: number): string[] => [push(height, 8), OPCODE.BLOCKHASH];

/** On Arbitrum chains `BLOCKHASH` gives no real hashes, and the ArbSys precompile does. */
const arbBlockHash = (height: number): string[] => [
  ...[push(ARB_BLOCK_HASH, 4), push(SCRATCH - 28, 2), OPCODE.MSTORE],
  ...[push(height, 8), push(SCRATCH + 4, 2), OPCODE.MSTORE],
  ...[
    push(32, 1),
    push(SCRATCH, 2),
    push(36, 1),
    push(SCRATCH, 2),
    push(ARB_SYS, 1),
    OPCODE.GAS,
    OPCODE.STATICCALL,
  ],
  ...[OPCODE.POP, push(SCRATCH, 2), OPCODE.MLOAD],
];

/** Creation code that returns a byte for each block: 1 if the chain has that hash at that height. */
function comparison(blocks: Inclusion[], hashAt: typeof blockHash): string {
  const steps = blocks.flatMap((block, index) => [
    ...hashAt(block.height),
    push(BigInt(block.blockHash as string), 32),
    OPCODE.EQ,
    push(index, 2),
    OPCODE.MSTORE8,
  ]);
  return ["0x", ...steps, push(blocks.length, 2), push(0, 1), OPCODE.RETURN].join("");
}

export function createAncestry({ network, rpc, simulator }: Context): Ancestry {
  const hashAt = network.fees.l1DataInGas ? arbBlockHash : blockHash;
  /** For a block's hash, that of the nearest lower block that one answer showed in the same chain. */
  const ancestors = new LRUCache<string, string>({ max: 20_000 });

  return {
    async findInChain(blocks) {
      const top = blocks[0]?.height ?? 0;
      const recent = blocks.filter(({ height }) => height > top - BLOCKHASH_DEPTH);
      if (recent.length < FEWEST_BLOCKS) return [];
      const call = { data: comparison(recent, hashAt), gas: quantity(simulator.callGas()) };
      const answer = await rpc
        .call<string>("eth_call", [call, "latest"])
        .catch((error) => (error instanceof RpcError ? "0x" : Promise.reject(error)));
      const matches = Buffer.from(answer.slice(2), "hex");
      if (matches.length !== recent.length) return [];
      const found = recent
        .filter((_, index) => matches[index] === 1)
        .map((block) => block.blockHash as string);
      for (const [index, ancestor] of found.slice(1).entries())
        ancestors.set(found[index] as string, ancestor);
      return found;
    },

    addLine(blocks, hash) {
      for (let next: string | undefined = hash; next && !blocks.has(next); next = ancestors.peek(next))
        blocks.add(next);
    },
  };
}
