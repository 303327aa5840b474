// Keccak, EIP-712 hashes and ECDSA, on faster libraries than viem's because every payment needs them.
import { createKeccak } from "hash-wasm";
import secp256k1 from "secp256k1";
import type { EvmAsset } from "../protocol/network.js";
import type { Signing } from "../protocol/signing.js";
import { type Hex, word } from "./abi.js";
import { recoverKey } from "./signer/recover.js";

const hasher = await createKeccak(256);
const HALF_ORDER = "7fffffffffffffffffffffffffffffff5d576e7357a4501ddfe92f46681b20a0";

const bytesOf = (hex: string): Buffer => Buffer.from(hex.startsWith("0x") ? hex.slice(2) : hex, "hex");

/** Hashes bytes, or hex with or without `0x`. */
export function keccak(input: string | Uint8Array): Hex {
  return `0x${hasher
    .init()
    .update(typeof input === "string" ? bytesOf(input) : input)
    .digest("hex")}`;
}

export function keccakText(text: string): Hex {
  return keccak(Buffer.from(text));
}

export function selector(signature: string): Hex {
  return keccakText(signature).slice(0, 10) as Hex;
}

/** EIP-55. */
export function checksummed(address: string): Hex {
  const hash = keccakText(address.slice(2));
  let result = "0x";
  for (let at = 2; at < 42; at++)
    result += hash.charAt(at) >= "8" ? address.charAt(at).toUpperCase() : address.charAt(at);
  return result as Hex;
}

/** An EIP-712 struct hash, from the hash of its type and its members as words. */
export function hashStruct(typeHash: Hex, ...members: (bigint | number | Hex)[]): Hex {
  return keccak(typeHash + members.map(word).join(""));
}

export function hashTypedData(domainSeparator: Hex, structHash: Hex): Hex {
  return keccak(`1901${word(domainSeparator)}${word(structHash)}`);
}

const DOMAIN = keccakText(
  "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)",
);

const separators = new WeakMap<EvmAsset, Hex>();

/** A token's EIP-712 domain separator, from its chain file. The start-up check compares it with the token's own. */
export function tokenDomain(asset: EvmAsset, chainId: number): Hex {
  let separator = separators.get(asset);
  if (!separator) {
    const { name = "", version = "" } = asset.domain ?? {};
    separator = hashStruct(DOMAIN, keccakText(name), keccakText(version), chainId, asset.address);
    separators.set(asset, separator);
  }
  return separator;
}

/**
 * The signature as tokens want it (65 bytes, `v` of 27 or 28), if a key could have made it. Wallets also
 * give `v` as 0 or 1, or fold it into `s` (EIP-2098). Tokens refuse a high `s`, and so does this.
 */
export function plainForm(signature: Hex): Hex | undefined {
  const r = signature.slice(2, 66);
  let s = signature.slice(66, 130);
  let parity: number;
  if (signature.length === 132) {
    const v = Number.parseInt(signature.slice(130), 16);
    parity = v >= 27 ? v - 27 : v;
  } else if (signature.length === 130) {
    const top = Number.parseInt(s.charAt(0), 16);
    parity = top >> 3;
    s = (top & 7).toString(16) + s.slice(1);
  } else return undefined;
  if (parity > 1 || s > HALF_ORDER) return undefined;
  return `0x${r}${s}${(27 + parity).toString(16)}`;
}

/** The same signature with the lower of its two valid values of `s`. Anything but 65 bytes is left as it is. */
export function withLowS(signature: Hex): Hex {
  const s = signature.slice(66, 130);
  if (signature.length !== 132 || s <= HALF_ORDER) return signature;
  const low = 2n * BigInt(`0x${HALF_ORDER}`) + 1n - BigInt(`0x${s}`);
  const wasOdd = ["01", "1c"].includes(signature.slice(130));
  return low > 0n ? `0x${signature.slice(2, 66)}${word(low)}${wasOdd ? "1b" : "1c"}` : signature;
}

export function addressOfKey(publicKey: string | undefined): Hex | undefined {
  return publicKey === undefined ? undefined : `0x${keccak(publicKey).slice(26)}`;
}

/** The signature's `plainForm`, if `signer`'s own key made it. */
export function plainSignature(digest: Hex, signature: Hex, signer: Hex): Hex | undefined {
  const plain = plainForm(signature);
  return plain && addressOfKey(recoverKey([digest, plain])) === signer ? plain : undefined;
}

export function sign(digest: Hex, secret: Uint8Array): { r: Hex; s: Hex; yParity: number; v: bigint } {
  const { signature, recid } = secp256k1.ecdsaSign(bytesOf(digest), secret);
  const hex = Buffer.from(signature).toString("hex");
  return { r: `0x${hex.slice(0, 64)}`, s: `0x${hex.slice(64)}`, yParity: recid, v: BigInt(27 + recid) };
}

/** Signs with one of the node's keys. Throws `Unavailable` if its signer fails. */
export async function signHash(
  signing: Signing,
  address: string,
  digest: Hex,
): Promise<{ r: Hex; s: Hex; yParity: number }> {
  const hex = Buffer.from(await signing.sign(address, bytesOf(digest))).toString("hex");
  return { r: `0x${hex.slice(0, 64)}`, s: `0x${hex.slice(64, 128)}`, yParity: Number(hex.slice(128)) };
}
