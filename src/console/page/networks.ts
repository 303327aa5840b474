import type { Unit } from "../../browser/format.js";
import { session } from "./session.js";
import type { Health, Live, Network, NetworkActivity } from "./wire.js";

/** A network with its figures for the period on show. */
export type NetworkState = Network &
  NetworkActivity &
  Health & {
    /** How long the active wallets would last at the period's spending. Unset if nothing was spent. */
    lastsMs?: number;
  };

export function statesOf({ activity, health }: Live): NetworkState[] {
  return session.networks.flatMap((network) => {
    const [figures, networkHealth] = [activity.networks[network.id], health[network.id]];
    if (!figures || !networkHealth) return [];
    const active = networkHealth.wallets.filter(({ retired }) => !retired);
    const funds = active.reduce((sum, { balance }) => sum + BigInt(balance), 0n);
    const spent = active.length > 0 ? BigInt(figures.fees) : 0n;
    const lastsMs = spent ? Number((funds * BigInt(activity.to - activity.from)) / spent) : undefined;
    return { ...network, ...figures, ...networkHealth, lastsMs };
  });
}

/** The ledger may hold networks and assets that this node does not serve. */
export function lookUp({ network: id, asset }: { network: string; asset?: string }): {
  name: string;
  mode?: string;
  currency?: Unit;
  token?: Unit;
} {
  const network = session.networks.find((each) => each.id === id);
  // An EVM address may come with or without its checksum's capitals.
  const token = network?.assets.find(({ address }) => address === asset || address === asset?.toLowerCase());
  return { name: id, ...network, token };
}
