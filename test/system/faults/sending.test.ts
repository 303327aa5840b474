import assert from "node:assert/strict";
import { test } from "node:test";
import { createWalletClient, http, keccak256, parseEther, parseGwei, parseTransaction } from "viem";
import { privateKeyToAccount } from "viem/accounts";
import { SEND, swallowSends, useScene } from "../../support/evm/scene.js";
import { faults, onMethod } from "../../support/rpc/proxy.js";
import { waitFor } from "../../support/wait.js";

// Some callers wait while a worker starts, or takes over the jobs of a dead one.
const scene = useScene({ env: { SETTLE_TIMEOUT_MS: "60000" } });
const { assertPaidOnce, sentCount } = scene;

function useWalletElsewhere() {
  const account = privateKeyToAccount(scene.evm.wallets[0].privateKey);
  const wallet = createWalletClient({ account, transport: http(scene.evm.rpcUrl) });
  return wallet.sendTransaction({ to: account.address, chain: null });
}

async function setBaseFee(gwei: string) {
  await scene.evm.client.setNextBlockBaseFeePerGas({ baseFeePerGas: parseGwei(gwei) });
  await scene.mine();
}

test("a wallet that is used elsewhere, before or during a send, carries on", async () => {
  const node = await scene.startNode();
  await useWalletElsewhere();
  await assertPaidOnce(node, await scene.payment());

  const payment = await scene.payment();
  const lift = scene.evm.proxy.intercept(swallowSends());
  const answer = node.post("/settle", payment.body);
  await scene.untilRow(payment, "submitted");
  await useWalletElsewhere();
  lift();
  assert.equal((await answer).body.success, true);
  await scene.assertReceived(payment);
});

test("a gap below the wallet's next nonce is filled with self-transfers", async () => {
  const node = await scene.startNode();
  await assertPaidOnce(node, await scene.payment());
  await scene.stack.sql("UPDATE wallets SET next_nonce = next_nonce + 2");
  const [sent, payment] = [await sentCount(), await scene.payment()];
  assert.equal((await node.post("/settle", payment.body)).body.success, true);
  await scene.assertReceived(payment);
  assert.equal(await sentCount(), sent + 3);
});

test("a transaction that the base fee has left behind is replaced with both fees raised, under the cap", async (t) => {
  t.after(() => setBaseFee("1"));
  const [node, payment] = [
    await scene.startNode({ env: { MAX_FEE_GWEI_BASE_SEPOLIA: "150" } }),
    await scene.payment(),
  ];
  const offers = [];
  scene.evm.proxy.intercept(onMethod(SEND, ({ params }) => void offers.push(parseTransaction(params[0]))));
  const lift = scene.evm.proxy.intercept(swallowSends());
  const answer = node.post("/settle", payment.body);
  await waitFor("the first send", () => offers.length > 0);
  await setBaseFee("100");
  lift();

  const { body } = await answer;
  const [first, mined] = [offers[0], await scene.evm.client.getTransaction({ hash: body.transaction })];
  assert.equal(mined.nonce, first.nonce);
  assert.equal(mined.maxFeePerGas, parseGwei("150"));
  assert.ok(mined.maxPriorityFeePerGas * 10n >= first.maxPriorityFeePerGas * 11n);
  await scene.assertReceived(payment);

  await setBaseFee("400");
  await waitFor("the node to refuse", async () => {
    const verified = await node.post("/verify", scene.evm.pay(await scene.evm.buyer()).body);
    await setBaseFee("400");
    return verified.status === 503 && /above this node's cap/.test(verified.body.invalidMessage);
  });
});

test("every hash tried for a nonce is followed: the first may be mined after its replacement was sent", async () => {
  const { proxy } = scene.evm;
  const [node, payment] = [await scene.startNode(), await scene.payment()];
  await scene.stopMining();
  const answer = node.post("/settle", payment.body);
  const original = await scene.untilPooled();
  proxy.intercept(swallowSends());
  proxy.intercept(
    onMethod(
      "eth_maxPriorityFeePerGas",
      faults.rewrite((tip) => `0x${(BigInt(tip) * 2n).toString(16)}`),
    ),
  );
  await scene.untilRow(payment, (row) => row.transaction_hash !== original);
  await scene.mine();
  assert.equal((await answer).body.transaction, original);
  await scene.assertReceived(payment);
});

test("a payment that expires while its transaction is stuck is never sent again, and frees the nonce", async () => {
  const node = await scene.startNode({ chains: { "base-sepolia": { expiryMarginSeconds: 2 } } });
  const validBefore = BigInt(Math.floor(Date.now() / 1000) + 9);
  const [payment, sent] = [await scene.payment({ authorization: { validBefore } }), await sentCount()];
  const nonce = payment.authorization.nonce.slice(2);
  scene.evm.proxy.intercept(
    onMethod(SEND, ({ params }) =>
      params[0].includes(nonce) ? { result: keccak256(params[0]) } : undefined,
    ),
  );

  assert.equal(
    (await node.post("/settle", payment.body)).body.errorReason,
    "invalid_exact_evm_payload_authorization_valid_before",
  );
  await scene.assertReceived(payment, 0n);
  assert.equal(await sentCount(), sent + 1);
  await assertPaidOnce(node, await scene.payment());
});

