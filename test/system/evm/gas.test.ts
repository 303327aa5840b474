import assert from "node:assert/strict";
import { test } from "node:test";
import { keccak256, parseEther, parseGwei, parseTransaction, size, toHex } from "viem";
import { watchFees } from "../../support/evm/fees.js";
import { megaEthGas } from "../../support/evm/megaeth.js";
import { SEND, useScene } from "../../support/evm/scene.js";
import type { Interceptor } from "../../support/rpc/interceptor.js";
import { faults, onMethod } from "../../support/rpc/proxy.js";
import { waitFor } from "../../support/wait.js";

const scene = useScene();
const ESTIMATE = "eth_estimateGas";

const isPayment = ({ params }) => params[0].to === scene.evm.asset.toLowerCase();
const addGas = (extra: (call) => number) =>
  onMethod(
    ESTIMATE,
    faults.rewrite((gas, call) => toHex(Number(gas) + extra(call))),
  );

/** An API node and a worker. `pay` queues its payments before the worker sees any, and gives their transactions. */
async function startNodes(chainFile = {}) {
  const { evm, stack } = scene;
  const chains = { "base-sepolia": chainFile };
  const [api, worker] = await Promise.all(["api", "worker"].map((role) => scene.startNode({ role, chains })));
  async function pay(count: number) {
    const payments = (await evm.buyers(count)).map((buyer) => evm.pay(buyer));
    const [assertBooked, sent] = [await watchFees(stack), await scene.sentCount()];
    worker.signal("SIGSTOP");
    let answered = 0;
    const settling = Promise.all(
      payments.map(({ body }) => api.post("/settle", body).finally(() => answered++)),
    );
    const queued = async () => (await stack.sql("SELECT FROM settlements WHERE status = 'queued'")).length;
    await waitFor("the admissions", async () => answered + (await queued()) === count);
    worker.signal("SIGCONT");

    const answers = (await settling).map(({ body }) => body);
    assert.deepEqual(answers.map(({ errorMessage }) => errorMessage).filter(Boolean), []);
    await Promise.all(payments.map((payment) => scene.assertReceived(payment)));
    const hashes = [...new Set(answers.map(({ transaction }) => transaction))];
    assert.equal(await scene.sentCount(), sent + hashes.length);
    await assertBooked();
    return Promise.all(hashes.map((hash) => evm.client.getTransaction({ hash })));
  }
  return { api, worker, pay };
}

async function lastFeeEstimate() {
  const [row] = await scene.stack.sql(
    "SELECT fee_estimate FROM settlements ORDER BY created_at DESC LIMIT 1",
  );
  return BigInt(row.fee_estimate);
}

test("every call names its gas, a full batch fits one, and Ethereum's rules need no estimate for it", async () => {
  const { proxy } = scene.evm;
  const named: number[] = [];
  proxy.intercept(({ method, params }) => {
    if (method === "eth_call" || method === ESTIMATE) named.push(Number(params[0].gas));
    return undefined;
  });
  const { pay, api, worker } = await startNodes();
  await pay(1);
  const estimates = proxy.count(ESTIMATE);
  // As many as the cap on a call's size allows.
  assert.equal((await pay(93)).length, 1);
  assert.equal(proxy.count(ESTIMATE), estimates);
  assert.equal(Math.max(...named), 8_000_000);
  assert.doesNotMatch(api.output() + worker.output(), /gas figures corrected/);

  const buyer = await scene.evm.buyer(10_000n);
  const now = BigInt(Math.floor(Date.now() / 1000));
  const brief = scene.evm.pay(buyer, { authorization: { validAfter: now + 4n, validBefore: now + 10n } });
  const { body } = await api.post("/settle", brief.body);
  assert.equal(body.errorReason, "invalid_exact_evm_payload_authorization_valid_before");
  assert.match(body.errorMessage, /must last 6 seconds from its start/);
});

test("a provider's lower cap on gas, refused or silent, makes batches smaller and refuses no payment", async () => {
  let silent = false;
  scene.evm.proxy.intercept(({ method, params: [call, ...rest] }, forward) => {
    if (method !== "eth_call") return undefined;
    if (silent) return forward({ method, params: [{ ...call, gas: toHex(700_000) }, ...rest] });
    const message = "user-specified gas exceeds provider limit";
    return Number(call.gas) > 2_500_000 ? { error: { code: -32603, message } } : undefined;
  });
  const { pay, api } = await startNodes();
  assert.equal((await pay(40)).length, 2);
  silent = true;
  assert.ok((await pay(20)).length > 2);
  const { body } = await api.post("/verify", scene.evm.pay(await scene.evm.buyer(0n)).body);
  assert.equal(body.invalidReason, "insufficient_funds");
});

test("at MegaETH's prices no transaction lacks gas, and a fee estimate covers the gas limit", async () => {
  const { interceptor, starved } = megaEthGas(scene.evm);
  scene.evm.proxy.intercept(interceptor);
  const { pay, api } = await startNodes();
  const [lone] = await pay(1);
  assert.equal((await lastFeeEstimate()) % lone.gas, 0n);
  assert.match(api.output(), /"base":60000,"dataByte":17[67],"floorByte":440,"floorZeroByte":110/);
  assert.ok((await pay(30)).length <= 6);
  assert.deepEqual(starved, []);
});

