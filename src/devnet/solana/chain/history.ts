import { deserialize, serialize } from "node:v8";
import type { Receipt } from "./execute.js";
import type { TransactionError } from "./transaction-error.js";
import type { LoadedAddresses } from "./wire.js";

export interface Details extends Receipt {
  bytes: Buffer;
  loaded: LoadedAddresses;
}

export interface Landed {
  signature: string;
  slot: number;
  blockTime: number;
  err: TransactionError | null;
  keys: string[];
  /** `Details`, flattened: a fraction of the memory, and nothing for the garbage collector to walk. */
  packed: string;
}

/** The newest 100,000 transactions. */
export interface History {
  add(signature: string, slot: number, keys: string[], details: Details): void;
  find(signature: string): Landed | undefined;
  newestFirst(): Landed[];
  remove(signature: string): void;
}

const CAPACITY = 100_000;
const EVICTED_AT_ONCE = 1000;

export function detailsOf({ packed }: Landed): Details {
  return deserialize(Buffer.from(packed, "latin1"));
}

export function createHistory(): History {
  const landed = new Map<string, Landed>();
  return {
    add(signature, slot, keys, details) {
      const packed = serialize(details).toString("latin1");
      const blockTime = Math.floor(Date.now() / 1000);
      landed.set(signature, { signature, slot, blockTime, err: details.err, keys, packed });
      if (landed.size < CAPACITY + EVICTED_AT_ONCE) return;
      for (const oldest of landed.keys()) {
        if (landed.size === CAPACITY) break;
        landed.delete(oldest);
      }
    },
    find: (signature) => landed.get(signature),
    newestFirst: () => [...landed.values()].reverse(),
    remove(signature) {
      landed.delete(signature);
    },
  };
}
