import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import { barePoint } from "../../../src/signers/pkcs11/objects.js";
import { createRemoteSigner } from "../../../src/signers/remote.js";
import { createKey } from "../../support/signers/keys.js";

const key = createKey("solana");
const point = key.spki.subarray(-32);
const signerWith = (sign) =>
  createRemoteSigner(
    { name: "SOLANA_SIGNERS", family: "solana", uri: {} },
    { concurrency: 3, publicKey: async () => point, sign },
  );

test("a back end gets no more calls at once than it allows", async () => {
  let [open, most] = [0, 0];
  const signer = signerWith(async (message) => {
    most = Math.max(most, ++open);
    await nextTurn();
    open--;
    return key.sign(message, {});
  });
  await Promise.all(Array.from({ length: 10 }, () => signer.sign(randomBytes(32))));
  assert.equal(most, 3);
});

test("an empty or short signature is refused, and a library's own error text is not passed on", async () => {
  for (const length of [0, 63]) {
    await assert.rejects(signerWith(async () => randomBytes(length)).sign(randomBytes(32)), {
      kind: "bad_signature",
    });
  }
  await assert.rejects(signerWith(() => Promise.reject(new TypeError("secret"))).sign(randomBytes(32)), {
    kind: "unreachable",
    message: "SOLANA_SIGNERS: the call to the signer failed (TypeError).",
  });
});

test("a token's point is read bare or in either DER wrapper, even if it begins like a wrapper", () => {
  for (const length of [32, 33, 65]) {
    const bare = Buffer.from([4, length - 2, ...randomBytes(length - 2)]);
    for (const header of [[], [4, length], [3, length + 1, 0]]) {
      assert.deepEqual(barePoint(Buffer.from([...header, ...bare])), bare);
    }
  }
});
