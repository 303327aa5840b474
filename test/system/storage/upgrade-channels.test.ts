import assert from "node:assert/strict";
import { after, test } from "node:test";
import { provisionChannels } from "../../../src/devnet/evm/index.js";
import { readChannel } from "../../support/evm/channel-contract.js";
import { claimBody, newChannel } from "../../support/evm/channels.js";
import { buildRelease } from "../../support/install/release.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const stack = await startStack({ evm: true, env: { SETTLE_TIMEOUT_MS: "60000" } });
after(stack.close);
const { evm } = stack;
await provisionChannels(evm.client);
const api = await stack.startNode({ role: "api" });

const openSteps = async () =>
  (
    await stack.sql(
      "SELECT status FROM settlements WHERE step IS NOT NULL AND status IN ('queued', 'submitted')",
    )
  )
    .map(({ status }) => status)
    .join();

for (const release of ["aca74b6", "dfe0816"]) {
  test(`a worker of ${release} leaves queued and mined steps alone, and goes on with payments`, async () => {
    const cli = buildRelease(release, stack.dir);
    const buyer = await evm.buyer(110_000n);
    const channel = newChannel(buyer);
    const worker = await stack.startNode({ role: "worker" });
    assert.equal((await api.post("/settle", channel.deposit(50_000n))).body.success, true);
    await evm.client.setAutomine(false);
    const claim = api.post("/settle", claimBody([[channel, 1000n]]));
    await waitFor(
      "the claim to be broadcast",
      async () => (await evm.client.getTxpoolStatus()).pending === 1,
    );
    await worker.kill();
    await evm.client.setAutomine(true);
    await evm.client.mine({ blocks: 1 });
    const deposit = api.post("/settle", newChannel(buyer).deposit(50_000n));
    await waitFor("the deposit to be queued", async () => (await openSteps()).includes("queued"));

    const old = await stack.startNode({ role: "worker", cli });
    assert.equal((await api.post("/settle", evm.pay(buyer).body)).body.success, true);
    assert.deepEqual((await openSteps()).split(",").sort(), ["queued", "submitted"]);
    assert.equal(await evm.balanceOf(buyer.address), 50_000n);
    assert.doesNotMatch(old.output(), /cannot settle|TypeError/);

    const current = await stack.startNode({ role: "worker" });
    assert.deepEqual([(await claim).body.success, (await deposit).body.success], [true, true]);
    assert.equal((await readChannel(evm.client, channel.id)).totalClaimed, 1000n);
    assert.equal(await evm.balanceOf(buyer.address), 0n);
    await Promise.all([old.stop(), current.stop()]);
  });
}
