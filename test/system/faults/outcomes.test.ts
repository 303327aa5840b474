import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { cancelAuthorization, submitAuthorization } from "../../support/evm/actions.js";
import { useScene } from "../../support/evm/scene.js";
import { faults, onMethod } from "../../support/rpc/proxy.js";
import { waitFor } from "../../support/wait.js";

// Some callers wait while a worker starts, or takes over the jobs of a dead one.
const scene = useScene({ evm: { finalityDepth: 64 }, env: { SETTLE_TIMEOUT_MS: "60000" } });
const impatient = { env: { SETTLE_TIMEOUT_MS: "5000" } };
const isPaid = ({ status }) => status === "settled" || status === "finalized";
const inSeconds = (seconds: number) => BigInt(Math.floor(Date.now() / 1000) + seconds);
const { sentCount } = scene;

test("when the wait ends the answer is pending with the hash, and the retry gets the one success", async () => {
  const [node, payment] = [await scene.startNode(impatient), await scene.payment()];
  await scene.stopMining();
  const { body: pending } = await node.post("/solo/settle", payment.body);
  assert.deepEqual(
    [pending.errorReason, pending.transaction],
    ["settlement_pending", await scene.untilPooled()],
  );
  assert.equal((await node.post("/verify", payment.body)).body.isValid, false);

  await scene.mine();
  await scene.untilRow(payment, isPaid);
  assert.equal((await node.post("/verify", payment.body)).body.isValid, true);
  const { body: paid } = await node.post("/solo/settle", payment.body);
  assert.deepEqual([paid.success, paid.transaction], [true, pending.transaction]);
  assert.equal((await node.post("/settle", payment.body)).body.errorReason, "duplicate_settlement");
  await scene.assertReceived(payment);
});

test("a success whose caller hung up waits for the retry, even past the expiry and through an RPC outage", async () => {
  const node = await scene.startNode({ chains: { "base-sepolia": { expiryMarginSeconds: 2 } } });
  const payment = await scene.payment({ authorization: { validBefore: inSeconds(7) } });
  await scene.stopMining();
  const hangUp = new AbortController();
  const abandoned = assert.rejects(node.post("/settle", payment.body, hangUp));
  await scene.untilPooled();
  hangUp.abort();
  await abandoned;
  await scene.mine();
  await scene.untilRow(payment, isPaid);

  const forged = structuredClone(payment.body);
  forged.paymentPayload.payload.signature = `0x${"11".repeat(64)}1b`;
  assert.equal((await node.post("/settle", forged)).body.errorReason, "duplicate_settlement");

  await waitFor("the expiry", () => inSeconds(0) > payment.authorization.validBefore);
  assert.equal((await node.post("/verify", payment.body)).body.isValid, true);
  scene.evm.proxy.intercept(faults.down());
  assert.equal((await node.post("/settle", payment.body)).body.success, true);
  await scene.assertReceived(payment);
});

test("a payment that is never broadcast is withdrawn at the deadline, stays unsent, and may be asked for again", async () => {
  const [api, payment] = [await scene.startNode({ role: "api", ...impatient }), await scene.payment()];
  const { body } = await api.post("/settle", payment.body);
  assert.deepEqual([body.errorReason, body.transaction], ["settlement_timeout", ""]);

  const worker = await scene.startNode();
  assert.equal((await worker.post("/settle", (await scene.payment()).body)).body.success, true);
  await scene.assertReceived(payment, 0n);
  assert.equal((await worker.post("/settle", payment.body)).body.success, true);
  await scene.assertReceived(payment);
});

test("a block that arrives while a payer's open payments are recounted makes none count twice", async () => {
  const { evm } = scene;
  const [api, buyer] = [await scene.startNode({ role: "api" }), await evm.buyer(150_000n)];
  const open = Array.from({ length: 14 }, () => evm.pay(buyer));
  const answers = Promise.all(open.map(({ body }) => api.post("/settle", body)));
  for (const payment of open) await scene.untilRow(payment, "queued");
  const [first, ...unmined] = open;
  await submitAuthorization(evm, first);

  // This provider takes no call that reads all of their nonces, and one more is mined after the first part.
  let minedBetween: unknown;
  evm.proxy.intercept(
    onMethod("eth_call", async ({ params: [{ data }] }, forward) => {
      const read = unmined.filter(({ authorization }) => data.includes(authorization.nonce.slice(2)));
      if (read.length === unmined.length) return { error: { code: -32600, message: "request too large" } };
      const reply = await forward();
      if (read.length > 0) minedBetween ??= await submitAuthorization(evm, read[0]);
      return reply;
    }),
  );
  const reasonFor = async (amount: bigint) =>
    (await api.post("/verify", evm.pay(buyer, { amount }).body)).body.invalidReason;
  assert.deepEqual([await reasonFor(10_000n), await reasonFor(10_001n)], [undefined, "insufficient_funds"]);
  assert.ok(minedBetween);

  evm.proxy.reset();
  await scene.startNode({ role: "worker" });
  for (const { body } of await answers) assert.equal(body.errorReason, undefined);
});

