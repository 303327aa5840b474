import { addressAt } from "./address.js";
import type { Account } from "./runtime.js";
import type { ReadAccount } from "./state.js";
import { InvalidTransaction, type LoadedAddresses, type Message } from "./wire.js";

const LOOKUP_TABLE_PROGRAM = "AddressLookupTab1e1111111111111111111111111";
const HEADER_BYTES = 56;

interface LookupTable {
  deactivationSlot: string;
  lastExtendedSlot: string;
  lastExtendedSlotStartIndex: number;
  authority?: string;
  addresses: string[];
}

export function decodeLookupTable({ owner, data }: Account): LookupTable | undefined {
  if (owner !== LOOKUP_TABLE_PROGRAM || data.length < HEADER_BYTES || data[0] !== 1) return undefined;
  return {
    deactivationSlot: String(data.readBigUInt64LE(4)),
    lastExtendedSlot: String(data.readBigUInt64LE(12)),
    lastExtendedSlotStartIndex: data.readUInt8(20),
    authority: data[21] ? addressAt(data, 22) : undefined,
    addresses: Array.from({ length: (data.length - HEADER_BYTES) >> 5 }, (_, index) =>
      addressAt(data, HEADER_BYTES + index * 32),
    ),
  };
}

/** Resolves a message's lookups for `slot`. An address is usable from the slot after it was added. */
export function loadAddresses({ lookups }: Message, read: ReadAccount, slot: number): LoadedAddresses {
  const loaded: LoadedAddresses = { writable: [], readonly: [] };
  for (const { accountKey, writableIndexes, readonlyIndexes } of lookups) {
    const account = read(accountKey);
    if (!account)
      throw new InvalidTransaction("Transaction loads an address table account that doesn't exist");
    const table = decodeLookupTable(account);
    if (!table) {
      const flaw = account.owner === LOOKUP_TABLE_PROGRAM ? "invalid data" : "an invalid owner";
      throw new InvalidTransaction(`Transaction loads an address table account with ${flaw}`);
    }
    const usable =
      slot > Number(table.lastExtendedSlot) ? table.addresses.length : table.lastExtendedSlotStartIndex;
    const pick = (index: number): string => {
      const address = index < usable ? table.addresses[index] : undefined;
      if (!address) throw new InvalidTransaction("Transaction address table lookup uses an invalid index");
      return address;
    };
    loaded.writable.push(...writableIndexes.map(pick));
    loaded.readonly.push(...readonlyIndexes.map(pick));
  }
  return loaded;
}
