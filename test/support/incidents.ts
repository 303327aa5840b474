import assert from "node:assert/strict";
import { parseGwei } from "viem";
import { submitAuthorization } from "./evm/actions.js";
import { claimBody, newChannel, settleBody } from "./evm/channels.js";
import type { TestNode } from "./node.js";
import { faults } from "./rpc/proxy.js";
import type { Stack } from "./stack.js";
import { waitFor } from "./wait.js";

/** Real traffic, good and bad, for monitoring to see. The stack needs `evm` and `proxy`. */
export function createIncidents({ evm, sql }: Stack, node: TestNode) {
  const mine = (blocks: number) => evm.client.mine({ blocks, interval: 0 });
  const until = (payTo: string, condition: string) =>
    waitFor(`a settlement where ${condition}`, async () => {
      const rows = await sql(`SELECT FROM settlements WHERE pay_to = lower($1) AND ${condition}`, [payTo]);
      return rows.length > 0;
    });

  return {
    /** Payments of one cent, at once, with mining held so that they gather into batches. */
    async burst(count: number, via = [node]) {
      const [buyer, payTo] = [await evm.buyer(), evm.newAddress()];
      await evm.client.setAutomine(false);
      const answers = Promise.all(
        Array.from({ length: count }, (_, i) =>
          via[i % via.length].post("/settle", evm.pay(buyer, { payTo }).body),
        ),
      );
      await until(payTo, `status = 'submitted' HAVING count(*) = ${count}`);
      await evm.client.setAutomine(true);
      await mine(1);
      for (const { body, text } of await answers) assert.equal(body.success, true, text);
      assert.equal(await evm.balanceOf(payTo), BigInt(count) * 10_000n);
    },

    /** A deposit of 0.1 USDC, of which the seller gets 0.03 and the buyer the rest. The chain needs the contracts. */
    async channel() {
      const channel = newChannel(await evm.buyer(100_000n));
      const { payer, payTo } = channel;
      const refund = channel.refund(70_000n, { charged: 30_000n });
      for (const step of [
        channel.deposit(100_000n),
        claimBody([[channel, 20_000n]]),
        refund,
        settleBody(payTo),
      ]) {
        const { body, text } = await node.post("/settle", step);
        assert.equal(body.success, true, text);
      }
      assert.equal((await node.post("/verify", channel.voucher(40_000n))).body.isValid, false);
      assert.deepEqual([await evm.balanceOf(payer), await evm.balanceOf(payTo)], [70_000n, 30_000n]);
      return channel;
    },

    /** A success whose block is removed. With `lost`, the buyer's funds are gone on the new branch. */
    async reorg({ lost = false } = {}) {
      const buyer = await evm.buyer(10_000n);
      const { body, authorization } = evm.pay(buyer);
      const id = await evm.client.snapshot();
      assert.equal((await node.post("/settle", body)).body.success, true);
      const heal = evm.proxy.intercept(faults.down());
      await evm.client.revert({ id });
      if (lost) await submitAuthorization(evm, evm.pay(buyer));
      await mine(2);
      heal();
      await until(
        authorization.to,
        `reorged AND status ${lost ? "= 'failed'" : "IN ('settled', 'finalized')"}`,
      );
      assert.equal(await evm.balanceOf(authorization.to), lost ? 0n : 10_000n);
    },

    /** A transaction that the market leaves behind, and whose caller hangs up. `meanwhile` runs while it is stuck. */
    async stuck(meanwhile: () => Promise<unknown>) {
      const { body, authorization } = evm.pay(await evm.buyer());
      const setBaseFee = async (gwei: string) => {
        await evm.client.setNextBlockBaseFeePerGas({ baseFeePerGas: parseGwei(gwei) });
        await mine(1);
      };
      const lift = evm.proxy.intercept(({ method }) =>
        method === "eth_sendRawTransaction" ? { result: `0x${"0".repeat(64)}` } : undefined,
      );
      const caller = new AbortController();
      const answer = node.post("/settle", body, { signal: caller.signal });
      await until(authorization.to, "status = 'submitted'");
      caller.abort();
      await assert.rejects(answer);
      await meanwhile();
      await setBaseFee("30");
      await until(authorization.to, "transaction_hash <> history -> 1 ->> 'transaction'");
      lift();
      await until(authorization.to, "status IN ('settled', 'finalized')");
      await setBaseFee("1");
      // In place of waiting out its first minute.
      await sql(
        "UPDATE settlements SET created_at = created_at - interval '1 minute' WHERE pay_to = lower($1)",
        [authorization.to],
      );
      return { collect: () => node.post("/settle", body) };
    },

    /** A payment that is admitted, and whose buyer then spends the funds before it is mined. */
    async failure() {
      const buyer = await evm.buyer(10_000n);
      const { body, authorization } = evm.pay(buyer);
      await evm.client.setAutomine(false);
      const answer = node.post("/settle", body);
      await until(authorization.to, "status = 'submitted'");
      await submitAuthorization(evm, evm.pay(buyer));
      await mine(1);
      await evm.client.setAutomine(true);
      assert.equal((await answer).body.errorReason, "insufficient_funds");
    },

    async finality() {
      await waitFor("everything to be final", async () => {
        await mine(8);
        return (await sql("SELECT FROM transactions WHERE status IN ('pending', 'mined')")).length === 0;
      });
    },
  };
}
