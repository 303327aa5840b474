import assert from "node:assert/strict";
import type { Json } from "./http.js";
import type { TestNode } from "./node.js";

/** Settles a payment and expects the success. Gives the answer's body. */
export async function assertPaid(node: TestNode, body: Json) {
  const answer = await node.post("/settle", body);
  assert.equal(answer.body.success, true, answer.text);
  return answer.body;
}

/** Expects /verify and /settle to refuse alike, with a message that contains `mention`. */
export async function assertRefused(node: TestNode, body: Json, reason: string, mention = "", status = 200) {
  const verified = await node.post("/verify", body);
  assert.deepEqual(
    [verified.status, verified.body.isValid, verified.body.invalidReason],
    [status, false, reason],
    verified.text,
  );
  assert.ok(verified.body.invalidMessage.includes(mention), verified.text);
  const settled = await node.post("/settle", body);
  assert.deepEqual(
    [settled.status, settled.body.success, settled.body.errorReason],
    [status, false, reason],
    settled.text,
  );
}
