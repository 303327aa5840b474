// A signer's public key: its address, and the check of each signature that it gives.
import { createPublicKey, verify } from "node:crypto";
import bs58 from "bs58";
import secp256k1 from "secp256k1";
import { evmAddressOf } from "../config/private-keys.js";
import type { Network } from "../protocol/network.js";
import { SignerError } from "../protocol/signer.js";

export interface PublicKey {
  address: string;
  /** The signature in the form that `Signer.sign` gives, if this key made it for this payload. */
  accept(payload: Uint8Array, signature: Uint8Array): Uint8Array | undefined;
}

function secp256k1Key(given: Uint8Array): PublicKey {
  const point = Buffer.from(secp256k1.publicKeyConvert(given, false));
  return {
    address: evmAddressOf(point),
    accept(digest, signature) {
      try {
        const rs =
          signature.length === 64 ? Uint8Array.from(signature) : secp256k1.signatureImport(signature);
        secp256k1.signatureNormalize(rs);
        const id = [0, 1].find((each) => point.equals(secp256k1.ecdsaRecover(rs, each, digest, false)));
        return id === undefined ? undefined : Buffer.concat([rs, Uint8Array.of(id)]);
      } catch {
        return undefined;
      }
    },
  };
}

function ed25519Key(point: Uint8Array): PublicKey {
  const x = Buffer.from(point).toString("base64url");
  const key = createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } });
  return {
    address: bs58.encode(point),
    accept: (message, signature) => (verify(null, message, key, signature) ? signature : undefined),
  };
}

export function readPublicKey(family: Network["family"], point: Uint8Array): PublicKey {
  try {
    return family === "evm" ? secp256k1Key(point) : ed25519Key(point);
  } catch {
    const curve = family === "evm" ? "secp256k1" : "Ed25519";
    throw new SignerError("misconfigured", `its public key is not on ${curve}. Name a key on that curve.`);
  }
}
