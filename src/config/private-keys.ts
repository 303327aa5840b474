import { createPrivateKey, createPublicKey } from "node:crypto";
import bs58 from "bs58";
import { createKeccak } from "hash-wasm";
import secp256k1 from "secp256k1";
import { SetupError } from "../protocol/errors.js";
import { readTextFile } from "./text-file.js";
import { listOf } from "./values.js";

export interface KeyPair {
  address: string;
  secret: Uint8Array;
}

const keccak = await createKeccak(256);

/** The PKCS #8 header of an Ed25519 seed (RFC 8410). */
export const ED25519_HEADER = Buffer.from("302e020100300506032b657004220420", "hex");
/** A JSON array or a quoted path is one entry, whatever commas and spaces it holds. */
const SOLANA_ENTRY = /\[[^[\]]*\]|"[^"]*[\\/][^"]*"|'[^']*[\\/][^']*'|[^\s,[\]]*[\\/.][^,\n]*|[^\s,[\]]+/g;
const SOLANA_FORMS = "64 bytes in base58 or as a JSON array, or the path of a keypair file";

/** `point` is an uncompressed public key, of 65 bytes. */
export function evmAddressOf(point: Uint8Array): string {
  return `0x${keccak.init().update(point.subarray(1)).digest("hex").slice(-40)}`;
}

function evmKey(text: string): KeyPair {
  const hex = text.replace(/^0x/i, "");
  if (!/^[0-9a-f]{64}$/i.test(hex)) {
    throw new SetupError("must be a private key of 64 hex digits, with or without 0x");
  }
  const secret = Uint8Array.from(Buffer.from(hex, "hex"));
  if (!secp256k1.privateKeyVerify(secret)) {
    throw new SetupError("is outside the range of secp256k1 keys; use a key that a wallet generated");
  }
  return { address: evmAddressOf(secp256k1.publicKeyCreate(secret, false)), secret };
}

function bytesOfArray(text: string): Uint8Array | undefined {
  const numbers = text
    .slice(1, -1)
    .trim()
    .split(/\s*,\s*/);
  const valid = numbers.every((number) => /^\d+$/.test(number) && Number(number) < 256);
  return valid ? Uint8Array.from(numbers, Number) : undefined;
}

function solanaKey(text: string): KeyPair {
  const bytes = text.startsWith("[") ? bytesOfArray(text) : bs58.decodeUnsafe(text);
  // 32 bytes could be a seed, but so could a pasted address, and anyone could spend from that wallet.
  if (bytes?.length === 32) throw new SetupError(`is an address or half a keypair; give ${SOLANA_FORMS}`);
  if (bytes?.length !== 64) throw new SetupError(`must be a Solana keypair: ${SOLANA_FORMS}`);
  const secret = bytes.slice(0, 32);
  const key = createPrivateKey({
    key: Buffer.concat([ED25519_HEADER, secret]),
    format: "der",
    type: "pkcs8",
  });
  const publicKey = createPublicKey(key).export({ format: "der", type: "spki" }).subarray(-32);
  if (!publicKey.equals(bytes.subarray(32))) {
    throw new SetupError("has a public half that does not belong to its secret half; export the key again");
  }
  return { address: bs58.encode(publicKey), secret };
}

function solanaKeyOrFile(text: string): KeyPair[] {
  if (!/[\\/.]/.test(text) || text.startsWith("[")) return [solanaKey(text)];
  const content = readTextFile(text, "names a keypair file that");
  try {
    return listOf(solanaKey, SOLANA_ENTRY)(content);
  } catch (error) {
    if (!(error instanceof SetupError)) throw error;
    throw new SetupError(
      "names a file that is not a valid keypair; `solana-keygen new` writes one, as a JSON array of 64 numbers",
    );
  }
}

export const evmKeys = listOf(evmKey);

export function solanaKeys(text: string): KeyPair[] {
  return listOf(solanaKeyOrFile, SOLANA_ENTRY)(text).flat();
}
