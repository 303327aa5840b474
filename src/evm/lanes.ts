import type { PendingTransaction } from "../protocol/book.js";
import type { Context, Detail } from "./context.js";
import { reserveFor } from "./wallets.js";

/** What a wallet has left to send with, once its pending transactions are allowed for. */
export interface Lane {
  address: string;
  retired: boolean;
  slots: number;
  funds: bigint;
}

export function lanesOf({ wallets, lens, network }: Context, pending: PendingTransaction<Detail>[]): Lane[] {
  return wallets.map(({ address, retired }) => {
    const own = pending
      .filter(({ wallet }) => wallet === address)
      .flatMap(({ attempts }) => attempts.slice(-1));
    const reserved = own.reduce((sum, { detail }) => sum + reserveFor(detail.gas, BigInt(detail.maxFee)), 0n);
    const funds = (lens.balances.get(address) ?? 0n) - reserved;
    return { address, retired, slots: network.limits.inFlight - own.length, funds };
  });
}

/** The lanes open to a payment: that of the wallet it names, or else the active ones. The least busy first. */
export function openLanes(lanes: Lane[], named: string | null): Lane[] {
  return lanes
    .filter(({ address, retired, slots }) => slots > 0 && (named ? address === named : !retired))
    .sort((a, b) => b.slots - a.slots || (b.funds > a.funds ? 1 : -1));
}
