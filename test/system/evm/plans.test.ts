// Purchases at a steady rate, on an RPC plan that allows few calls a second.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { useScene } from "../../support/evm/scene.js";
import { faults } from "../../support/rpc/proxy.js";

const scene = useScene({ evm: { finalityDepth: 64 }, chains: { "base-sepolia": { blockTimeMs: 200 } } });
const error = { status: 429, code: 429, message: "Too Many Requests" };

const PLANS = [
  { calls: 6, perSecond: 1, purchases: 12, isSet: true, sync: true },
  { calls: 6, perSecond: 1, purchases: 15, isSet: false, sync: false },
  { calls: 25, perSecond: 3, purchases: 30, isSet: false, sync: true },
];

for (const { calls, perSecond, purchases, isSet, sync } of PLANS) {
  const how = `${isSet ? "set" : "learnt"}, ${sync ? "with" : "without"} synchronous sends`;
  test(`${perSecond} a second all succeed under ${calls} calls a second, ${how}, while finality jumps`, async () => {
    const { proxy } = scene.evm;
    const payments = await Promise.all(Array.from({ length: purchases }, () => scene.payment()));
    proxy.behaveAs({ family: "evm", rates: [{ most: calls, seconds: 1, error }] });
    proxy.intercept(faults.delay(20));
    if (sync) proxy.serveSyncSends();
    const node = await scene.startNode({ env: isSet ? { RPC_RATE_BASE_SEPOLIA: `${calls}` } : {} });

    const answers = await Promise.all(
      payments.map(async ({ body }, index) => {
        await sleep((index * 1000) / perSecond);
        if (index === purchases - 4) await scene.mine(100);
        const verified = await node.post("/verify", body);
        const settled = await node.post("/settle", body);
        return verified.body.invalidReason ?? settled.body.errorReason ?? settled.body.success;
      }),
    );
    assert.deepEqual(answers, Array(purchases).fill(true));
    for (const payment of payments) await scene.assertReceived(payment);
    await scene.untilRow(payments[0], "finalized");
    assert.equal(proxy.count("eth_sendRawTransaction") < purchases / 2, sync);
  });
}
