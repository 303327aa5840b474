// The `sign-in-with-x` extension, by which a buyer proves its address. A challenge is stored only once it is answered.
import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import type { Database } from "../database/database.js";
import type { Fields } from "../protocol/payment.js";
import type { Link } from "./link.js";

type Sdk = typeof import("@x402/extensions/sign-in-with-x");

const LIFETIME_MS = 300_000;
/** The SDK refuses a challenge from the future, and the next replica's clock may be behind this one's. */
const CLOCK_SLACK_MS = 5000;
const SALT_LENGTH = 32;

/** Slow to load, and most nodes never need it. */
const loadSdk = (): Promise<Sdk> => import("@x402/extensions/sign-in-with-x");

/** The nonce itself shows that a node issued it, for this link and at this time. */
function nonceOf({ secret }: Link, salt: string, issuedAt: string): string {
  return salt + createHmac("sha256", secret).update(`${salt} ${issuedAt}`).digest("hex").slice(0, 32);
}

/** The extension, for a 402. */
export async function challengeFor(link: Link, url: string): Promise<Fields> {
  const { SIGN_IN_WITH_X, buildSIWxSchema } = await loadSdk();
  const issued = Date.now() - CLOCK_SLACK_MS;
  const issuedAt = new Date(issued).toISOString();
  const networks = [...new Set(link.accepts.map(({ network }) => network))];
  return {
    [SIGN_IN_WITH_X]: {
      info: {
        domain: new URL(url).host,
        uri: url,
        version: "1",
        statement: "Sign in to get back a pass that you have paid for. This costs nothing.",
        nonce: nonceOf(link, randomBytes(SALT_LENGTH / 2).toString("hex"), issuedAt),
        issuedAt,
        expirationTime: new Date(issued + LIFETIME_MS).toISOString(),
        resources: [url],
      },
      supportedChains: networks.map((chainId) => ({
        chainId,
        type: chainId.startsWith("solana:") ? "ed25519" : "eip191",
      })),
      schema: buildSIWxSchema(),
    },
  };
}

/** Who has signed a live challenge of this link, if anybody. It makes no RPC call, so only a plain account can. */
export async function signerOf(
  link: Link,
  url: string,
  header: string,
): Promise<{ address: string; nonce: string } | undefined> {
  const { parseSIWxHeader, validateSIWxMessage, verifySIWxSignature } = await loadSdk();
  try {
    const proof = parseSIWxHeader(header);
    const { nonce, issuedAt, address } = proof;
    const expected = nonceOf(link, nonce.slice(0, SALT_LENGTH), issuedAt);
    const isValid =
      timingSafeEqual(Buffer.from(nonce), Buffer.from(expected)) &&
      (await validateSIWxMessage(proof, new URL(url), { maxAge: LIFETIME_MS })).isValid &&
      (await verifySIWxSignature(proof)).isValid;
    return isValid ? { address, nonce } : undefined;
  } catch {
    // Each of these throws on malformed input.
    return undefined;
  }
}

/** False if the challenge has been answered before, on any replica. */
export async function useChallenge(database: Database, nonce: string): Promise<boolean> {
  const sql = "INSERT INTO used_challenges (nonce) VALUES ($1) ON CONFLICT DO NOTHING RETURNING 1";
  return (await database.query(sql, [nonce])).length > 0;
}
