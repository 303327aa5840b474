import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { extractEip2612GasSponsoringInfo, validateEip2612GasSponsoringInfo } from "@x402/extensions";
import fc from "fast-check";
import { getAddress, maxUint256, pad, serializeErc6492Signature, toEventSelector, toHex } from "viem";
import { unwrap } from "../../../src/evm/erc6492.js";
import { aggregate } from "../../../src/evm/multicall.js";
import { permit2 } from "../../../src/evm/schemes/permit2/index.js";
import { upto } from "../../../src/evm/schemes/upto/index.js";
import { evmReasons } from "../../../src/protocol/reasons/evm.js";
import { readRequest } from "../../../src/protocol/wire/request.js";
import { load } from "../../support/config.js";
import { newEvmAccount } from "../../support/evm/payment.js";
import { signPermit2Payment } from "../../support/evm/permit2.js";

const { networks, wallets } = load();
const network = networks.find(({ family }) => family === "evm");
const [asset] = network.assets;
const facilitator = getAddress(wallets.evm[0].address);
const buyer = newEvmAccount();

const bytes = (minLength: number, maxLength = minLength) =>
  fc.uint8Array({ minLength, maxLength, size: "max" }).map((value) => toHex(value));
const uint256 = fc.bigInt(0n, maxUint256);

function read(body) {
  const request = readRequest(body, "settle");
  const { scheme, payTo, amount } = request.requirements;
  const terms = { asset, payTo: payTo.toLowerCase(), amount, network, wallets: wallets.evm };
  return (scheme === "upto" ? upto : permit2).read(request, terms);
}

const callOf = (body) => read(body).call(body.paymentPayload.payload.signature);

test("digests and calls of both schemes agree with viem, with and without a permit", () => {
  const options = fc.record({
    facilitator: fc.constantFrom(facilitator, undefined),
    payTo: bytes(20),
    amount: fc.bigInt(1n, maxUint256),
    nonce: uint256,
    validAfter: uint256,
    deadline: uint256,
    permit: fc.option(fc.record({ nonce: uint256, deadline: uint256 }), { nil: undefined }),
  });
  const property = fc.property(options, uint256, bytes(0, 300), (chosen, part, signature) => {
    // Only the payment's signature may have any length.
    const sign = chosen.permit ? {} : { sign: () => signature };
    const payment = signPermit2Payment({ ...buyer, ...sign }, chosen);
    const actual = chosen.facilitator ? (part % chosen.amount) + 1n : chosen.amount;
    const body = payment.bodyFor(actual);
    const { to, data } = payment.call(actual);
    assert.equal(read(body).digest, payment.digest);
    assert.deepEqual(callOf(body), { to: to.toLowerCase(), data: data.toLowerCase() });
  });
  fc.assert(property, { seed: 2612, numRuns: 200 });
});

test("the permits that these tests send are valid by the official extension", () => {
  const { paymentPayload } = signPermit2Payment(buyer, { permit: true }).body;
  assert.ok(validateEip2612GasSponsoringInfo(extractEip2612GasSponsoringInfo(paymentPayload)));
});

test("a nonce is spent by its own bit of the bitmap and by no other", () => {
  const property = fc.property(uint256, (nonce) => {
    const transfer = { nonce: toHex(nonce, { size: 32 }) };
    const bit = 2n ** (nonce % 256n);
    assert.deepEqual(
      [permit2.isSpent(transfer, bit), permit2.isSpent(transfer, maxUint256 - bit)],
      [true, false],
    );
  });
  fc.assert(property, { seed: 2, numRuns: 300 });
});

test("an ERC-6492 wrapper made by viem comes off, and a broken one stays on", () => {
  const property = fc.property(bytes(20), bytes(1, 200), bytes(0, 200), (address, data, signature) => {
    const wrapped = serializeErc6492Signature({ address, data, signature });
    const deployment = BigInt(address) === 0n ? undefined : { to: address, data };
    assert.deepEqual(unwrap(wrapped), { signature, deployment });
    const broken = `${wrapped.slice(0, 130)}${wrapped.slice(-64)}`;
    assert.deepEqual(unwrap(broken), { signature: broken });
  });
  fc.assert(property, { seed: 6492, numRuns: 200 });
});