test("what changes while payments are queued is found before sending, and costs no gas", async () => {
  const { evm } = scene;
  const api = await scene.startNode({ role: "api", chains: { "base-sepolia": { expiryMarginSeconds: 2 } } });
  const [taken, cancelled, diverted, drained] = [
    await scene.payment(),
    await scene.payment(),
    await scene.payment(),
    await scene.payment(),
  ];
  const expiring = await scene.payment({ authorization: { validBefore: inSeconds(10) } });
  const payments = [expiring, taken, cancelled, diverted, drained];
  const answers = Promise.all(payments.map(({ body }) => api.post("/settle", body)));
  for (const payment of payments) await scene.untilRow(payment, "queued");

  const hash = await submitAuthorization(evm, taken);
  await cancelAuthorization(evm, cancelled.buyer, cancelled);
  await submitAuthorization(
    evm,
    evm.pay(diverted.buyer, { authorization: { nonce: diverted.authorization.nonce } }),
  );
  await submitAuthorization(evm, evm.pay(drained.buyer));
  await waitFor("the expiry", () => inSeconds(0) >= expiring.authorization.validBefore);
  // This provider also caps the range of a log search.
  evm.proxy.intercept(({ method, params: [filter] }) =>
    method === "eth_getLogs" && filter.toBlock - filter.fromBlock > 2
      ? { error: { code: -32602, message: "range" } }
      : undefined,
  );
  const sent = await sentCount();
  await scene.startNode({ role: "worker" });

  assert.deepEqual(
    (await answers).map(({ body }) => body.errorReason ?? body.transaction),
    [
      "invalid_exact_evm_payload_authorization_valid_before",
      hash,
      "invalid_exact_evm_nonce_already_used",
      "invalid_exact_evm_nonce_already_used",
      "insufficient_funds",
    ],
  );
  assert.equal(await sentCount(), sent);
  for (const payment of payments) await scene.assertReceived(payment, payment === taken ? 10_000n : 0n);
});

test("in a mined batch each payment is judged by its own logs, and a bad one costs its neighbours nothing", async () => {
  const { evm } = scene;
  const api = await scene.startNode({ role: "api" });
  const payTo = evm.newAddress();
  const payments = (await evm.buyers(6, 10_000n)).map((buyer) => ({ ...evm.pay(buyer, { payTo }), buyer }));
  const answers = Promise.all(payments.map(({ body }) => api.post("/settle", body)));
  for (const payment of payments) await scene.untilRow(payment, "queued");
  await scene.stopMining();
  await scene.startNode({ role: "worker" });
  const batch = await scene.untilPooled();

  const frontRun = await submitAuthorization(evm, payments[1]);
  await submitAuthorization(evm, evm.pay(payments[3].buyer));
  await scene.mine();
  assert.deepEqual(
    (await answers).map(({ body }) => body.errorReason ?? body.transaction),
    [batch, frontRun, batch, "insufficient_funds", batch, batch],
  );
  assert.equal(await evm.balanceOf(payTo), 50_000n);
});

test("a receipt that says success proves nothing without the transfer's logs", async () => {
  const { client, asset } = scene.evm;
  const [node, payment] = [await scene.startNode(), await scene.payment()];
  await scene.stopMining();
  const answer = node.post("/settle", payment.body);
  const hash = await scene.untilPooled();
  const bytecode = await client.getCode({ address: asset });
  scene.evm.proxy.intercept(faults.down());
  await client.setCode({ address: asset, bytecode: "0x00" });
  await scene.mine();
  await client.setCode({ address: asset, bytecode });
  scene.evm.proxy.reset();

  assert.equal((await client.getTransactionReceipt({ hash })).status, "success");
  assert.equal((await answer).body.errorReason, "invalid_exact_evm_transaction_failed");
  await scene.assertReceived(payment, 0n);
});

