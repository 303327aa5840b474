// What a payment or two a second costs in RPC calls, and that none of the savings weakens a check.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { keccak256 } from "viem";
import { submitAuthorization } from "../../support/evm/actions.js";
import { SEND, useScene } from "../../support/evm/scene.js";
import { faults, onMethod } from "../../support/rpc/proxy.js";
import { waitFor } from "../../support/wait.js";

const SYNC = "eth_sendRawTransactionSync";
const scene = useScene({ evm: { finalityDepth: 64 }, chains: { "base-sepolia": { blockTimeMs: 1000 } } });
const times = <T>(length: number, make: () => T) => Promise.all(Array.from({ length }, make));

async function pay(node, payment) {
  const { body, text } = await node.post("/settle", payment.body);
  assert.equal(body.success, true, text);
  await scene.assertReceived(payment);
  return body.transaction;
}

test("a synchronous send replaces polling, and the nonce is read again only once the key is used elsewhere", async () => {
  const { proxy, client, wallets } = scene.evm;
  proxy.serveSyncSends();
  const node = await scene.startNode();
  const [first, last, ...rest] = await times(7, () => scene.payment());
  await pay(node, first);
  proxy.reset();
  proxy.serveSyncSends();
  let nonceReads = 0;
  proxy.intercept(({ params }) => void (params[1] === "pending" && nonceReads++));

  for (const payment of rest) await pay(node, payment);
  assert.deepEqual([proxy.count(SYNC), proxy.count(SEND), nonceReads], [5, 0, 0]);
  assert.equal(proxy.count("eth_getTransactionReceipt"), 0);

  const [{ address }] = wallets;
  await client.impersonateAccount({ address });
  await client.waitForTransactionReceipt({
    hash: await client.request({ method: "eth_sendTransaction", params: [{ from: address, to: address }] }),
  });
  await scene.assertPaidOnce(node, last);
  assert.equal(proxy.count(SYNC) + proxy.count(SEND), 6);
});

const preconfirmation = (transactionHash: string, blockHash: string, blockNumber: bigint) => ({
  result: {
    transactionHash,
    blockHash,
    blockNumber: `0x${blockNumber.toString(16)}`,
    status: "0x1",
    gasUsed: "0x5208",
    effectiveGasPrice: "0x1",
    logs: [],
  },
});

const BAD_ANSWERS = {
  "a receipt from a block that is not sealed": (hash, { number }) =>
    preconfirmation(hash, `0x${"ab".repeat(32)}`, number + 1n),
  "a receipt from a block that the chain has replaced": (hash, { number }) =>
    preconfirmation(hash, `0x${"ab".repeat(32)}`, number),
  "another transaction's receipt": (_, block) => preconfirmation(block.hash, block.hash, block.number),
  "a nonce gap": () => ({ error: { code: 6, message: "nonce gap", data: "0x0" } }),
  silence: () => "hang",
};

for (const [name, answer] of Object.entries(BAD_ANSWERS)) {
  test(`a synchronous send that gives ${name} costs only time`, async () => {
    const { proxy, client } = scene.evm;
    proxy.intercept(
      onMethod(SYNC, async ({ params }) => answer(keccak256(params[0]), await client.getBlock())),
    );
    const [node, payment] = [await scene.startNode(), await scene.payment()];
    const { transaction } = await scene.assertPaidOnce(node, payment);
    const row = await scene.untilRow(payment, "settled");
    const { gasUsed, effectiveGasPrice } = await client.getTransactionReceipt({ hash: transaction });
    assert.deepEqual(
      [proxy.count(SYNC), row.reorged, BigInt(row.fee)],
      [1, false, gasUsed * effectiveGasPrice],
    );
  });
}

test("payments within the batch window share a transaction, and one that is drained meanwhile costs no gas", async () => {
  const node = await scene.startNode({ env: { BATCH_WINDOW_MS_BASE_SEPOLIA: "6000" } });
  const [drained, ...sound] = await times(4, () => scene.payment());
  const sent = await scene.sentCount();
  const refusing = node.post("/settle", drained.body);
  await scene.untilRow(drained, "queued");
  await submitAuthorization(scene.evm, scene.evm.pay(drained.buyer));
  assert.equal((await refusing).body.errorReason, "insufficient_funds");
  assert.equal(await scene.sentCount(), sent);

  const hashes = await Promise.all(
    sound.map((payment, index) => sleep(200 * index).then(() => pay(node, payment))),
  );
  assert.equal(new Set(hashes).size, 1);
});

const ARB_SYS = `0x${"64".padStart(40, "0")}`;
/** A stand-in: `arbBlockHash(n)`, by its selector 0x2b407a82, gives that block's hash. Any other call gives the height. */
const ARB_SYS_CODE = "0x435f3560e01c632b407a82141560155750600435405b5f5260205ff3";

for (const [kind, l1DataInGas] of [
  ["Ethereum", false],
  ["Arbitrum", true],
]) {
  test(`on ${kind}, one header finalizes many blocks, and a block that a reorg replaced is not among them`, async () => {
    const { proxy, client } = scene.evm;
    await client.setCode({ address: ARB_SYS, bytecode: l1DataInGas ? ARB_SYS_CODE : "0x" });
    const node = await scene.startNode({
      chains: { "base-sepolia": { blockTimeMs: 1000, fees: { l1DataInGas } } },
    });
    const [replaced, ...payments] = await times(21, () => scene.payment());
    const statuses = () => scene.stack.sql("SELECT DISTINCT status FROM transactions");
    for (const payment of payments) await pay(node, payment);
    const id = await client.snapshot();
    await pay(node, replaced);
    const heal = proxy.intercept(faults.down());
    await client.revert({ id });
    await scene.mine(2);
    heal();
    await scene.untilRow(replaced, (row) => row.reorged && row.status === "settled");
    await scene.assertReceived(replaced);

    let headers = 0;
    proxy.intercept(
      onMethod("eth_getBlockByNumber", ({ params }) => void (params[0] !== "finalized" && headers++)),
    );
    // Further than BLOCKHASH reaches.
    await scene.mine(400);
    await waitFor("finality", async () => (await statuses()).every(({ status }) => status === "finalized"));
    assert.ok(headers <= 6, `${headers} headers were read`);
  });
}
