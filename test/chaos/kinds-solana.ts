import type { TestSolana } from "../support/solana.js";
import type { SolanaPaymentOptions } from "../support/solana-payment.js";
import { createSmartWallet, deploySmartWallet } from "../support/solana-smart-wallet.js";
import type { Kind, Payer, Signed } from "./kinds.js";
import { SOLANA_SLOT_MS } from "./world.js";

/** A blockhash lives for 150 slots. */
const OLD_BLOCKHASH_MS = 140 * SOLANA_SLOT_MS;

export function solanaKinds(solana: TestSolana): Kind[] {
  deploySmartWallet(solana);
  const payTo = solana.seller();
  const seen: { blockhash: Promise<string>; at: number }[] = [];

  /** A short-lived payment gets the oldest that still has a moment to live. */
  function blockhashFor(shortLived: boolean) {
    const now = Date.now();
    while (seen[0] && now - seen[0].at > OLD_BLOCKHASH_MS) seen.shift();
    if (now - (seen.at(-1)?.at ?? 0) > SOLANA_SLOT_MS) seen.push({ blockhash: solana.blockhash(), at: now });
    return seen[shortLived ? 0 : seen.length - 1].blockhash;
  }

  function payer(address: string, pay: (options: Partial<SolanaPaymentOptions>) => Promise<Signed>): Payer {
    return {
      address,
      sign: async (amount, shortLived) => pay({ amount, payTo, blockhash: await blockhashFor(shortLived) }),
      drain: () => solana.setHolding(address, { amount: 0n }),
    };
  }

  return [
    {
      name: "Solana transfer",
      network: solana.network,
      weight: 6,
      payers: async (count, balance) =>
        solana
          .buyers(count, balance)
          .map((buyer) => payer(buyer.address, (terms) => solana.pay(buyer, terms))),
    },
    {
      name: "Solana smart wallet",
      network: solana.network,
      weight: 2,
      payers: async (count, amount) =>
        Array.from({ length: count }, () => createSmartWallet(solana, { amount })).map(({ vault, pay }) =>
          payer(vault, pay),
        ),
    },
  ];
}
