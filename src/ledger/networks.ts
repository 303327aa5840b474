// The networks that nodes on this database have served, so that records and policies outlast a change of NETWORKS.
import type { Database } from "../database/database.js";
import type { Asset, Network } from "../protocol/network.js";

/** Test keys, and what they see, belong to testnets; live ones to mainnets. */
export type Mode = "test" | "live";

export interface KnownNetwork {
  id: string;
  /** Its name, then its aliases. */
  names: string[];
  mode: Mode;
}

export type KnownAsset = Omit<Asset, "minAmount"> & { network: string };

export const modeOf = ({ testnet }: Pick<Network, "testnet">): Mode => (testnet ? "test" : "live");

export function assetsOf(networks: Network[]): KnownAsset[] {
  return networks.flatMap(({ id, assets }) =>
    assets.map(({ address, symbol, decimals }) => ({ network: id, address, symbol, decimals })),
  );
}

export async function rememberNetworks(database: Database, networks: Network[]): Promise<void> {
  const rows = networks.map(({ id, name, aliases, testnet, explorer }) => ({
    id,
    names: [name, ...aliases],
    testnet,
    explorer,
  }));
  await database.query(
    `INSERT INTO networks SELECT * FROM json_populate_recordset(NULL::networks, $1) ORDER BY id
     ON CONFLICT (id) DO UPDATE SET names = excluded.names, testnet = excluded.testnet, explorer = excluded.explorer`,
    [JSON.stringify(rows)],
  );
  await database.query(
    `INSERT INTO assets SELECT * FROM json_populate_recordset(NULL::assets, $1) ORDER BY network, address
     ON CONFLICT (network, address) DO UPDATE SET symbol = excluded.symbol, decimals = excluded.decimals`,
    [JSON.stringify(assetsOf(networks))],
  );
}

/** Every asset that a node of this release or a later one has served on this database. */
export function knownAssets(database: Database): Promise<KnownAsset[]> {
  return database.query<KnownAsset>("SELECT network, address, symbol, decimals FROM assets");
}

/** Every network that any node on this database has served. */
export function knownNetworks(database: Database): Promise<KnownNetwork[]> {
  return database.query<KnownNetwork>(
    "SELECT id, names, CASE WHEN testnet THEN 'test' ELSE 'live' END AS mode FROM networks ORDER BY id",
  );
}

export function findNetwork(networks: KnownNetwork[], name: string): KnownNetwork | undefined {
  const wanted = name.toLowerCase();
  return networks.find(({ id, names }) => [id, ...names].some((each) => each.toLowerCase() === wanted));
}
