import { createRequire } from "node:module";
import type * as Native from "litesvm/dist/internal.js";
import { SetupError } from "../../../protocol/errors.js";
import { addressAt, addressBytes } from "./address.js";
import { parseTransactionError, type TransactionError } from "./transaction-error.js";
import type { Instruction } from "./wire.js";

export interface Account {
  lamports: bigint;
  owner: string;
  data: Buffer;
  executable: boolean;
}

export interface InnerInstructions {
  index: number;
  instructions: (Instruction & { stackHeight: number })[];
}

export interface Outcome {
  err: TransactionError | null;
  logs: string[];
  unitsConsumed: number;
  returnData: { programId: string; data: [string, "base64"] } | null;
  innerInstructions: InnerInstructions[];
}

export interface Simulation extends Outcome {
  /** The accounts that the transaction would leave changed. */
  written(): Map<string, Account>;
}

/** Runs transactions on one set of accounts. It knows nothing of blockhashes, duplicates or commitment. */
export interface Runtime {
  firstSlot: number;
  read(address: string): Account | null;
  write(address: string, account: Account | null): void;
  ownedBy(program: string): string[];
  addProgram(address: string, elf: Uint8Array): void;
  rentExemption(space: number): bigint;
  /** `ancestors` are the slots before this one, latest first: programs search them by bisection. */
  enterSlot(slot: number, ancestors: { slot: number; blockhash: string }[]): void;
  simulate(transaction: Buffer, checkSignatures: boolean): Simulation;
  execute(transaction: Buffer, checkSignatures: boolean): Outcome;
}

export const SLOTS_PER_EPOCH = 432_000;
const RENT_EXEMPT_EPOCH = 2n ** 64n - 1n;

/**
 * Loads the platform's binding itself. The litesvm package around it turns every key and transaction into
 * @solana/kit objects and back, and on Node 20 npm skips it for the engines of a dependency.
 */
function loadNative(): typeof Native {
  const name = `litesvm-${process.platform}-${process.arch}`;
  const failures: unknown[] = [];
  for (const libc of process.platform === "linux" ? ["-gnu", "-musl"] : [""]) {
    try {
      return createRequire(import.meta.url)(name + libc);
    } catch (error) {
      failures.push(error);
    }
  }
  throw new SetupError(
    "The local Solana chain needs the optional litesvm binding, which exists for Linux and macOS. " +
      "Install it with `npm install --include=optional`.",
    { cause: failures[0] },
  );
}

export async function loadRuntime(): Promise<Runtime> {
  const native = loadNative();
  const svm = new native.LiteSvm();
  svm.setBlockhashCheck(false);
  svm.setTransactionHistory(0n);
  const startedAt = unixTime();

  function outcomeOf(result: Native.TransactionMetadata | Native.FailedTransactionMetadata): Outcome {
    return result instanceof native.FailedTransactionMetadata
      ? toOutcome(result.meta(), parseTransactionError(result.toString()))
      : toOutcome(result, null);
  }

  return {
    firstSlot: Number(svm.getClock().slot),
    read(address) {
      const account = svm.getAccount(addressBytes(address));
      return account && toAccount(account);
    },
    write(address, account) {
      const { lamports = 0n, data = Buffer.alloc(0), executable = false } = account ?? {};
      const owner = account ? addressBytes(account.owner) : new Uint8Array(32);
      const stored = new native.Account(lamports, data, owner, executable, RENT_EXEMPT_EPOCH);
      svm.setAccount(addressBytes(address), stored);
    },
    ownedBy: (program) =>
      svm.getProgramAccounts(addressBytes(program)).map(({ address }) => addressAt(Buffer.from(address))),
    addProgram: (address, elf) => svm.addProgram(addressBytes(address), elf),
    rentExemption: (space) => svm.minimumBalanceForRentExemption(BigInt(space)),
    enterSlot(slot, ancestors) {
      const epoch = BigInt(Math.floor(slot / SLOTS_PER_EPOCH));
      svm.setClock(new native.Clock(BigInt(slot), startedAt, epoch, epoch + 1n, unixTime()));
      svm.setSlotHashes(ancestors.map((block) => ({ slot: BigInt(block.slot), hash: block.blockhash })));
    },
    simulate(transaction, checkSignatures) {
      svm.setSigverify(checkSignatures);
      const result = svm.simulateVersionedTransaction(transaction);
      if (result instanceof native.FailedTransactionMetadata) {
        return { ...outcomeOf(result), written: () => new Map() };
      }
      const entry = (post: Native.AddressAndAccount): [string, Account] => [
        addressAt(Buffer.from(post.address)),
        toAccount(post.account()),
      ];
      return { ...outcomeOf(result.meta()), written: () => new Map(result.postAccounts().map(entry)) };
    },
    execute(transaction, checkSignatures) {
      svm.setSigverify(checkSignatures);
      return outcomeOf(svm.sendVersionedTransaction(transaction));
    },
  };
}

function unixTime(): bigint {
  return BigInt(Math.floor(Date.now() / 1000));
}

function toAccount(account: Native.Account): Account {
  return {
    lamports: account.lamports(),
    owner: addressAt(Buffer.from(account.owner())),
    data: Buffer.from(account.data()),
    executable: account.executable(),
  };
}

function toOutcome(meta: Native.TransactionMetadata, err: TransactionError | null): Outcome {
  const returned = meta.returnData();
  const data = Buffer.from(returned.data()).toString("base64");
  return {
    err,
    logs: meta.logs(),
    unitsConsumed: Number(meta.computeUnitsConsumed()),
    returnData: data
      ? { programId: addressAt(Buffer.from(returned.programId())), data: [data, "base64"] }
      : null,
    innerInstructions: meta
      .innerInstructions()
      .map((calls, index) => ({ index, instructions: calls.map(toInnerInstruction) }))
      .filter(({ instructions }) => instructions.length > 0),
  };
}

function toInnerInstruction(call: Native.InnerInstruction): InnerInstructions["instructions"][number] {
  const instruction = call.instruction();
  return {
    programIndex: instruction.programIdIndex(),
    accounts: [...instruction.accounts()],
    data: Buffer.from(instruction.data()),
    stackHeight: call.stackHeight(),
  };
}
