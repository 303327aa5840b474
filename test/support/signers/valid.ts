import assert from "node:assert/strict";
import { createPublicKey, randomBytes, verify } from "node:crypto";
import bs58 from "bs58";
import { recoverAddress } from "viem";
import type { Signer } from "../../../src/protocol/signer.js";

const HALF_ORDER = Buffer.from("7fffffffffffffffffffffffffffffff5d576e7357a4501ddfe92f46681b20a0", "hex");

/** Has it sign something new, and checks the signature as the address's chain would. */
export async function assertSigns(signer: Signer, address: string) {
  const isEvm = address.startsWith("0x");
  assert.equal(signer.address, isEvm ? address.toLowerCase() : address);
  const payload = randomBytes(isEvm ? 32 : 1200);
  const signature = Buffer.from(await signer.sign(payload));
  if (isEvm) {
    assert.ok(signature.subarray(32, 64).compare(HALF_ORDER) <= 0 && signature[64] <= 1);
    assert.equal(await recoverAddress({ hash: payload, signature }), address);
  } else {
    const x = Buffer.from(bs58.decode(address)).toString("base64url");
    assert.ok(
      verify(
        null,
        payload,
        createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } }),
        signature,
      ),
    );
  }
}
