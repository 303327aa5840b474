// Parses a serialized legacy or version 0 transaction.
import { Refusal } from "../protocol/errors.js";
import { ADDRESS_BYTES, addressAt } from "./address.js";

export interface Instruction {
  program: string;
  /** Indexes into the static keys, followed by the writable and then the read-only ones of the lookups. */
  accounts: number[];
  data: Buffer;
}

interface Lookup {
  table: string;
  writable: number[];
  readonly: number[];
}

export interface Transaction {
  bytes: Buffer;
  /** The part that is signed. */
  message: Buffer;
  /** One for each of the first keys. The first is the fee payer's. */
  signatures: Buffer[];
  feePayer: string;
  keys: string[];
  blockhash: string;
  instructions: Instruction[];
  lookups: Lookup[];
}

const MAX_TRANSACTION_BYTES = 1232;
export const SIGNATURE_BYTES = 64;
const VERSIONED = 0x80;

class Malformed extends Error {}

interface Reader {
  offset(): number;
  peek(): number;
  byte(): number;
  take(length: number): Buffer;
  address(): string;
  blob(): Buffer;
  list<T>(item: () => T): T[];
}

function createReader(bytes: Buffer): Reader {
  let offset = 0;

  function skip(length: number): number {
    if (offset + length > bytes.length) throw new Malformed("it ends early");
    offset += length;
    return offset - length;
  }
  const byte = (): number => bytes.readUInt8(skip(1));
  const take = (length: number): Buffer => bytes.subarray(skip(length), offset);

  /** A compact-u16. Validators take only its shortest form, and a third byte would overrun any packet. */
  function length(): number {
    const low = byte();
    if (low < 0x80) return low;
    const high = byte();
    if (high === 0 || high >= 0x80) throw new Malformed("a length is badly encoded");
    return (low & 0x7f) | (high << 7);
  }

  return {
    offset: () => offset,
    peek: () => bytes[offset] ?? 0,
    byte,
    take,
    address: () => addressAt(bytes, skip(ADDRESS_BYTES)),
    blob: () => take(length()),
    list<T>(item: () => T): T[] {
      const items: T[] = [];
      for (let left = length(); left > 0; left--) items.push(item());
      return items;
    },
  };
}

function unsupported(version: number): Refusal {
  return new Refusal(
    "invalid_exact_svm_payload_transaction_version",
    `payload.transaction has a version ${version} message. Build a legacy or version 0 transaction.`,
  );
}

function decode(bytes: Buffer): Transaction | Refusal {
  const reader = createReader(bytes);
  // From version 1 on, the version comes first and the signatures last.
  if (reader.peek() === VERSIONED + 1) return unsupported(1);
  if (bytes.length > MAX_TRANSACTION_BYTES) throw new Malformed(`it is over ${MAX_TRANSACTION_BYTES} bytes`);
  const signatures = reader.list(() => reader.take(SIGNATURE_BYTES));
  const message = bytes.subarray(reader.offset());
  const version = reader.peek() >= VERSIONED ? reader.byte() - VERSIONED : undefined;
  if (version) return unsupported(version);

  const [signers, readonlySigners, readonlyOthers] = [reader.byte(), reader.byte(), reader.byte()];
  const keys = reader.list(reader.address);
  const blockhash = reader.address();
  const instructions = reader.list((): Instruction => {
    const index = reader.byte();
    const program = keys[index];
    if (index === 0 || program === undefined) throw new Malformed("a program index is out of range");
    return { program, accounts: reader.list(reader.byte), data: reader.blob() };
  });
  const lookup = (): Lookup => ({
    table: reader.address(),
    writable: reader.list(reader.byte),
    readonly: reader.list(reader.byte),
  });
  const lookups = version === 0 ? reader.list(lookup) : [];

  const [feePayer] = keys;
  const count = lookups.reduce((sum, one) => sum + one.writable.length + one.readonly.length, keys.length);
  if (reader.offset() < bytes.length) throw new Malformed("bytes follow its message");
  if (signatures.length !== signers) throw new Malformed("it lacks one signature slot for each signer");
  if (feePayer === undefined || readonlySigners >= signers || signers + readonlyOthers > keys.length) {
    throw new Malformed("its header does not fit its keys");
  }
  if (new Set(keys).size < keys.length) throw new Malformed("it lists a key twice");
  if (instructions.some(({ accounts }) => accounts.some((index) => index >= count))) {
    throw new Malformed("an account index is out of range");
  }
  return { bytes, message, signatures, feePayer, keys, blockhash, instructions, lookups };
}

/**
 * Reads a transaction in place. web3.js is several times slower at this, and lets through trailing bytes and
 * padded lengths, which would give one message several identities.
 */
export function parseTransaction(bytes: Buffer): Transaction | Refusal {
  try {
    return decode(bytes);
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
    return new Refusal(
      "invalid_exact_svm_payload_transaction_could_not_be_decoded",
      `payload.transaction is not a Solana transaction: ${error.message}. Send a whole serialized legacy or version 0 transaction.`,
    );
  }
}

/** For bytes that were accepted before. */
export function restoreTransaction(base64: string): Transaction {
  const transaction = parseTransaction(Buffer.from(base64, "base64"));
  if (transaction instanceof Refusal) throw new Error("A stored Solana transaction no longer parses");
  return transaction;
}
