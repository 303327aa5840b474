// Passes: JWTs that say who has paid for which link, and until when.
import { createLocalJWKSet, decodeJwt, errors, jwtVerify, SignJWT } from "jose";
import type { Database } from "../database/database.js";
import type { Buyer } from "./link.js";
import type { PassKeys } from "./pass-keys.js";

export interface Pass {
  token: string;
  expiresAt: string;
}

export interface Passes {
  /** Its time runs from the delivery: an undelivered pass starts anew, and a delivered one keeps its expiry. */
  issue(link: string, buyer: Buyer, seconds: number): Promise<Pass>;
  /** The longest-lived pass that was delivered to `payer`, signed again with today's key. */
  recover(link: string, payer: string, shownAs: string): Promise<{ pass: Pass; buyer: Buyer } | undefined>;
  /** Whose pass this is, if it is a live one for this link. */
  check(link: string, token: string): Promise<Buyer | undefined>;
}

interface Claims {
  sub: string;
  settlement: string;
  network: string;
}

export function createPasses(database: Database, keys: PassKeys, issuer: () => string): Passes {
  async function sign(link: string, { payer, network, settlementId }: Buyer, expires: Date): Promise<Pass> {
    const key = await keys.signingKey(expires);
    const token = await new SignJWT({ sub: payer, settlement: settlementId, network } satisfies Claims)
      .setProtectedHeader({ alg: "EdDSA", typ: "JWT", kid: key.kid })
      .setIssuer(issuer())
      .setAudience(link)
      .setIssuedAt()
      .setExpirationTime(expires)
      .sign(key);
    return { token, expiresAt: expires.toISOString() };
  }

  return {
    async issue(link, buyer, seconds) {
      const [row] = await database.query<{ expires: Date }>(
        `INSERT INTO link_passes AS p
         SELECT id, link_id, network, payer, to_timestamp(ceil(extract(epoch FROM now())) + $2) FROM settlements WHERE id = $1
         ON CONFLICT (settlement_id) DO UPDATE SET expires_at = CASE
           WHEN (SELECT delivered_at FROM settlements WHERE id = $1) IS NULL THEN excluded.expires_at ELSE p.expires_at END
         RETURNING expires_at AS expires`,
        [buyer.settlementId, seconds],
      );
      return sign(link, buyer, (row as { expires: Date }).expires);
    },

    async recover(link, payer, shownAs) {
      const [row] = await database.query<{ settlementId: string; network: string; expires: Date }>(
        `SELECT settlement_id AS "settlementId", network, expires_at AS expires FROM link_passes p
         WHERE link_id = $1 AND payer = $2 AND expires_at > now()
           AND NOT EXISTS (SELECT FROM settlements WHERE id = p.settlement_id AND delivered_at IS NULL)
         ORDER BY expires_at DESC LIMIT 1`,
        [link, payer],
      );
      if (!row) return undefined;
      const buyer = { payer: shownAs, network: row.network, settlementId: row.settlementId };
      return { pass: await sign(link, buyer, row.expires), buyer };
    },

    async check(link, token) {
      try {
        // Any other bearer token costs no query.
        if (decodeJwt(token).aud !== link) return undefined;
        const published = createLocalJWKSet({ keys: await keys.published() });
        const { payload } = await jwtVerify<Claims>(token, published, {
          audience: link,
          algorithms: ["EdDSA"],
        });
        return { payer: payload.sub, network: payload.network, settlementId: payload.settlement };
      } catch (error) {
        if (error instanceof errors.JOSEError) return undefined;
        throw error;
      }
    },
  };
}