test("only the token's last Transfer before the proxy's own event is proof, and only once", () => {
  const payment = signPermit2Payment(buyer);
  const { transfer } = read(payment.body);
  const stranger = newEvmAccount().address.toLowerCase();
  const moved = {
    address: transfer.asset,
    topics: [toEventSelector("Transfer(address,address,uint256)"), pad(transfer.payer), pad(transfer.payTo)],
    data: toHex(transfer.amount, { size: 32 }),
  };
  const settled = { address: callOf(payment.body).to, topics: [toEventSelector("Settled()")] };
  const approval = { ...moved, topics: [toEventSelector("Approval(address,address,uint256)")] };
  const fee = { ...moved, data: toHex(1, { size: 32 }) };
  const failedPermit = {
    ...settled,
    topics: [toEventSelector("EIP2612PermitFailedWithData(address,address,bytes)")],
  };

  for (const [logs, expected] of [
    [[moved, settled], [0]],
    [[moved, approval, { ...fee, address: stranger }, settled], [0]],
    [[moved, moved, settled, settled], [1]],
    [
      [moved, settled, fee, settled, moved, settled],
      [0, 4],
    ],
    [[settled, moved], []],
    [[moved, fee, settled], []],
    [[moved, failedPermit], []],
    [[moved, { ...settled, address: stranger }], []],
    [[{ ...moved, address: stranger }, settled], []],
  ]) {
    const next = permit2.proofs(
      logs.map((log, logIndex) => ({ ...log, logIndex })),
      false,
    );
    const found = logs.flatMap(() => next(transfer)?.logIndex ?? []);
    assert.deepEqual(found, expected);
  }
});

test("a stranger's transaction counts if it makes the call, with or without the permit, and not if it quotes it", () => {
  const terms = { nonce: 0n, payTo: newEvmAccount().address, deadline: 2_000_000_000n };
  const ours = callOf(signPermit2Payment(buyer, { ...terms, permit: true }).body);
  const plain = callOf(signPermit2Payment(buyer, terms).body);
  const other = callOf(signPermit2Payment(buyer, { ...terms, nonce: 1n }).body);
  const quoting = callOf(
    signPermit2Payment({ ...buyer, sign: () => ours.data }, { ...terms, nonce: 1n }).body,
  );
  const batch = (call) => aggregate([{ ...call, mayFail: true }]);
  const tokens = [asset.address];
  const isMade = ({ to, data }, transfers = 1) =>
    permit2.isMadeBy(ours, { to, input: data }, { transfers, tokens });
  assert.deepEqual(
    [ours, plain, batch(plain), other, batch(other), quoting].map((call) => isMade(call)),
    [true, true, true, false, false, false],
  );

  const tolerant = (...calls) => aggregate(calls.map((call) => ({ ...call, mayFail: true })));
  const elsewhere = { to: asset.address, data: "0x1234" };
  const unlisted = signPermit2Payment(buyer, { asset: newEvmAccount().address }).call();
  const dearer = callOf(signPermit2Payment(buyer, { ...terms, nonce: 2n, amount: 10_001n }).body);
  assert.equal(isMade({ ...batch(other), data: batch(other).data + plain.data.slice(2) }), false);
  assert.equal(isMade(batch({ to: asset.address, data: plain.data })), false);
  assert.equal(isMade({ ...plain, to: asset.address }), false);
  assert.equal(isMade(tolerant(plain, dearer)), true);
  assert.deepEqual([isMade(tolerant(plain, other), 1), isMade(tolerant(plain, other), 2)], [false, true]);
  assert.equal(isMade(tolerant(plain, elsewhere)), false);
  assert.equal(isMade(tolerant(plain, unlisted)), false);
  assert.equal(
    isMade(
      aggregate([
        { ...elsewhere, mayFail: true },
        { ...plain, mayFail: false },
      ]),
    ),
    true,
  );
});

test("the manual explains every EVM reason", () => {
  const page = readFileSync(new URL("../../../docs/reference/payments.md", import.meta.url), "utf8");
  assert.deepEqual(
    Object.keys(evmReasons).filter((reason) => !page.includes(`| \`${reason}\``)),
    [],
  );
});
