import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { parseSignature, serializeCompactSignature, signatureToCompactSignature } from "viem";
import { cancelAuthorization, submitAuthorization } from "../../support/evm/actions.js";
import { newEvmAccount } from "../../support/evm/payment.js";
import type { TestNode } from "../../support/node.js";
import { type Stack, startStack } from "../../support/stack.js";

const CURVE_ORDER = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n;

let stack: Stack;
let node: TestNode;

before(async () => {
  stack = await startStack({ evm: true });
  node = await stack.startNode();
});
after(() => stack.close());

const inSeconds = (seconds: number) => BigInt(Math.floor(Date.now() / 1000) + seconds);

/** Both routes refuse alike, and the refusal costs no gas. */
async function assertRefused(body, reason: string, message: RegExp) {
  const { client, wallets } = stack.evm;
  const balance = await client.getBalance(wallets[0]);
  const [verified, settled] = [await node.post("/verify", body), await node.post("/settle", body)];
  assert.deepEqual(
    [verified.status, verified.body.isValid, verified.body.invalidReason],
    [200, false, reason],
  );
  assert.deepEqual([settled.status, settled.body.success, settled.body.errorReason], [200, false, reason]);
  assert.equal(settled.body.transaction, "");
  assert.match(settled.body.errorMessage, message);
  assert.equal(await client.getBalance(wallets[0]), balance);
}

async function assertPaid({ body, authorization }) {
  assert.equal((await node.post("/verify", body)).body.invalidReason, undefined);
  assert.equal((await node.post("/settle", body)).body.errorReason, undefined);
  assert.equal(await stack.evm.balanceOf(authorization.to), authorization.value);
}

const EVM = "invalid_exact_evm";
const refusals: [string, () => object, string, RegExp][] = [
  [
    "an overpayment",
    () => ({ authorization: { value: 10_001n } }),
    `${EVM}_payload_authorization_value_mismatch`,
    /10001.*10000/,
  ],
  [
    "an underpayment",
    () => ({ authorization: { value: 9999n } }),
    `${EVM}_payload_authorization_value_mismatch`,
    /9999.*10000/,
  ],
  [
    "another recipient",
    () => ({ authorization: { to: newEvmAccount().address } }),
    `${EVM}_payload_recipient_mismatch`,
    /authorization\.to/,
  ],
  [
    "another's signature",
    () => ({ authorization: { from: newEvmAccount().address } }),
    `${EVM}_payload_signature`,
    /signature/,
  ],
  [
    "a signature for another chain",
    () => ({ domain: { chainId: 8453 } }),
    `${EVM}_payload_signature`,
    /base-sepolia/,
  ],
  [
    "an expired payment",
    () => ({ authorization: { validBefore: inSeconds(-1) } }),
    `${EVM}_payload_authorization_valid_before`,
    /expires/,
  ],
  [
    "one about to expire",
    () => ({ authorization: { validBefore: inSeconds(3) } }),
    `${EVM}_payload_authorization_valid_before`,
    /expires/,
  ],
  [
    "one not yet valid",
    () => ({ authorization: { validAfter: inSeconds(120) } }),
    `${EVM}_payload_authorization_valid_after`,
    /validAfter/,
  ],
  ["more than the payer has", () => ({ amount: 50_001n }), "insufficient_funds", /50000.*50001/],
  ["dust", () => ({ amount: 1n }), "amount_below_minimum", /minimum of 100/],
  ["nothing at all", () => ({ amount: 0n }), "amount_below_minimum", /minimum/],
  [
    "an unlisted asset",
    () => ({ requirements: { asset: newEvmAccount().address } }),
    "unsupported_asset",
    /USDC at 0x036C/,
  ],
  [
    "an unserved network",
    () => ({ requirements: { network: "eip155:1" } }),
    "invalid_network",
    /eip155:84532/,
  ],
  ["an unknown scheme", () => ({ requirements: { scheme: "stream" } }), "unsupported_scheme", /"stream"/],
  [
    "a transfer that the token forbids",
    () => ({ payTo: `0x${"0".repeat(40)}` }),
    `${EVM}_transaction_simulation_failed`,
    /zero address/,
  ],
  [
    "a domain name that is not the token's",
    () => ({ domain: { name: "USD Coin" }, requirements: { extra: { name: "USD Coin", version: "2" } } }),
    `${EVM}_token_name_mismatch`,
    /"USD Coin".*"USDC"/,
  ],
  [
    "a domain version that is not the token's",
    () => ({ domain: { version: "1" }, requirements: { extra: { name: "USDC", version: "1" } } }),
    `${EVM}_token_version_mismatch`,
    /"1".*"2"/,
  ],
];
for (const [what, options, reason, message] of refusals) {
  test(`${what} is refused as ${reason}`, async () => {
    const buyer = await stack.evm.buyer(50_000n);
    await assertRefused(stack.evm.pay(buyer, options()).body, reason, message);
    assert.equal(await stack.evm.balanceOf(buyer.address), 50_000n);
  });
}

