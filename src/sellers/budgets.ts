// How much of its daily gas budget each seller has used, for `/v1/budgets`.
import { z } from "zod";
import type { Database } from "../database/database.js";
import type { Network } from "../protocol/network.js";
import { gasBudgetOf, type Policy } from "./policy.js";

export const budgetSchema = z.object({
  seller: z.string(),
  network: z.string().describe("A CAIP-2 id."),
  networkName: z.string(),
  currency: z.object({ symbol: z.string(), decimals: z.int() }),
  limit: z.string().nullable().describe("In the network's smallest unit. Null without a budget."),
  spent: z.string().describe("The fees paid on this UTC day."),
  reserved: z.string().describe("The estimated fees of open payments, which also count against the limit."),
});

type Budget = z.infer<typeof budgetSchema>;
type Row = Pick<Budget, "seller" | "network" | "spent" | "reserved"> & { policy: Policy };

/** The sums are those that admission uses. The collation is that of the index which `spent_today` reads. */
const USE = `WITH pairs AS MATERIALIZED (
    SELECT seller_name(name) AS seller, folded, nullif(name, 'keyless') COLLATE "default" AS id,
      network COLLATE "default" AS network, jsonb_build_object('dailyGasBudget', policy -> 'dailyGasBudget') AS policy
    FROM sellers, LATERAL (SELECT jsonb_object_keys(policy -> 'dailyGasBudget') UNION SELECT id FROM networks) n(network)
    WHERE $1::text IS NULL OR name = $1)
  SELECT seller, network, policy, spent_today(network, id) AS spent,
    coalesce((SELECT amount FROM open_total(network, seller_total(id))), 0) AS reserved
  FROM pairs ORDER BY folded, network`;

/** One entry for each seller and each of `networks` on which it has a budget, or has cost something today. */
export async function readBudgets(
  database: Database,
  sellerId: string | undefined,
  networks: Network[],
): Promise<Budget[]> {
  const rows = await database.query<Row>(USE, [sellerId]);
  return rows.flatMap(({ policy, ...use }) => {
    const network = networks.find(({ id }) => id === use.network);
    if (!network) return [];
    const limit = gasBudgetOf(policy, network, "settle")?.toString() ?? null;
    if (limit === null && BigInt(use.spent) + BigInt(use.reserved) === 0n) return [];
    return { ...use, networkName: network.name, currency: network.currency, limit };
  });
}