test("a full batch to new recipients has gas for every call, under a provider that caps a call's size", async () => {
  const { evm } = scene;
  const api = await scene.startNode({ role: "api" });
  const payments = (await evm.buyers(120)).map((buyer) => evm.pay(buyer));
  evm.proxy.intercept(
    onMethod("eth_call", ({ params }) =>
      params[0].data.length > 60_000 ? { status: 413, body: "too large" } : undefined,
    ),
  );
  const answers = Promise.all(payments.map(({ body }) => api.post("/settle", body)));
  const queued = "SELECT count(*)::int FROM settlements WHERE status = 'queued'";
  await waitFor("the queue to fill", async () => (await scene.stack.sql(queued))[0].count === 120);
  await scene.startNode({ role: "worker" });

  const ids = (await answers).map(({ body }) => body.success && body.extra.settlementId);
  const firstTime = "SELECT count(*)::int FROM settlements WHERE id = ANY ($1) AND strikes = 0";
  assert.deepEqual(await scene.stack.sql(firstTime, [ids]), [{ count: 120 }]);
  for (const payment of payments) await scene.assertReceived(payment);
});

test("a chain without EIP-1559 or Multicall3 gets one legacy transaction per payment", async () => {
  const { evm } = scene;
  evm.proxy.intercept(
    onMethod("eth_getCode", ({ params }) => (params[0].startsWith("0xca11") ? { result: "0x" } : undefined)),
  );
  const node = await scene.startNode({ chains: { "base-sepolia": { fees: { eip1559: false } } } });
  const payments = (await evm.buyers(5)).map((buyer) => evm.pay(buyer));
  for (const { body } of await Promise.all(payments.map((payment) => node.post("/settle", payment.body)))) {
    const { type, to } = await evm.client.getTransaction({ hash: body.transaction });
    assert.deepEqual([type, to], ["legacy", evm.asset.toLowerCase()]);
  }
  for (const payment of payments) await scene.assertReceived(payment);
});

test("a chain's fee quirks are obeyed, and its fees recorded as charged", async () => {
  const { evm } = scene;
  const fees = { minTipGwei: 25, maxFeeGwei: 500, billsGasLimit: true, l1DataInGas: true };
  const node = await scene.startNode({ chains: { "base-sepolia": { fees } } });
  evm.proxy.intercept(
    onMethod(
      "eth_estimateGas",
      faults.rewrite((gas) => `0x${(Number(gas) + 400_000).toString(16)}`),
    ),
  );
  evm.proxy.intercept(
    onMethod(
      "eth_getTransactionReceipt",
      faults.rewrite((receipt) => receipt && { ...receipt, l1Fee: "0x64" }),
    ),
  );
  const payment = await scene.payment();
  const { transaction: hash } = await assertPaidOnce(node, payment);

  const [sent, receipt] = [
    await evm.client.getTransaction({ hash }),
    await evm.client.getTransactionReceipt({ hash }),
  ];
  assert.equal(sent.maxPriorityFeePerGas, parseGwei("25"));
  assert.ok(sent.gas > receipt.gasUsed + 400_000n);
  assert.equal(
    BigInt((await scene.untilRow(payment, () => true)).fee),
    sent.gas * receipt.effectiveGasPrice + 100n,
  );
});

test("with no wallet that can pay, the answer is 503 and nothing is admitted", async (t) => {
  const { client, wallets } = scene.evm;
  const [node, payment] = [await scene.startNode(), await scene.payment()];
  await client.setBalance({ address: wallets[0].address, value: 1n });
  t.after(() => client.setBalance({ address: wallets[0].address, value: parseEther("100") }));
  const { status, body } = await node.post("/settle", payment.body);
  assert.deepEqual([status, body.errorReason], [503, "wallet_unavailable"]);
  assert.deepEqual(
    await scene.stack.sql("SELECT FROM settlements WHERE payer = $1", [payment.buyer.address.toLowerCase()]),
    [],
  );
  assert.equal((await node.get("/ready")).body.networks["eip155:84532"].problem, "no wallet can pay fees");
});

test("a wallet that cannot pay is skipped", async () => {
  const { wallets, client } = scene.evm;
  const node = await scene.startNode({
    env: { EVM_PRIVATE_KEYS: `0x${"11".repeat(32)},${wallets[0].privateKey}` },
  });
  const { transaction: hash } = await assertPaidOnce(node, await scene.payment());
  assert.equal((await client.getTransaction({ hash })).from, wallets[0].address.toLowerCase());
});

test("a batch is kept under the fee that nodes take for one transaction", async () => {
  const { evm } = scene;
  const api = await scene.startNode({ role: "api" });
  const payments = (await evm.buyers(30)).map((buyer) => evm.pay(buyer));
  const answers = Promise.all(payments.map(({ body }) => api.post("/settle", body)));
  for (const payment of payments) await scene.untilRow(payment, "queued");
  // At a tip of 900 gwei, all 30 together would offer more than the one coin that geth allows.
  evm.proxy.intercept(
    onMethod(SEND, ({ params }) => {
      const { gas, maxFeePerGas } = parseTransaction(params[0]);
      return gas * maxFeePerGas > parseEther("1")
        ? { error: { code: -32000, message: "tx fee exceeds the configured cap" } }
        : undefined;
    }),
  );
  await scene.startNode({
    role: "worker",
    chains: { "base-sepolia": { fees: { minTipGwei: 900, maxFeeGwei: 2000 } } },
  });
  assert.deepEqual(
    (await answers).filter(({ body }) => !body.success),
    [],
  );
  for (const payment of payments) await scene.assertReceived(payment);
});
