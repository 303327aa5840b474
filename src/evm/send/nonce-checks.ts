// Remembers that the chain agreed with a wallet's stored nonce, so that it is not asked before every transaction.

/**
 * The two differ only if the key is used elsewhere, which also changes the balance that every simulation reads. If
 * that goes unnoticed, our transaction is never mined, and confirm/taken-nonces.ts queues its payments again.
 */
export interface NonceChecks {
  /** The balance of a wallet that `isBusy` with pending transactions cannot be predicted, and is not compared. */
  holds(wallet: string, isBusy: boolean): boolean;
  notePassed(wallet: string): void;
  noteFee(wallet: string, fee: bigint): void;
  forget(): void;
}

const HOLDS_MS = 30_000;

export function createNonceChecks(balances: ReadonlyMap<string, bigint>): NonceChecks {
  const passed = new Map<string, { at: number; expectedBalance: bigint }>();
  return {
    holds(wallet, isBusy) {
      const check = passed.get(wallet);
      if (!check || Date.now() - check.at >= HOLDS_MS) return false;
      return isBusy || check.expectedBalance === balances.get(wallet);
    },
    notePassed: (wallet) =>
      void passed.set(wallet, { at: Date.now(), expectedBalance: balances.get(wallet) ?? 0n }),
    noteFee(wallet, fee) {
      const check = passed.get(wallet);
      if (check) check.expectedBalance -= fee;
    },
    forget: () => passed.clear(),
  };
}
