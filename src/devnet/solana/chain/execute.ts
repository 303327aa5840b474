import { feeOf } from "./fees.js";
import type { Account, Outcome, Runtime } from "./runtime.js";
import type { State } from "./state.js";
import { decodeHolding, type Holding } from "./token.js";
import { accountKeys, isWritable, type LoadedAddresses, type Transaction } from "./wire.js";

/** By account index. */
export interface Balances {
  lamports: number[];
  tokens: (Holding & { accountIndex: number })[];
}

export interface Receipt extends Outcome {
  fee: number;
  before: Balances;
  after: Balances;
}

export interface Candidate {
  transaction: Transaction;
  /** Preflight has checked the signatures already. */
  verified: boolean;
}

/** A validator lands these and takes the fee. LiteSVM does neither. */
const LOAD_FAILURES = new Set<unknown>([
  "InvalidProgramForExecution",
  "ProgramAccountNotFound",
  "MaxLoadedAccountsDataSizeExceeded",
]);

/** Runs a transaction in `slot`. One that pays no fee has no receipt and leaves no trace. */
export function execute(
  { runtime, state, slot }: { runtime: Runtime; state: State; slot: number },
  { transaction: { bytes, message }, verified }: Candidate,
  loaded: LoadedAddresses,
): Receipt | undefined {
  const keys = accountKeys(message, loaded);
  const payer = keys[0] as string;
  const programs = new Set(message.instructions.map(({ programIndex }) => programIndex));
  const writes = (index: number): boolean => isWritable(message, loaded, index) && !programs.has(index);
  const fee = feeOf(message);

  const before = keys.map(runtime.read);
  const outcome = runtime.execute(bytes, !verified);
  const funds = before[0];
  if (!funds) return undefined;
  if (LOAD_FAILURES.has(outcome.err) && funds.lamports >= fee) {
    runtime.write(payer, { ...funds, lamports: funds.lamports - fee });
  }
  const after = keys.map((key, index) => (writes(index) ? runtime.read(key) : (before[index] ?? null)));
  if (outcome.err && after[0]?.lamports === funds.lamports) return undefined;

  keys.forEach((key, index) => {
    if (writes(index)) state.remember(slot, key, before[index] ?? null);
  });

  function balances(accounts: (Account | null)[]): Balances {
    const read = (address: string): Account | null =>
      accounts[keys.indexOf(address)] ?? runtime.read(address);
    return {
      lamports: accounts.map((account) => Number(account?.lamports ?? 0)),
      tokens: accounts.flatMap((account, accountIndex) => {
        const holding = decodeHolding(account, read);
        return holding ? [{ ...holding, accountIndex }] : [];
      }),
    };
  }
  return { ...outcome, fee: Number(fee), before: balances(before), after: balances(after) };
}
