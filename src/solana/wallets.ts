// Our fee payers: their balances, and which one sellers are told to use.
import type { WalletState } from "../protocol/chain.js";
import { Refusal, Unavailable } from "../protocol/errors.js";
import type { Claim } from "../protocol/payment.js";
import type { Signing } from "../protocol/signing.js";
import type { Wallet } from "../protocol/wallet.js";
import type { View } from "./cluster.js";
import { LAMPORTS_PER_SIGNATURE } from "./fee.js";

export interface FeePayers {
  addresses: string[];
  has(address: string): boolean;
  /** The fee payers and the treasury, none of which a payment may touch. */
  ours: ReadonlySet<string>;
  /** As last observed. */
  balances: ReadonlyMap<string, bigint>;
  /** Notes the wallet's balance in a view that includes it, and gives what it can spend on fees. */
  observe(address: string, view: View): bigint;
  /** The one that sellers are told to name. It changes only when it can no longer pay a fee, or its signer fails. */
  advertised(): string | undefined;
  states(): WalletState[];
}

/** A fee may not take an account below the rent-exempt minimum. */
const RENT_RESERVE = 890_880n;
/** Two signatures, and the one lamport of priority fee that the official client sets. */
const USUAL_FEE = 2n * LAMPORTS_PER_SIGNATURE + 1n;

const usable = (balance: bigint): bigint => (balance > RENT_RESERVE ? balance - RENT_RESERVE : 0n);

export function cannotPay(address: string): Unavailable {
  return new Unavailable(
    "wallet_unavailable",
    `The fee payer ${address} has too little SOL for the fee. Retry once the operator has funded it.`,
  );
}

/** Makes the check of a valid payment throw `Unavailable` while no worker can sign for its fee payer. */
export function requiringSigner(claim: Claim, signing: Signing): Claim {
  async function check(): ReturnType<Claim["check"]> {
    const payment = await claim.check();
    if (payment instanceof Refusal || !payment.sender || !signing.isDown(payment.sender)) return payment;
    throw new Unavailable(
      "wallet_unavailable",
      `The signer of the fee payer ${payment.sender} is failing. Retry shortly.`,
    );
  }
  return { ...claim, check };
}

export function createFeePayers(wallets: Wallet[], signing: Signing, treasury?: string): FeePayers {
  const addresses = wallets.map(({ address }) => address);
  const balances = new Map<string, bigint>();
  const active = wallets.filter(({ retired }) => !retired);

  function mayPay({ address }: Wallet): boolean {
    const balance = balances.get(address);
    return (balance === undefined || usable(balance) >= USUAL_FEE) && !signing.isDown(address);
  }

  return {
    addresses,
    has: (address) => addresses.includes(address),
    ours: new Set([...addresses, ...(treasury ? [treasury] : [])]),
    balances,
    observe(address, view) {
      const balance = view.get(address)?.lamports ?? 0n;
      balances.set(address, balance);
      return usable(balance);
    },
    advertised: () => (active.find(mayPay) ?? active[0] ?? wallets[0])?.address,
    states: () =>
      wallets.flatMap(({ address, retired }) => {
        const balance = balances.get(address);
        if (balance === undefined) return [];
        return { address, retired, balance, paymentsLeft: Number(usable(balance) / USUAL_FEE) };
      }),
  };
}
