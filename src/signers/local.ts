// Signs with a key that the process holds.
import { createPrivateKey, sign } from "node:crypto";
import secp256k1 from "secp256k1";
import { ED25519_HEADER, type KeyPair } from "../config/private-keys.js";
import type { Network } from "../protocol/network.js";
import type { Signer } from "../protocol/signer.js";

export function localSigner(family: Network["family"], { address, secret }: KeyPair): Signer {
  if (family === "solana") {
    const der = Buffer.concat([ED25519_HEADER, secret]);
    const key = createPrivateKey({ key: der, format: "der", type: "pkcs8" });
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
