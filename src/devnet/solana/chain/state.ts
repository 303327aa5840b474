import type { Account, Runtime } from "./runtime.js";

export type ReadAccount = (address: string) => Account | null;

/**
 * Accounts as of any slot not yet behind the finalized one. The runtime holds the newest state, and
 * each slot keeps what it overwrote, so a read never runs ahead of the statuses at its commitment.
 * Sysvars are the exception: they always show the newest slot.
 */
export interface State {
  at(slot: number): ReadAccount;
  /** The accounts of a program as of `slot`. */
  ownedBy(program: string, slot: number): [string, Account][];
  /** Records an account as it is before `slot` writes to it. */
  remember(slot: number, address: string, account: Account | null): void;
  /** Runs `action` while the runtime holds `addresses` as they were at `slot`. */
  rewound<T>(slot: number, addresses: string[], action: () => T): T;
  undo(slot: number): void;
  finalize(slot: number): void;
  /** Sets an account as if it had always been so. */
  overwrite(address: string, account: Account): void;
}

export function createState(runtime: Runtime): State {
  /** In slot order. */
  const overwritten = new Map<number, Map<string, Account | null>>();

  /** `undefined` when no later slot has written to the account. */
  function former(slot: number, address: string): Account | null | undefined {
    for (const [writtenIn, accounts] of overwritten) {
      if (writtenIn > slot && accounts.has(address)) return accounts.get(address);
    }
    return undefined;
  }

  function at(slot: number): ReadAccount {
    return (address) => {
      const account = former(slot, address);
      return account === undefined ? runtime.read(address) : account;
    };
  }

  return {
    at,
    ownedBy(program, slot) {
      const changed = [...overwritten.values()].flatMap((accounts) => [...accounts.keys()]);
      return [...new Set([...runtime.ownedBy(program), ...changed])].flatMap((address) => {
        const account = at(slot)(address);
        return account?.owner === program ? [[address, account] as [string, Account]] : [];
      });
    },
    remember(slot, address, account) {
      const accounts = overwritten.get(slot) ?? new Map<string, Account | null>();
      if (!accounts.has(address)) accounts.set(address, account);
      overwritten.set(slot, accounts);
    },
    rewound(slot, addresses, action) {
      const newest = new Map<string, Account | null>();
      try {
        for (const address of new Set(addresses)) {
          const account = former(slot, address);
          if (account === undefined) continue;
          newest.set(address, runtime.read(address));
          runtime.write(address, account);
        }
        return action();
      } finally {
        for (const [address, account] of newest) runtime.write(address, account);
      }
    },
    undo(slot) {
      for (const [address, account] of overwritten.get(slot) ?? []) runtime.write(address, account);
      overwritten.delete(slot);
    },
    finalize(slot) {
      overwritten.delete(slot);
    },
    overwrite(address, account) {
      runtime.write(address, account);
      for (const accounts of overwritten.values()) accounts.delete(address);
    },
  };
}
