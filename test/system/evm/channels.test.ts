import assert from "node:assert/strict";
import { after, afterEach, test } from "node:test";
import { provisionChannels, provisionPermit2 } from "../../../src/devnet/evm/index.js";
import { CHANNELS, readChannel } from "../../support/evm/channel-contract.js";
import { officialFacilitator } from "../../support/evm/channel-sdk.js";
import { claimBody, newChannel, settleBody } from "../../support/evm/channels.js";
import { signHash } from "../../support/evm/payment.js";
import { newWallet } from "../../support/evm/smart-wallet.js";
import type { Json } from "../../support/http.js";
import { faults, onMethod } from "../../support/rpc/proxy.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const stack = await startStack({ evm: true, proxy: true });
after(stack.close);
const { evm } = stack;
const { client, proxy } = evm;
await provisionPermit2(client);
await provisionChannels(client);
const [node, api] = await Promise.all([stack.startNode(), stack.startNode({ role: "api" })]);
const official = await officialFacilitator(evm.rpcUrl);
afterEach(async () => {
  proxy.reset();
  await client.setAutomine(true);
});

const settle = async (body: Json, signal?: AbortSignal) =>
  (await node.post("/settle", body, { signal })).body;
const sent = () => client.getTransactionCount(evm.wallets[0]);
const isEscrowRead = ({ method, params }: Json) =>
  method === "eth_call" && params[0].to === CHANNELS.toLowerCase();

async function succeeds(body: Json) {
  const answer = await settle(body);
  assert.equal(answer.success, true, JSON.stringify(answer));
  return answer;
}

async function open() {
  const channel = newChannel(await evm.buyer(100_000n));
  await succeeds(channel.deposit(100_000n));
  return channel;
}

const untilLatest = (holds: (row: Json) => boolean) =>
  waitFor("the latest settlement to change", async () => {
    const [row] = await stack.sql("SELECT * FROM settlements ORDER BY id DESC LIMIT 1");
    return row && holds(row) && row;
  });
const isPaid = ({ status }: Json) => status === "settled" || status === "finalized";

test("the success of each step waits for the retry of a caller that hung up", async () => {
  const channel = newChannel(await evm.buyer(100_000n));
  const before = await sent();
  for (const [body, amount, again = body] of [
    [channel.deposit(100_000n), "100000"],
    [claimBody([[channel, 3000n]]), undefined],
    [settleBody(channel.payTo), "3000"],
    [channel.refund(100_000n, { charged: 4000n }), "96000", channel.refund(100_000n)],
    [settleBody(channel.payTo), "1000"],
  ]) {
    await client.setAutomine(false);
    const caller = new AbortController();
    const lost = settle(body, caller.signal).catch(() => "hung up");
    await waitFor("the broadcast", async () => (await client.getTxpoolStatus()).pending === 1);
    caller.abort();
    assert.equal(await lost, "hung up");
    await node.get("/health");
    await client.mine({ blocks: 1 });
    const row = await untilLatest(isPaid);
    const retry = await succeeds(again);
    assert.deepEqual([retry.transaction, retry.amount], [row.transaction_hash, amount]);
  }
  assert.deepEqual(
    [await evm.balanceOf(channel.payTo), await evm.balanceOf(channel.payer)],
    [4000n, 96_000n],
  );
  assert.equal(await sent(), before + 5);
});

test("a step that somebody else sends first succeeds under that hash, and costs no gas", async () => {
  const channel = newChannel(await evm.buyer(200_000n));
  const before = await sent();
  for (const body of [
    channel.deposit(100_000n),
    channel.deposit(100_000n, { by: "eip2612" }),
    claimBody([[channel, 3000n]]),
    settleBody(channel.payTo),
    channel.refund(200_000n, { charged: 4000n }),
  ]) {
    node.signal("SIGSTOP");
    const ours = api.post("/settle", body);
    await untilLatest(({ status }) => status === "queued");
    const theirs = await official.post("/settle", body).finally(() => node.signal("SIGCONT"));
    const { body: answer } = await ours;
    assert.deepEqual(
      [answer.success, answer.transaction, answer.amount],
      [true, theirs.transaction, theirs.amount],
    );
  }
  assert.equal(await sent(), before);
  assert.deepEqual(
    [await evm.balanceOf(channel.payTo), await evm.balanceOf(channel.payer)],
    [3000n, 196_000n],
  );
});

test("a refund that fails on chain costs the other step of its transaction nothing", async () => {
  const [spoiled, sound] = [await open(), await open()];
  const before = await sent();
  let overtaking: Promise<Json>;
  proxy.intercept(async ({ method }) => {
    if (!method.startsWith("eth_sendRawTransaction")) return undefined;
    overtaking ??= official.post("/settle", spoiled.refund(500n));
    await overtaking;
    return undefined;
  });
  node.signal("SIGSTOP");
  const answers = Promise.all([spoiled, sound].map((each) => api.post("/settle", each.refund(100_000n))));
  const queued = () => stack.sql("SELECT FROM settlements WHERE status = 'queued'");
  await waitFor("both to be queued", async () => (await queued()).length === 2).finally(() =>
    node.signal("SIGCONT"),
  );

  const [{ body: refused }, { body: paid }] = await answers;
  assert.match(refused.errorReason, /refund_simulation_failed$/);
  assert.deepEqual([paid.success, paid.transaction], [true, refused.extra.transaction]);
  assert.deepEqual([await evm.balanceOf(spoiled.payer), await evm.balanceOf(sound.payer)], [500n, 100_000n]);
  assert.equal(await sent(), before + 1);
});