test("a payment that is mined but not yet recorded is not counted against the balance twice", async () => {
  const { evm } = scene;
  const [node, buyer] = [await scene.startNode(), await evm.buyer(20_000n)];
  const reveal = evm.proxy.intercept(onMethod("eth_getTransactionReceipt", faults.down()));
  const first = node.post("/settle", evm.pay(buyer).body);
  await waitFor("the first transfer", async () => (await evm.balanceOf(buyer.address)) === 10_000n);
  assert.equal((await node.post("/verify", evm.pay(buyer).body)).body.isValid, true);
  assert.equal(
    (await node.post("/verify", evm.pay(buyer, { amount: 10_001n }).body)).body.invalidReason,
    "insufficient_funds",
  );
  reveal();
  assert.equal((await first).body.success, true);
});

test("success waits for the network's confirmations, and finality erases the signed payload", async () => {
  const node = await scene.startNode({ env: { CONFIRMATIONS_BASE_SEPOLIA: "3" } });
  const payment = await scene.payment();
  const answer = node.post("/settle", payment.body);
  await waitFor("the transfer", async () => (await scene.evm.balanceOf(payment.authorization.to)) > 0n);
  await scene.mine();
  assert.equal(await Promise.race([answer, sleep(1000, "waiting")]), "waiting");
  await scene.mine();
  assert.equal((await answer).body.success, true);

  assert.notEqual((await scene.untilRow(payment, "settled")).signed, null);
  await scene.mine(64);
  assert.equal((await scene.untilRow(payment, "finalized")).signed, null);
});

/** Settles a payment, then takes its block out of the chain and runs `instead` on the new branch. */
async function reorgAway(node, payment, instead = async () => {}) {
  const { client, proxy } = scene.evm;
  const id = await client.snapshot();
  assert.equal((await node.post("/settle", payment.body)).body.success, true);
  const heal = proxy.intercept(faults.down());
  await client.revert({ id });
  await instead();
  await scene.mine(2);
  await scene.assertReceived(payment, 0n);
  heal();
}

test("a transfer that a reorg removes is sent again, and earns no second success", async () => {
  const [node, payment] = [await scene.startNode(), await scene.payment()];
  await reorgAway(node, payment);
  const row = await scene.untilRow(payment, (each) => each.reorged && isPaid(each));
  await scene.assertReceived(payment);
  const { gasUsed, effectiveGasPrice } = await scene.evm.client.getTransactionReceipt({
    hash: row.transaction_hash,
  });
  assert.equal(BigInt(row.fee), gasUsed * effectiveGasPrice);
  assert.equal((await node.post("/settle", payment.body)).body.errorReason, "duplicate_settlement");
});

test("a reorg is noticed while the RPC lacks the newest block that we know", async () => {
  const [node, payment, later] = [await scene.startNode(), await scene.payment(), await scene.payment()];
  const { client, proxy } = scene.evm;
  const id = await client.snapshot();
  for (const { body } of [payment, later])
    assert.equal((await node.post("/settle", body)).body.success, true);
  const newest = await client.getBlockNumber({ cacheTime: 0 });
  proxy.intercept(
    onMethod(
      "eth_getBlockByNumber",
      ({ params }) => (params[0] === `0x${newest.toString(16)}` ? { result: null } : undefined),
      2,
    ),
  );
  await client.revert({ id });
  await scene.mine(3);
  for (const each of [payment, later]) {
    await scene.untilRow(each, (row) => row.reorged && isPaid(row));
    await scene.assertReceived(each);
  }
});

test("a reorged transfer that cannot be made again is flagged, and keeps its claim", async () => {
  const [node, payment] = [await scene.startNode(), await scene.payment()];
  await reorgAway(
    node,
    payment,
    async () => void (await submitAuthorization(scene.evm, scene.evm.pay(payment.buyer))),
  );
  const row = await scene.untilRow(payment, "failed");
  assert.deepEqual([row.reorged, row.reason], [true, "insufficient_funds"]);

  await scene.evm.mint([payment.buyer.address], 10_000n);
  assert.equal((await node.post("/settle", payment.body)).body.errorReason, "duplicate_settlement");
  await scene.assertReceived(payment, 0n);
});
