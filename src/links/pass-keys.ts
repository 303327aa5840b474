// The Ed25519 keys that sign passes. They are in the database, so all replicas share them and a rotation is instant.
import { generateKeyPairSync, randomBytes } from "node:crypto";
import type { JWK } from "jose";
import { coalesce } from "../async/coalesce.js";
import type { Database } from "../database/database.js";

export interface PassKeys {
  /** The public keys under which a live pass may be signed, or the next one will be. */
  published(): Promise<JWK[]>;
  /** The private key that signs now. It stays published until `until`, whatever is rotated. */
  signingKey(until: Date): Promise<JWK>;
  /** With `revoke`, every pass so far stops working, and its buyer gets it again by signing in. */
  rotate(revoke: boolean): Promise<void>;
}

const SHARED = { size: Number.POSITIVE_INFINITY, concurrency: 1 };

const newKey = (): JWK => ({
  ...generateKeyPairSync("ed25519").privateKey.export({ format: "jwk" }),
  kid: randomBytes(12).toString("base64url"),
  alg: "EdDSA",
  use: "sig",
});

/** Makes the first keys, if there are none. */
export async function openPassKeys(database: Database): Promise<PassKeys> {
  async function renew(action: "start" | "rotate" | "revoke"): Promise<void> {
    await database.query("SELECT renew_pass_keys($1, $2)", [action, JSON.stringify([newKey(), newKey()])]);
  }
  await renew("start");

  return {
    published: coalesce<void, JWK[]>(async (callers) => {
      const rows = await database.query<{ key: JWK }>(
        "SELECT jwk - 'd' AS key FROM pass_keys WHERE NOT retired OR needed_until > now() ORDER BY retired, place",
      );
      const keys = rows.map(({ key }) => key);
      return callers.map(() => keys);
    }, SHARED),

    signingKey: coalesce<Date, JWK>(async (untils) => {
      const latest = new Date(Math.max(...untils.map(Number)));
      for (;;) {
        const [row] = await database.query<{ jwk: JWK }>(
          `UPDATE pass_keys SET needed_until = greatest(needed_until, $1)
           WHERE place = (SELECT min(place) FROM pass_keys WHERE NOT retired) RETURNING jwk`,
          [latest],
        );
        if (row) return untils.map(() => row.jwk);
        // The key was revoked while this statement waited for it.
        await renew("start");
      }
    }, SHARED),

    rotate: (revoke) => renew(revoke ? "revoke" : "rotate"),
  };
}
