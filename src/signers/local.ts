// Signs with a key that the process holds.
import { createPrivateKey, type KeyObject, sign } from "node:crypto";
import secp256k1 from "secp256k1";
import { ED25519_HEADER, type KeyPair } from "../config/private-keys.js";
import type { Network } from "../protocol/network.js";
import type { Signer } from "../protocol/signer.js";

export function ed25519Key(seed: Uint8Array): KeyObject {
  return createPrivateKey({ key: Buffer.concat([ED25519_HEADER, seed]), format: "der", type: "pkcs8" });
}

export function localSigner(family: Network["family"], { address, secret }: KeyPair): Signer {
  if (family === "solana") {
    const key = ed25519Key(secret);
    return { address, remote: false, sign: async (message) => sign(null, message, key) };
  }
  return {
    address,
    remote: false,
    async sign(digest) {
      const { signature, recid } = secp256k1.ecdsaSign(digest, secret);
      return Buffer.concat([signature, Uint8Array.of(recid)]);
    },
  };
}
