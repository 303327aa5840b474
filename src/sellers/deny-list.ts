import type { Database } from "../database/database.js";

export async function listDenied(database: Database): Promise<string[]> {
  const rows = await database.query<{ address: string }>(
    "SELECT address FROM denied_addresses ORDER BY created_at, address",
  );
  return rows.map((row) => row.address);
}

/** Adds all of them or none. `addresses` are counted as they are given, so they should be distinct. */
export async function deny(
  database: Database,
  addresses: string[],
): Promise<{ added: number; alreadyListed: number }> {
  const { length: added } = await database.query(
    "INSERT INTO denied_addresses (address) SELECT unnest($1::text[]) ON CONFLICT DO NOTHING RETURNING 1",
    [addresses],
  );
  return { added, alreadyListed: addresses.length - added };
}

export async function undeny(database: Database, addresses: string[]): Promise<void> {
  await database.query("DELETE FROM denied_addresses WHERE address = ANY ($1)", [addresses]);
}
