// Works out how many more transactions each wallet can send, and shares that room among groups of payments.
import type { PendingTransaction } from "../../protocol/book.js";
import type { Context, Detail } from "../context.js";
import { reserveFor } from "../wallets.js";

/** What a wallet has left to send with, once its pending transactions are allowed for. */
export interface Capacity {
  address: string;
  retired: boolean;
  /** How many more transactions it may have in flight. */
  slots: number;
  funds: bigint;
}

export function capacitiesOf(
  { wallets, simulator, network }: Context,
  pending: PendingTransaction<Detail>[],
): Capacity[] {
  return wallets.map(({ address, retired }) => {
    const own = pending
      .filter(({ wallet }) => wallet === address)
      .flatMap(({ attempts }) => attempts.slice(-1));
    const reserved = own.reduce((sum, { detail }) => sum + reserveFor(detail.gas, BigInt(detail.maxFee)), 0n);
    const funds = (simulator.balances.get(address) ?? 0n) - reserved;
    return { address, retired, slots: network.limits.inFlight - own.length, funds };
  });
}

/**
 * Treats a wallet whose signer fails as retired, so that no payment is simulated only to wait for it. If no active
 * wallet is left, they all stay, since a pass is also what refuses the payments that have expired.
 */
export function preferSigning(capacities: Capacity[], canSign: (wallet: string) => boolean): Capacity[] {
  const marked = capacities.map((each) => ({ ...each, retired: each.retired || !canSign(each.address) }));
  return marked.some(({ retired }) => !retired) ? marked : capacities;
}

/**
 * The wallets with a free slot that may send a payment: the one it names, or else the active ones. Least busy
 * first.
 */
export function availableWallets(capacities: Capacity[], named: string | null): Capacity[] {
  return capacities
    .filter(({ address, retired, slots }) => slots > 0 && (named ? address === named : !retired))
    .sort((a, b) => b.slots - a.slots || (b.funds > a.funds ? 1 : -1));
}

/**
 * Gives each group, in order, a slot of a wallet. `blocked` groups name a wallet that has no slot left. The sender
 * skips them for a while, so that they do not hide other wallets' payments further down the queue.
 */
export function allot<Group extends { sender: string | null }[]>(
  groups: Group[],
  capacities: Capacity[],
): { placed: Group[]; blocked: Group[] } {
  const left = capacities.map((capacity) => ({ ...capacity }));
  const result = { placed: [] as Group[], blocked: [] as Group[] };
  for (const group of groups) {
    const named = group[0]?.sender ?? null;
    const [capacity] = availableWallets(left, named);
    if (capacity) {
      capacity.slots--;
      result.placed.push(group);
    } else if (named) result.blocked.push(group);
  }
  return result;
}