test("one odd estimate, at start or of a payment, changes no gas limit", async () => {
  const seen = new Set<string>();
  scene.evm.proxy.intercept(
    addGas((call) => {
      const kind = isPayment(call) ? "payment" : call.params[0].data === "0x" && "transfer";
      return !kind || seen.has(kind) || !seen.add(kind) ? 0 : 700_000;
    }),
  );
  const { pay, api, worker } = await startNodes();
  const [{ gas }] = await pay(1);
  assert.equal(seen.size, 2);
  assert.ok(gas < 150_000n);
  assert.doesNotMatch(api.output() + worker.output(), /gas figures corrected/);
});

test("when a fork makes a transaction run dry, the figures are corrected before the next is sent", async () => {
  const { client, proxy, asset } = scene.evm;
  const { pay, api } = await startNodes();
  await pay(1);

  proxy.intercept(addGas((call) => (isPayment(call) ? 200_000 : 0)));
  const code = await client.getCode({ address: asset });
  const runDry: Interceptor = async ({ params: [raw] }, forward) => {
    if (parseTransaction(raw).gas > 280_000n) return undefined;
    await client.setCode({ address: asset, bytecode: "0xfe" });
    const reply = await forward();
    await client.waitForTransactionReceipt({ hash: keccak256(raw) });
    await client.setCode({ address: asset, bytecode: code });
    return reply;
  };
  let sending: unknown;
  proxy.intercept(async (call, forward) => {
    if (call.method !== SEND) return void (await sending);
    sending = runDry(call, forward);
    return sending;
  });
  const [first, sent] = [await scene.payment(), await scene.sentCount()];
  const { body } = await api.post("/settle", first.body);
  await scene.assertReceived(first, body.success ? 10_000n : 0n);
  assert.equal(await scene.sentCount(), sent + (body.success ? 2 : 1));
  const [{ gas }] = await pay(1);
  assert.ok(gas > 300_000n);
});

test("an RPC without eth_estimateGas still carries plain payments", async () => {
  scene.evm.proxy.intercept(onMethod("eth_estimateGas", faults.error("the method does not exist", -32601)));
  await scene.assertPaidOnce(await scene.startNode(), await scene.payment());
});

test("where no payment fits the gas cap nothing is sent, and the node says why until that ends", async () => {
  const lift = scene.evm.proxy.intercept(addGas(() => 1_000_000));
  const [node, doctor] = await Promise.all([scene.startNode({ ready: false }), scene.stack.run(["doctor"])]);
  const why = /a payment takes about \d+ gas there, and limits.gasPerPayment is 1000000/;
  await node.until("the reason", () => why.test(node.output()));
  const [payment, sent] = [await scene.payment(), await scene.sentCount()];
  assert.equal((await node.post("/settle", payment.body)).status, 503);
  const ready = await node.get("/ready");
  assert.equal(ready.status, 503);
  assert.match(ready.text, why);
  assert.equal(await scene.sentCount(), sent);
  assert.equal(doctor.code, 1);
  assert.match(doctor.output, why);

  lift();
  await node.until("readiness", async () => (await node.get("/ready")).status === 200);
  await scene.assertPaidOnce(node, payment);
});

test("Arbitrum's L1 gas is in the gas limit and in the fee estimate, and receipts may lack their price", async () => {
  const { proxy } = scene.evm;
  proxy.intercept(addGas(({ params }) => 50_000 + 500 * size(params[0].data)));
  const withoutPrice = faults.rewrite((receipt) => receipt && { ...receipt, effectiveGasPrice: undefined });
  proxy.intercept(onMethod("eth_getTransactionReceipt", withoutPrice));
  await scene.evm.client.setNextBlockBaseFeePerGas({ baseFeePerGas: parseGwei("3") });
  await scene.mine();
  const { pay } = await startNodes({ fees: { l1DataInGas: true } });
  const [{ gas, input, maxFeePerGas }] = await pay(1);
  const l1Gas = BigInt(50_000 + 500 * size(input));
  assert.ok(gas > l1Gas + 90_000n && gas < 2n * l1Gas + 90_000n, `${gas}`);
  assert.ok((await lastFeeEstimate()) >= gas * maxFeePerGas);
});

test("at Monad's price a batch is as large as the chain's fee cap allows, and its gas limit is booked", async () => {
  const { client, proxy, wallets } = scene.evm;
  await client.setBalance({ address: wallets[0].address, value: parseEther("1000") });
  const baseFeePerGas = [toHex(parseGwei("100")), toHex(parseGwei("100"))];
  proxy.intercept(
    onMethod(
      "eth_feeHistory",
      faults.rewrite((history) => ({ ...history, baseFeePerGas })),
    ),
  );
  // Monad refunds no unused gas.
  const charged = new Map<string, Promise<void>>();
  async function chargeUnused({ transactionHash: hash, from: address, gasUsed, effectiveGasPrice }) {
    const unused = (await client.getTransaction({ hash })).gas - BigInt(gasUsed);
    const value = (await client.getBalance({ address })) - unused * BigInt(effectiveGasPrice);
    await client.setBalance({ address, value });
  }
  const charge = faults.rewrite(async (receipt) => {
    if (!receipt) return receipt;
    if (!charged.has(receipt.transactionHash)) charged.set(receipt.transactionHash, chargeUnused(receipt));
    await charged.get(receipt.transactionHash);
    return receipt;
  });
  proxy.intercept(onMethod("eth_getTransactionReceipt", charge));

  const fees = { billsGasLimit: true, maxFeeGwei: 1000 };
  const { pay } = await startNodes({ fees, limits: { feePerTransaction: String(parseEther("10")) } });
  const [batch, ...others] = await pay(60);
  assert.equal(others.length, 0);
  assert.ok(batch.gas * batch.maxFeePerGas > parseEther("0.9"));
});