test("the seller's requirements decide, not the buyer's copy of them", async () => {
  const { body } = stack.evm.pay(await stack.evm.buyer(), { amount: 100n });
  body.paymentRequirements.amount = "10000";
  await assertRefused(body, `${EVM}_payload_authorization_value_mismatch`, /10000/);
});

test("a signature under the token's real domain is paid, whatever extra says", async () => {
  await assertPaid(stack.evm.pay(await stack.evm.buyer(), { requirements: { extra: { name: "USD Coin" } } }));
});

test("a payment that never expires is paid", async () => {
  await assertPaid(
    stack.evm.pay(await stack.evm.buyer(), { authorization: { validBefore: 2n ** 256n - 1n } }),
  );
});

test("a v of 0 or 1, and a compact signature, are normalised and paid", async () => {
  for (const reshape of [
    (signature) => `${signature.slice(0, -2)}0${parseSignature(signature).yParity}`,
    (signature) => serializeCompactSignature(signatureToCompactSignature(parseSignature(signature))),
  ]) {
    const payment = stack.evm.pay(await stack.evm.buyer());
    payment.body.paymentPayload.payload.signature = reshape(payment.signature);
    await assertPaid(payment);
  }
});

test("a high s is refused, as the token would", async () => {
  const { body, signature } = stack.evm.pay(await stack.evm.buyer());
  const { r, s, yParity } = parseSignature(signature);
  body.paymentPayload.payload.signature = `${r}${(CURVE_ORDER - BigInt(s)).toString(16)}${yParity ? "1b" : "1c"}`;
  await assertRefused(body, `${EVM}_payload_signature`, /signature/);
});

test("a nonce that was spent or cancelled before admission is refused", async () => {
  const buyer = await stack.evm.buyer();
  const [spent, cancelled] = [stack.evm.pay(buyer), stack.evm.pay(buyer)];
  await submitAuthorization(stack.evm, spent);
  await cancelAuthorization(stack.evm, buyer, cancelled);
  for (const { body } of [spent, cancelled]) await assertRefused(body, `${EVM}_nonce_already_used`, /nonce/);
});

test("a verdict does not depend on what shared its round trip", async () => {
  const { evm } = stack;
  const [poor, exact] = [await evm.buyer(0n), await evm.buyer(10_000n)];
  // Each is valid alone and not after another, and would fund the poor payer if it were not undone.
  const valid = Array.from({ length: 150 }, () => evm.pay(exact, { payTo: poor.address }));
  const unfunded = Array.from({ length: 150 }, () => evm.pay(poor));
  const forged = valid.map(({ body }) => {
    const payment = evm.pay(exact);
    payment.body.paymentPayload.payload.signature = body.paymentPayload.payload.signature;
    return payment;
  });
  const mixed = valid.flatMap((payment, index) => [payment, unfunded[index], forged[index]]);
  const answers = await Promise.all(mixed.map(({ body }) => node.post("/verify", body)));
  assert.deepEqual(
    answers.map(({ body }) => body.invalidReason),
    valid.flatMap(() => [undefined, "insufficient_funds", "invalid_exact_evm_payload_signature"]),
  );
});

test("a balance is never served stale", async () => {
  const buyer = await stack.evm.buyer(10_000n);
  const { body } = stack.evm.pay(buyer);
  assert.equal((await node.post("/verify", body)).body.isValid, true);
  await submitAuthorization(stack.evm, stack.evm.pay(buyer));
  assert.equal((await node.post("/verify", body)).body.invalidReason, "insufficient_funds");
  await stack.evm.mint([buyer.address], 10_000n);
  assert.equal((await node.post("/verify", body)).body.isValid, true);
});
