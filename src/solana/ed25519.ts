// Checks an Ed25519 signature as a validator does, on libsodium if it loads, and otherwise on Node's OpenSSL.
import { createPublicKey, type KeyObject, verify } from "node:crypto";
import { createRequire } from "node:module";
import { promisify } from "node:util";
import { LRUCache } from "lru-cache";

/** A signature has 64 bytes, and a key 32. */
type Verifier = (signature: Buffer, message: Buffer, key: Buffer) => boolean | Promise<boolean>;

/**
 * The y coordinates of the points of small order, for which anyone can forge a signature. OpenSSL accepts
 * them and validators do not, so such a payment would verify and never land.
 */
const SMALL_ORDER = new Set([
  "00".repeat(32),
  `01${"00".repeat(31)}`,
  "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05",
  "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a",
  ...["ec", "ed", "ee"].map((low) => `${low}${"ff".repeat(30)}7f`),
]);

function hasSmallOrder(point: Buffer): boolean {
  const y = Buffer.from(point);
  y.writeUInt8(y.readUInt8(31) & 0x7f, 31);
  return SMALL_ORDER.has(y.toString("hex"));
}

export function opensslVerifier(): Verifier {
  // With a callback, Node verifies on its thread pool. On the main thread it would be a third of a `/verify`.
  const verifyInPool = promisify(verify);
  const keys = new LRUCache<string, KeyObject>({
    max: 5000,
    memoMethod: (x) => createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } }),
  });
  return (signature, message, key) =>
    !hasSmallOrder(key) &&
    !hasSmallOrder(signature.subarray(0, 32)) &&
    verifyInPool(null, message, keys.memo(key.toString("base64url")), signature);
}

/**
 * Takes under half of OpenSSL's time, and refuses points of small order by itself. Undefined if the optional package
 * is not installed, or has no binary for this machine. Its version is pinned, because some builds of libsodium multiply
 * by the cofactor, and so accept signatures that validators refuse.
 */
export function sodiumVerifier(): Verifier | undefined {
  try {
    return createRequire(import.meta.url)("sodium-native").crypto_sign_verify_detached;
  } catch {
    return undefined;
  }
}

let chosen: Verifier | undefined;

export const verifyEd25519: Verifier = (signature, message, key) => {
  chosen ??= sodiumVerifier() ?? opensslVerifier();
  return chosen(signature, message, key);
};
