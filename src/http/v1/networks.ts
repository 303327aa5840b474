import { z } from "zod";
import { modeOf } from "../../ledger/networks.js";
import { modeSchema } from "../../sellers/fields.js";
import { refuseNetwork } from "../../sellers/policy.js";
import type { Monitor } from "../../settlement/monitor.js";
import type { Server } from "../server.js";

const networkSchema = z.object({
  id: z.string().describe("CAIP-2."),
  name: z.string(),
  mode: modeSchema,
  ready: z.boolean(),
  schemes: z.array(z.string()),
  currency: z.object({ symbol: z.string(), decimals: z.int() }).describe("What fees are paid in."),
  assets: z.array(
    z.object({ address: z.string(), symbol: z.string(), decimals: z.int(), minAmount: z.string() }),
  ),
});

function describe({ chain, problem }: Monitor): z.infer<typeof networkSchema> {
  const { id, name, currency, assets } = chain.network;
  return {
    id,
    name,
    mode: modeOf(chain.network),
    ready: !problem(),
    schemes: chain.capabilities().kinds.map(({ scheme }) => scheme),
    currency,
    assets: assets.map(({ address, symbol, decimals, minAmount }) => ({
      address,
      symbol,
      decimals,
      minAmount: String(minAmount),
    })),
  };
}

export function registerNetworks(server: Server, monitors: Monitor[]): void {
  server.get(
    "/v1/networks",
    {
      schema: {
        tags: ["records"],
        summary: "The networks and assets that the key may use",
        response: { 200: z.object({ networks: z.array(networkSchema) }) },
      },
    },
    ({ account }) => {
      const usable = ({ chain: { network } }: Monitor): boolean =>
        !account || (account.mode === modeOf(network) && !refuseNetwork(account.policy, network));
      return { networks: monitors.filter(usable).map(describe) };
    },
  );
}
