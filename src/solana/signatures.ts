import { createPublicKey, type KeyObject, verify } from "node:crypto";
import { promisify } from "node:util";
import bs58 from "bs58";
import { LRUCache } from "lru-cache";
import type { Transaction } from "./transaction.js";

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

/** With a callback, Node verifies on its thread pool. On the main thread it would be a third of a `/verify`. */
const verifyInPool = promisify(verify);
const publicKeys = new LRUCache<string, KeyObject>({ max: 5000 });

function hasSmallOrder(point: Uint8Array): boolean {
  const y = Buffer.from(point);
  y.writeUInt8(y.readUInt8(31) & 0x7f, 31);
  return SMALL_ORDER.has(y.toString("hex"));
}

function publicKeyOf(address: string): KeyObject | undefined {
  let key = publicKeys.get(address);
  if (key) return key;
  const point = Buffer.from(bs58.decode(address));
  if (hasSmallOrder(point)) return undefined;
  key = createPublicKey({
    format: "jwk",
    key: { kty: "OKP", crv: "Ed25519", x: point.toString("base64url") },
  });
  publicKeys.set(address, key);
  return key;
}

/** The first signer after the fee payer whose signature a validator would reject. */
export async function findBadSigner({ keys, signatures, message }: Transaction): Promise<string | undefined> {
  for (const [index, address] of keys.entries()) {
    const signature = signatures[index];
    if (index === 0 || !signature) continue;
    const key = publicKeyOf(address);
    if (!key || hasSmallOrder(signature.subarray(0, 32))) return address;
    if (!(await verifyInPool(null, message, key, signature))) return address;
  }
  return undefined;
}

/** Whether `hash` is the fee payer's signature of this transaction, and so one of the ids that it can have. */
export async function isHashOf({ feePayer, message }: Transaction, hash: string): Promise<boolean> {
  const key = publicKeyOf(feePayer);
  return key !== undefined && verifyInPool(null, message, key, bs58.decode(hash));
}

/**
 * The transaction with the fee payer's signature, which is also its hash. A remote signer may give another signature
 * each time, so these bytes may be sent only once the ledger has stored them.
 */
export function withFeePayerSignature(
  { bytes }: Transaction,
  signature: Uint8Array,
): { hash: string; raw: Buffer } {
  const raw = Buffer.from(bytes);
  raw.set(signature, 1);
  return { hash: bs58.encode(signature), raw };
}
