import assert from "node:assert/strict";
import { formatUnits } from "viem";
import { chunks } from "../../../src/async/chunks.js";
import { EVM_NETWORK } from "../../support/evm/payment.js";
import type { TestNode } from "../../support/node.js";
import { ADMIN_TOKEN, as, caughtUp, newSeller } from "../../support/sellers.js";
import { SOLANA_NETWORK } from "../../support/solana/payment.js";
import type { SellerFees } from "../audit/evidence.js";
import type { Random } from "../random.js";

/** A seller that has an API key. */
export interface Account {
  name: string;
  /** For a day, in wei and in lamports. */
  budget?: { evm: bigint; solana: bigint };
}

/** For about six plain payments on each chain, at the calm gas price of 1 gwei. */
const BUDGET = { evm: 600_000_000_000_000n, solana: 65_000n };
/** For one payment from a wallet, as long as that is cheap. */
const TIGHT_BUDGET = { ...BUDGET, evm: 300_000_000_000_000n };
/** A budget runs out only once, so a new seller with one comes with every so many payments. */
const PAYMENTS_PER_BUDGET = 200;

export function drawAccount(
  random: Random,
  place: number,
  asked?: "keyless" | "tight budget",
): Account | undefined {
  if (asked === "tight budget") return { name: `tight-${place}`, budget: TIGHT_BUDGET };
  if (asked === "keyless" || random.chance(0.5)) return undefined;
  return random.chance(0.3)
    ? { name: `budgeted-${Math.floor(place / PAYMENTS_PER_BUDGET)}`, budget: BUDGET }
    : { name: `unlimited-${random.between(1, 3)}` };
}

/** Issues the keys and sets the budgets, through the operator's API. */
export async function openAccounts(nodes: TestNode[], drawn: (Account | undefined)[]) {
  const accounts = [...new Map(drawn.flatMap((each) => (each ? [[each.name, each]] : []))).values()];
  const keys = new Map<string, string>();
  const budgets: SellerFees[] = [];

  async function open({ name: seller, budget }: Account) {
    keys.set(seller, (await newSeller(nodes[0], { seller })).key);
    if (!budget) return;
    const dailyGasBudget = {
      "base-sepolia": formatUnits(budget.evm, 18),
      "solana-devnet": formatUnits(budget.solana, 9),
    };
    // Not `setPolicy`, which has each node read all the keys again for every seller.
    const { status, text } = await as(nodes[0], ADMIN_TOKEN).send("PUT", `/v1/sellers/${seller}/policy`, {
      dailyGasBudget,
    });
    assert.equal(status, 200, text);
    budgets.push(
      { seller, network: EVM_NETWORK, fee: String(budget.evm) },
      { seller, network: SOLANA_NETWORK, fee: String(budget.solana) },
    );
  }

  for (const some of chunks(accounts, 10)) await Promise.all(some.map(open));
  await caughtUp(...nodes);
  return { keys, budgets };
}
