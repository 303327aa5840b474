// Keys for the stand-in of AWS KMS, and the signatures that they make.
import { createHash, createPrivateKey, createPublicKey, randomBytes, sign } from "node:crypto";
import bs58 from "bs58";
import secp256k1 from "secp256k1";
import { privateKeyToAddress } from "viem/accounts";

export type Family = "evm" | "solana";

const SECP256K1_ORDER = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n;
const ED25519_ORDER = 2n ** 252n + 27742317777372353535851937790883648493n;
const SECP256K1_SPKI = Buffer.from("3056301006072a8648ce3d020106052b8104000a034200", "hex");
const ED25519_PKCS8 = Buffer.from("302e020100300506032b657004220420", "hex");

const toBigInt = (bytes: Uint8Array) => BigInt(`0x${Buffer.from(bytes).toString("hex")}`);
const toBytes = (value: bigint) => Buffer.from(value.toString(16).padStart(64, "0"), "hex");
const sha512 = (...parts: Uint8Array[]) => createHash("sha512").update(Buffer.concat(parts)).digest();

/** RFC 8032, section 5.1.5. */
function expand(seed: Uint8Array) {
  const key = createPrivateKey({ key: Buffer.concat([ED25519_PKCS8, seed]), format: "der", type: "pkcs8" });
  const spki = createPublicKey(key).export({ format: "der", type: "spki" });
  const scalar = (toBigInt(sha512(seed).subarray(0, 32).reverse()) & (2n ** 254n - 8n)) | (2n ** 254n);
  return { key, spki, point: spki.subarray(-32), scalar };
}

function ed25519Key(seed: Uint8Array) {
  const { key, spki, point, scalar } = expand(seed);
  return {
    address: bs58.encode(point),
    spki,
    sign(message: Buffer, { varied = false }) {
      if (!varied) return sign(null, message, key);
      // RFC 8032, section 5.1.6, with a random nonce in place of the derived one.
      const nonce = expand(randomBytes(32));
      const challenge = toBigInt(sha512(nonce.point, point, message).reverse());
      return Buffer.concat([
        nonce.point,
        toBytes((nonce.scalar + challenge * scalar) % ED25519_ORDER).reverse(),
      ]);
    },
  };
}

function secp256k1Key(secret: Buffer) {
  return {
    address: privateKeyToAddress(`0x${secret.toString("hex")}`) as string,
    spki: Buffer.concat([SECP256K1_SPKI, secp256k1.publicKeyCreate(secret, false)]),
    /** In DER. Like KMS, it takes a new nonce each time, and unless told gives a high `s` half of the time. */
    sign(digest: Buffer, { highS = Math.random() < 0.5 }) {
      const { signature } = secp256k1.ecdsaSign(digest, secret, { data: randomBytes(32) });
      if (highS) signature.set(toBytes(SECP256K1_ORDER - toBigInt(signature.subarray(32))), 32);
      return Buffer.from(secp256k1.signatureExport(signature));
    },
  };
}

/** `privateKey` is as the node's settings take it. Without it, the key is new. */
export function createKey(family: Family, privateKey?: string) {
  if (family === "evm")
    return secp256k1Key(privateKey ? Buffer.from(privateKey.slice(2), "hex") : randomBytes(32));
  return ed25519Key(privateKey ? bs58.decode(privateKey).subarray(0, 32) : randomBytes(32));
}
