// No node runs here: the official facilitator class shows that the stand-ins behave as its contract does.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { provisionPermit2 } from "../../../src/devnet/evm/index.js";
import { startEvm } from "../../support/evm/chain.js";
import { CHANNELS, callChannels, readChannel, readReceiver } from "../../support/evm/channel-contract.js";
import { channelBuyer, officialFacilitator, startChannelSeller } from "../../support/evm/channel-sdk.js";
import { claimBody, newChannel, provisionChannels, settleBody } from "../../support/evm/channels.js";
import { newEvmAccount } from "../../support/evm/payment.js";
import { approvePermit2 } from "../../support/evm/permit2.js";

const evm = await startEvm();
after(evm.close);
const { client } = evm;
await Promise.all([provisionChannels(client), provisionPermit2(client)]);
const official = await officialFacilitator(evm.rpcUrl, newEvmAccount());

async function settle(body) {
  const answer = await official.post("/settle", body);
  assert.equal(answer.success, true, answer.errorMessage);
  return answer;
}

for (const permit2 of [false, true]) {
  test(`the official buyer and seller trade on a deposit by ${permit2 ? "Permit2" : "EIP-3009"}`, async (t) => {
    const [account, payTo, held] = [
      await evm.buyer(50_000n),
      evm.newAddress(),
      await evm.balanceOf(CHANNELS),
    ];
    const authorizer = permit2 ? undefined : newEvmAccount();
    const seller = await startChannelSeller(official, payTo, { authorizer, permit2 });
    t.after(seller.close);
    const buyer = channelBuyer(evm.rpcUrl, account, 20_000n);
    const buy = async () => assert.equal((await buyer.fetch(seller.url)).status, 200);

    await buy();
    await buy();
    await seller.manager.claim();
    await buy();
    assert.equal((await buyer.refund(seller.url)).amount, "17000");
    await seller.manager.settle();
    const balances = await Promise.all([account.address, payTo, CHANNELS].map(evm.balanceOf));
    assert.deepEqual(balances, [47_000n, 3000n, held]);
  });
}

test("one claim covers channels of every kind of deposit, and never more than was signed or deposited", async () => {
  const seller = { payTo: evm.newAddress(), authorizer: newEvmAccount() };
  const channels = (await evm.buyers(3)).map((buyer) => newChannel(buyer, seller));
  const [first, second] = channels;
  await approvePermit2(client, second.payer);
  for (const [index, by] of ["eip3009", "permit2", "eip2612"].entries())
    await settle(channels[index].deposit(10_000n, { by }));

  const forged = claimBody([[{ ...first, signVoucher: second.signVoucher }, 5000n]]);
  const unauthorized = claimBody([[{ ...first, authorizer: newEvmAccount() }, 5000n]]);
  for (const body of [
    claimBody([[first, 5001n, 5000n]]),
    claimBody([[first, 10_001n]]),
    forged,
    unauthorized,
  ])
    assert.match((await official.post("/settle", body)).errorReason, /claim_simulation_failed/);

  await settle(claimBody(channels.map((channel) => [channel, 4000n, 5000n])));
  assert.deepEqual(await readReceiver(client, seller.payTo), { totalClaimed: 12_000n, totalSettled: 0n });
  assert.equal((await settle(settleBody(seller.payTo))).amount, "12000");
  assert.equal(await evm.balanceOf(seller.payTo), 12_000n);
});

test("a refund works once, and a withdrawal takes what is left after its delay", async () => {
  const channel = newChannel(await evm.buyer(10_000n));
  await settle(channel.deposit(10_000n));
  const refund = channel.refund(2000n, { charged: 3000n });
  await settle(refund);
  assert.match((await official.post("/settle", refund)).errorReason, /refund_simulation_failed/);

  const finalize = () => callChannels(client, channel.payer, "finalizeWithdraw", [channel.config]);
  await callChannels(client, channel.payer, "initiateWithdraw", [channel.config, 5000n]);
  await assert.rejects(finalize, /reverted/);
  await settle(claimBody([[channel, 4000n]]));
  await client.increaseTime({ seconds: 900 });
  await finalize();
  assert.equal(await evm.balanceOf(channel.payer), 6000n);
  const state = { balance: 4000n, totalClaimed: 4000n, withdrawRequestedAt: 0, refundNonce: 1n };
  assert.deepEqual(await readChannel(client, channel.id), state);
});
