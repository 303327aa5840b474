import { z } from "zod";
import type { Database } from "../database/database.js";
import { knownNetworks, modeOf } from "../ledger/networks.js";
import { quoted, Refusal } from "../protocol/errors.js";
import type { Network } from "../protocol/network.js";
import { plainText } from "./fields.js";
import { type Policy, resolvePolicy } from "./policy.js";

/** The seller that all callers without a key count as. */
export const KEYLESS = "keyless";

export const sellerNameSchema = plainText(64)
  .regex(/[\p{L}\p{N}]/u, "must have a letter or a digit")
  .normalize();

/** A name that a seller may be given. */
export const newNameSchema = sellerNameSchema.refine(
  (name) => fold(name) !== KEYLESS,
  "is the name of callers without a key; choose another",
);

export const sellerSchema = z.object({
  id: z.string().describe("It never changes, and the log names the seller by it."),
  name: z.string(),
  policy: z.record(z.string(), z.unknown()),
  createdAt: z.iso.datetime(),
});

type Seller = z.infer<typeof sellerSchema>;

const COLUMNS = 'name AS id, coalesce(current_name, name) AS name, policy, iso(created_at) AS "createdAt"';
const NO_SELLER = new Refusal("not_found", "No seller has this name. Its first key creates a seller.");
const UNIQUE_VIOLATION = "23505";

/** Names that differ only in letter case are one seller. */
export const fold = (name: string): string => name.toLowerCase();

export function listSellers(database: Database): Promise<Seller[]> {
  return database.query<Seller>(`SELECT ${COLUMNS} FROM sellers ORDER BY folded`);
}

export async function findSeller(database: Database, name: string): Promise<Seller | Refusal> {
  const [seller] = await database.query<Seller>(`SELECT ${COLUMNS} FROM sellers WHERE folded = $1`, [
    fold(name),
  ]);
  return seller ?? NO_SELLER;
}

/** Everything else holds the seller's id, so it all follows, and only this one row is written. */
export async function renameSeller(
  database: Database,
  name: string,
  newName: string,
): Promise<Seller | Refusal> {
  if (fold(name) === KEYLESS) {
    return new Refusal("invalid_request", "keyless stands for callers without a key, and cannot be renamed.");
  }
  try {
    const [seller] = await database.query<Seller>(
      `UPDATE sellers SET current_name = $2, folded = $3 WHERE folded = $1 RETURNING ${COLUMNS}`,
      [fold(name), newName, fold(newName)],
    );
    return seller ?? NO_SELLER;
  } catch (error) {
    if ((error as { code?: string }).code !== UNIQUE_VIOLATION) throw error;
    return new Refusal("name_taken", `Another seller is named ${quoted(newName)}. Choose another name.`);
  }
}

/** A policy may name the networks that have been served, and the `defined` ones that may be served later. */
async function resolve(database: Database, given: Policy, defined: Network[]): Promise<Policy | Refusal> {
  const unserved = defined.map((each) => ({
    id: each.id,
    names: [each.name, ...each.aliases],
    mode: modeOf(each),
  }));
  return resolvePolicy(given, [...(await knownNetworks(database)), ...unserved]);
}

/** Replaces the whole policy. It creates no seller, so that a mistyped name cannot pass for a limit. */
export async function setPolicy(
  database: Database,
  name: string,
  given: Policy,
  defined: Network[],
): Promise<Seller | Refusal> {
  const policy = await resolve(database, given, defined);
  if (policy instanceof Refusal) return policy;
  const [seller] = await database.query<Seller>(
    `UPDATE sellers SET policy = $2 WHERE folded = $1 RETURNING ${COLUMNS}`,
    [fold(name), JSON.stringify(policy)],
  );
  return seller ?? NO_SELLER;
}

export async function readDefaultPolicy(database: Database): Promise<{ policy: Policy }> {
  const [row] = await database.query<{ policy: Policy }>("SELECT policy FROM default_policy");
  return row ?? { policy: {} };
}

/** A trigger copies it to each seller that is created from now on. */
export async function setDefaultPolicy(
  database: Database,
  given: Policy,
  defined: Network[],
): Promise<{ policy: Policy } | Refusal> {
  const policy = await resolve(database, given, defined);
  if (policy instanceof Refusal) return policy;
  await database.query(
    "INSERT INTO default_policy (policy) VALUES ($1) ON CONFLICT (only_row) DO UPDATE SET policy = excluded.policy",
    [JSON.stringify(policy)],
  );
  return { policy };
}
