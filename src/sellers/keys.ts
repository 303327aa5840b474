import { hash, randomBytes } from "node:crypto";
import { z } from "zod";
import type { Database } from "../database/database.js";
import type { Mode } from "../ledger/networks.js";
import { Refusal } from "../protocol/errors.js";
import { modeSchema, momentSchema } from "./fields.js";
import { fold, newNameSchema } from "./sellers.js";

export const KEY_FORMAT = /^tk_(test|live)_[0-9a-f]{48}$/;
const SCOPES = ["pay", "read", "manage"] as const;
const DAY_SECONDS = 86_400;

export type Scope = (typeof SCOPES)[number];

const scopeSchema = z.enum(SCOPES, "must be pay, read or manage");
const expirySchema = momentSchema.refine((moment) => moment > new Date(), "must be in the future").optional();

export const newKeySchema = z.strictObject({
  seller: newNameSchema.describe("Created if it is new."),
  mode: modeSchema.default("test"),
  scopes: z
    .array(scopeSchema)
    .min(1, "must name at least one scope")
    .default([...SCOPES]),
  expiresAt: expirySchema,
});

export const rotationSchema = z.strictObject({
  overlapSeconds: z
    .int("must be a whole number")
    .min(0)
    .max(365 * DAY_SECONDS)
    .default(DAY_SECONDS)
    .describe("How long the old key goes on working."),
  expiresAt: expirySchema.describe("Of the new key."),
});

export const keySchema = z.object({
  id: z.string(),
  seller: z.string(),
  mode: modeSchema,
  scopes: z.array(scopeSchema),
  hint: z.string(),
  status: z.enum(["active", "expired", "revoked"]),
  createdAt: z.iso.datetime(),
  expiresAt: z.iso.datetime().nullable(),
});

export const issuedKeySchema = keySchema.extend({ key: z.string().describe("Shown only this once.") });

type Key = z.infer<typeof keySchema>;
export type IssuedKey = z.infer<typeof issuedKeySchema>;

const ACTIVE = "revoked_at IS NULL AND coalesce(expires_at > now(), true)";
const columnsWith = (sellerName: string): string => `id, ${sellerName} AS seller, mode, scopes, hint,
  CASE WHEN ${ACTIVE} THEN 'active' WHEN revoked_at IS NULL THEN 'expired' ELSE 'revoked' END AS status,
  iso(created_at) AS "createdAt", iso(expires_at) AS "expiresAt"`;
const COLUMNS = columnsWith("seller_name(seller_id)");

/** A key is 192 random bits, so a fast hash is enough, and its look-up leaks nothing by its timing. */
export const hashKey = (key: string): string => hash("sha256", key);

/** A new key, with its id, hash and hint. */
function mint(mode: Mode): { key: string; stored: [string, string, string] } {
  const key = `tk_${mode}_${randomBytes(24).toString("hex")}`;
  const id = `key_${randomBytes(8).toString("hex")}`;
  return { key, stored: [id, hashKey(key), `tk_${mode}_...${key.slice(-4)}`] };
}

export async function createKey(
  database: Database,
  { seller, mode, scopes, expiresAt }: z.infer<typeof newKeySchema>,
): Promise<IssuedKey> {
  const { key, stored } = mint(mode);
  // `seller_name` would not see a seller that this statement creates.
  const [row] = await database.query<Key>(
    `WITH seller AS (
       INSERT INTO sellers (name, folded) VALUES ($4, $5)
       ON CONFLICT (folded) DO UPDATE SET folded = excluded.folded RETURNING *)
     INSERT INTO api_keys (id, hash, hint, seller_id, mode, scopes, expires_at)
     SELECT $1, $2, $3, name, $6, $7, $8 FROM seller
     RETURNING ${columnsWith("(SELECT coalesce(current_name, name) FROM seller)")}`,
    [...stored, seller, fold(seller), mode, SCOPES.filter((scope) => scopes.includes(scope)), expiresAt],
  );
  return { ...(row as Key), key };
}

export function listKeys(database: Database, seller?: string): Promise<Key[]> {
  return database.query<Key>(
    `SELECT ${COLUMNS} FROM api_keys
     WHERE seller_id IN (SELECT name FROM sellers WHERE folded = coalesce($1, folded)) ORDER BY created_at`,
    [seller && fold(seller)],
  );
}

export async function revokeKey(database: Database, id: string): Promise<Key | Refusal> {
  const [row] = await database.query<Key>(
    `UPDATE api_keys SET revoked_at = coalesce(revoked_at, now()) WHERE id = $1 RETURNING ${COLUMNS}`,
    [id],
  );
  return (
    row ?? new Refusal("not_found", "No key has this id. Ids start with key_, and the key list has them.")
  );
}

/** Issues a key like the old one, and lets the old one expire after the overlap, or sooner if it was due to. */
export async function rotateKey(
  database: Database,
  id: string,
  { overlapSeconds, expiresAt }: z.infer<typeof rotationSchema>,
): Promise<IssuedKey | Refusal> {
  const [old] = await database.query<{ mode: Mode }>("SELECT mode FROM api_keys WHERE id = $1", [id]);
  const { key, stored } = mint(old?.mode ?? "test");
  const [row] = await database.query<Key>(
    `WITH outgoing AS (
       UPDATE api_keys SET expires_at = least(expires_at, now() + make_interval(secs => $5))
       WHERE id = $4 AND ${ACTIVE} RETURNING *)
     INSERT INTO api_keys (id, hash, hint, seller_id, mode, scopes, expires_at)
     SELECT $1, $2, $3, seller_id, mode, scopes, $6 FROM outgoing RETURNING ${COLUMNS}`,
    [...stored, id, overlapSeconds, expiresAt],
  );
  return row ? { ...row, key } : new Refusal("not_found", "No active key has this id. Create a new key.");
}