test("a claim that a reorg removes is sent again, and counts once", async () => {
  const channel = await open();
  const earned = async () =>
    (await stack.sql("SELECT sum(amount)::int FROM channel_volume WHERE step = 'claim'"))[0].sum;
  const before = (await earned()) ?? 0;
  const id = await client.snapshot();
  await succeeds(claimBody([[channel, 3000n]]));
  await client.revert({ id });
  await client.mine({ blocks: 2 });

  await untilLatest((row) => row.reorged && isPaid(row));
  assert.equal((await readChannel(client, channel.id)).totalClaimed, 3000n);
  assert.equal(await earned(), before + 3000);
});

test("an RPC that is behind refuses neither a voucher on a new deposit nor a settle after a claim", async () => {
  const channel = newChannel(await evm.buyer(100_000n));
  /** Answers the next calls for the latest state from the block that is the latest now. */
  async function lagging(times: number) {
    const block = await client.request({ method: "eth_blockNumber" });
    let left = times;
    return () =>
      proxy.intercept((call, forward) =>
        call.method === "eth_call" && call.params[1] === "latest" && left-- > 0
          ? forward({ ...call, params: [call.params[0], block] })
          : undefined,
      );
  }
  const beforeDeposit = await lagging(2);
  await succeeds(channel.deposit(100_000n));
  beforeDeposit();
  assert.equal((await node.post("/verify", channel.voucher(2000n))).body.extra?.balance, "100000");
  proxy.reset();

  const beforeClaim = await lagging(3);
  await succeeds(claimBody([[channel, 2000n]]));
  beforeClaim();
  assert.equal((await succeeds(settleBody(channel.payTo))).amount, "2000");

  const beforeFinalClaim = await lagging(3);
  await succeeds(claimBody([[channel, 5000n]]));
  await client.mine({ blocks: 4 });
  await untilLatest(({ status }) => status === "finalized");
  beforeFinalClaim();
  assert.equal((await succeeds(settleBody(channel.payTo))).amount, "3000");
});

test("a settle that waits for a claim reads the escrow only now and then", async () => {
  const channel = await open();
  await client.setAutomine(false);
  const claiming = succeeds(claimBody([[channel, 2000n]]));
  await untilLatest(({ step, status }) => step === "claim" && status === "submitted");
  const readsAt: number[] = [];
  proxy.intercept((call) => void (isEscrowRead(call) && readsAt.push(Date.now())));
  const settling = succeeds(settleBody(channel.payTo));
  await waitFor("a second read", () => readsAt.length >= 2);
  assert.ok(readsAt[1] - readsAt[0] >= 3000, `${readsAt}`);
  await client.setAutomine(true);
  await client.mine({ blocks: 1 });
  await claiming;
  assert.equal((await settling).amount, "2000");
});

test("a settle gives up on a claim only after a last read of the escrow, 20 s on", async () => {
  const channel = await open();
  await client.setAutomine(false);
  const claiming = settle(claimBody([[channel, 2000n]]));
  await untilLatest(({ step, status }) => step === "claim" && status === "submitted");
  const askedAt = Date.now();
  let lastReadAt = 0;
  proxy.intercept((call) => {
    if (isEscrowRead(call)) lastReadAt = Date.now();
  });
  assert.equal((await settle(settleBody(channel.payTo))).errorReason, "rpc_unavailable");
  assert.ok(lastReadAt - askedAt >= 20_000, `${lastReadAt - askedAt} ms`);
  await client.setAutomine(true);
  await client.mine({ blocks: 1 });
  await claiming;
  assert.equal((await succeeds(settleBody(channel.payTo))).amount, "2000");
});

test("a deposit is not delivered until its channel's state can be read", async () => {
  const channel = newChannel(await evm.buyer(100_000n));
  let failed = 0;
  const mend = proxy.intercept((call, forward) => {
    if (!isEscrowRead(call) || call.params[1] === "latest") return undefined;
    failed++;
    return faults.swallow(() => "0x")(call, forward);
  });
  const answer = succeeds(channel.deposit(100_000n));
  await waitFor("more reads than one attempt makes", () => failed > 8);
  assert.equal((await untilLatest(isPaid)).delivered_at, null);
  mend();
  assert.equal((await answer).extra.channelState.balance, "100000");
});

test("concurrent vouchers share RPC calls, and an RPC's fault is no refusal", async () => {
  const channel = await open();
  const bodies = Array.from({ length: 100 }, (_, index) => channel.voucher(BigInt(1000 + index)));
  // Calls are shared while earlier ones are under way, so those must last until the other vouchers have arrived.
  proxy.intercept(onMethod("eth_call", faults.delay(1500)));
  const before = proxy.count("eth_call");
  const answers = await Promise.all(bodies.map((body) => node.post("/verify", body)));
  assert.ok(answers.every(({ body }) => body.isValid));
  assert.ok(proxy.count("eth_call") - before < 50);

  proxy.reset();
  proxy.intercept(
    onMethod(
      "eth_call",
      faults.swallow(() => "0x"),
    ),
  );
  assert.equal((await node.post("/verify", bodies[0])).body.invalidReason, "rpc_unavailable");
});

test("a smart wallet deposits and signs vouchers by ERC-1271", async () => {
  const wallet = await newWallet(client);
  const { address } = wallet;
  await evm.mint([address], 100_000n);
  const channel = newChannel({ address, sign: (hash) => signHash(wallet, hash) });
  await succeeds(channel.deposit(100_000n));
  const forged = channel.voucher(2000n);
  forged.paymentPayload.payload.voucher.maxClaimableAmount = "3000";
  assert.equal((await node.post("/verify", channel.voucher(2000n))).body.isValid, true);
  assert.match((await node.post("/verify", forged)).body.invalidReason, /voucher_signature$/);
  await succeeds(channel.refund(100_000n, { charged: 2000n }));
  assert.equal(await evm.balanceOf(address), 98_000n);
});
