// A validator checks by ed25519-dalek's `verify_strict`: S is below the group's order, neither the key nor R has small
// order, and S·B = R + k·A holds exactly, without the cofactor.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { describe, test } from "node:test";
import { bytesToNumberLE, numberToBytesLE } from "@noble/curves/abstract/utils";
import { ED25519_TORSION_SUBGROUP, ed25519 } from "@noble/curves/ed25519";
import { opensslVerifier, sodiumVerifier } from "../../../src/solana/ed25519.js";

const { Point } = ed25519;
const ORDER = Point.Fn.ORDER;
const TORSION = ED25519_TORSION_SUBGROUP.map((hex) => Point.fromHex(hex));
const [SECRET, NONCE] = [0x1234567n << 200n, 0x7654321n << 200n];

const bytesOf = (point) => Buffer.from(point.toBytes());

/** Signs with a point of small order added to the key and to R. With a zero secret or nonce, that point stands alone. */
function sign(text: string, { secret = SECRET, nonce = NONCE, inKey = Point.ZERO, inR = Point.ZERO } = {}) {
  const message = Buffer.from(text);
  const key = bytesOf(Point.BASE.multiplyUnsafe(secret).add(inKey));
  const r = bytesOf(Point.BASE.multiplyUnsafe(nonce).add(inR));
  const k = bytesToNumberLE(createHash("sha512").update(r).update(key).update(message).digest()) % ORDER;
  const signature = Buffer.concat([r, numberToBytesLE((nonce + k * secret) % ORDER, 32)]);
  return { signature, message, key, holdsExactly: inR.add(inKey.multiplyUnsafe(k)).is0() };
}

function signHoldingExactly(options) {
  for (let attempt = 0; ; attempt++) {
    const signed = sign(`attempt ${attempt}`, options);
    if (signed.holdsExactly) return signed;
  }
}

for (const [name, verifier] of Object.entries({ libsodium: sodiumVerifier(), OpenSSL: opensslVerifier() })) {
  describe(name, () => {
    const verify = async ({ signature, message, key }) => verifier(signature, message, key);

    test("takes a signature, and refuses it once any byte of it, the message or the key has changed", async () => {
      const signed = sign("pay 0.01");
      assert.equal(await verify(signed), true);
      for (const part of ["signature", "message", "key"]) {
        for (const at of signed[part].keys()) {
          const changed = Buffer.from(signed[part]);
          changed[at] ^= 1;
          assert.equal(await verify({ ...signed, [part]: changed }), false, `${part} ${at}`);
        }
      }
    });

    test("refuses an S that is not reduced", async () => {
      const signed = sign("pay 0.01");
      signed.signature.set(numberToBytesLE(bytesToNumberLE(signed.signature.subarray(32)) + ORDER, 32), 32);
      assert.equal(await verify(signed), false);
    });

    test("refuses a key or an R of small order, although the equation holds", async () => {
      for (const point of TORSION) {
        assert.equal(await verify(signHoldingExactly({ secret: 0n, inKey: point })), false);
        assert.equal(await verify(signHoldingExactly({ nonce: 0n, inKey: point, inR: point })), false);
      }
    });

    test("takes points of mixed order only if the equation holds without the cofactor", async () => {
      const all = TORSION.flatMap((inKey) => TORSION.map((inR) => sign("pay 0.01", { inKey, inR })));
      assert.equal(new Set(all.map(({ holdsExactly }) => holdsExactly)).size, 2);
      for (const signed of all) assert.equal(await verify(signed), signed.holdsExactly);
    });
  });
}
