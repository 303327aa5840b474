import assert from "node:assert/strict";
import { after, afterEach, beforeEach, test } from "node:test";
import { parseGwei } from "viem";
import { claimBody, newChannel, provisionChannels, settleBody } from "../../support/evm/channels.js";
import { approvePermit2, provisionPermit2, signPermit2Payment } from "../../support/evm/permit2.js";
import { swallowSends } from "../../support/evm/scene.js";
import type { Json } from "../../support/http.js";
import { scrape } from "../../support/metrics.js";
import { faults, onMethod } from "../../support/rpc/proxy.js";
import { ADMIN_TOKEN, newSeller } from "../../support/sellers.js";
import { type KmsBehaviour, startKms } from "../../support/signers/kms.js";
import { assertRefused } from "../../support/solana/answers.js";
import { loseSends } from "../../support/solana/faults.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

// An API replica that holds no wallet's key, and two workers. Each worker reaches the same keys through a stand-in
// of its own, so that one can lose them alone.

const stack = await startStack({
  evm: { wallets: 2 },
  // A blockhash then lives for 30 s.
  solana: { wallets: 2, slotMs: 200 },
  chains: { "solana-devnet": { blockTimeMs: 200 } },
  proxy: true,
  env: { ADMIN_TOKEN, EVM_PRIVATE_KEYS: undefined, SOLANA_PRIVATE_KEYS: undefined },
});
after(stack.close);
const { evm, solana } = stack;
await provisionPermit2(evm.client);
await provisionChannels(evm.client);
const buyer = await evm.buyer();
await approvePermit2(evm.client, buyer.address);

const sites = await Promise.all(
  [0, 1].map(async () => {
    const kms = await startKms();
    after(kms.close);
    kms.set({ varied: true });
    const onEvm = evm.wallets.map(({ privateKey }) => kms.addKey("evm", privateKey));
    const onSolana = solana.wallets.map(({ privateKey }) => kms.addKey("solana", privateKey));
    const uris = (keys: typeof onEvm) => keys.map(({ uri }) => uri).join();
    const env = { ...kms.env, EVM_SIGNERS: uris(onEvm), SOLANA_SIGNERS: uris(onSolana) };
    return { kms, env, firstKeys: [onEvm[0].id, onSolana[0].id] };
  }),
);
const authorizer = sites[0].kms.addKey("evm");
const addresses = (wallets: { address: string }[]) => wallets.map(({ address }) => address).join();
const [api, ...workers] = await Promise.all([
  stack.startNode({
    role: "api",
    env: {
      ...sites[0].kms.env,
      EVM_ADDRESSES: addresses(evm.wallets),
      SOLANA_ADDRESSES: addresses(solana.wallets),
      CHANNEL_AUTHORIZER_KEY: authorizer.uri,
    },
  }),
  ...sites.map(({ env }) => stack.startNode({ role: "worker", env })),
]);

function everywhere(change: KmsBehaviour) {
  for (const { kms } of sites) kms.set(change);
}

const upGauges = async (worker: typeof api) => (await scrape(worker)).values("signer_up");
const advertised = async () =>
  (await api.get("/supported")).body.kinds.find(({ extra }: Json) => extra?.feePayer).extra.feePayer;

/** Each Solana message that was broadcast, with the fee payer's signatures that it was broadcast under. */
const broadcast = new Map<string, Set<string>>();

beforeEach(() => {
  const note = ({ params }: Json) => {
    const raw = Buffer.from(params[0], "base64");
    const rest = raw.toString("hex", 65);
    broadcast.set(rest, (broadcast.get(rest) ?? new Set<string>()).add(raw.toString("hex", 1, 65)));
  };
  solana.proxy.intercept(onMethod("sendTransaction", note));
});

afterEach(async () => {
  evm.proxy.reset();
  solana.proxy.reset();
  solana.resume();
  everywhere({ fault: undefined, times: undefined, delayMs: undefined, highS: undefined });
  for (const { kms, firstKeys } of sites) for (const id of firstKeys) kms.set({ fault: undefined }, id);
  for (const worker of workers)
    await waitFor("its signers", async () => !(await upGauges(worker)).includes(0));
  await assertNoGaps();
  assert.deepEqual(new Set([...broadcast.values()].map(({ size }) => size)), new Set([1]));
});

/** Every nonce that was stored is mined, and none went to a filler. */
async function assertNoGaps() {
  for (const wallet of evm.wallets) {
    const rows = await stack.sql(
      "SELECT nonce::int, cardinality(settlement_ids) AS payments FROM transactions WHERE wallet = $1 ORDER BY nonce",
      [wallet.address.toLowerCase()],
    );
    const mined = Array.from({ length: await evm.client.getTransactionCount(wallet) }, (_, nonce) => nonce);
    assert.deepEqual(
      rows.map(({ nonce }) => nonce),
      mined,
    );
    assert.ok(rows.every(({ payments }) => payments > 0));
  }
}

/** As a seller does: it posts again until there is a verdict. */
async function settle(body: Json, from: Pick<typeof api, "post"> = api) {
  const verdict = await waitFor("a verdict", async () => {
    const answer = await from.post("/solo/settle", body);
    return answer.status !== 503 && answer.body.errorReason !== "settlement_pending" && answer;
  });
  assert.equal(verdict.body.success, true, verdict.text);
  return verdict.body;
}

/** Settles `count` payments on each chain at once, and checks that each was paid once. */
async function assertSettles(count: number, feePayer = solana.wallet.address) {
  const [payTo, seller] = [evm.newAddress(), solana.seller()];
  const payments = [
    ...Array.from({ length: count }, () => evm.pay(buyer, { payTo })),
    ...(await Promise.all(solana.buyers(count).map((each) => solana.pay(each, { payTo: seller, feePayer })))),
  ];
  await Promise.all(payments.map(({ body }) => settle(body)));
  const paid = BigInt(count) * 10_000n;
  assert.deepEqual([await evm.balanceOf(payTo), await solana.balanceOf(seller)], [paid, paid]);
}

const untilRow = (payTo: string, status: string) =>
  waitFor(`a settlement to be ${status}`, async () => {
    const sql = "SELECT * FROM settlements WHERE lower(pay_to) = lower($1) AND status = $2";
    return (await stack.sql(sql, [payTo, status]))[0];
  });

test("both families settle with signatures that differ each time and have a high s", async () => {
  everywhere({ highS: true, delayMs: 30 });
  await assertSettles(12);
});

test("a signer that throttles, and then one that is slow, costs only time", async () => {
  everywhere({ fault: "throttle", times: 40 });
  await assertSettles(8);
  everywhere({ fault: undefined, times: undefined, delayMs: 400 });
  await assertSettles(4);
});

test("a Solana payment keeps its first signature through a lost fork", async () => {
  const accepted = new Set<string>();
  const note = faults.rewrite((hash) => accepted.add(hash) && hash);
  solana.proxy.intercept(onMethod("sendTransaction", note));
  const { body, payTo } = await solana.pay(solana.buyer());
  solana.pause();
  const settling = settle(body);
  const row = await untilRow(payTo, "submitted");
  await waitFor("the broadcast", () => accepted.has(row.transaction_hash));
  solana.advance(1);
  assert.deepEqual(solana.rollBack(), [row.transaction_hash]);
  solana.resume();
  assert.equal((await settling).transaction, row.transaction_hash);
  assert.equal(await solana.balanceOf(payTo), 10_000n);
});

for (const [fate, reason] of [
  ["queued again", null],
  ["failed and posted again", "settlement_timeout"],
]) {
  test(`a Solana payment that is ${fate} keeps its first signature, which may still land`, async () => {
    const deliver = solana.proxy.intercept(loseSends());
    const { body, payTo } = await solana.pay(solana.buyer());
    solana.pause();
    const first = api.post("/settle", body);
    const row = await untilRow(payTo, "submitted");
    await stack.sql("SELECT drop_transaction($1, $2, 1, 0, $3, $3)", [
      row.network,
      row.transaction_id,
      reason,
    ]);
    if (reason) assert.equal((await first).body.errorReason, reason);
    const answer = reason ? api.post("/settle", body) : first;
    await waitFor("a new transaction", async () => {
      return (await untilRow(payTo, "submitted")).transaction_id !== row.transaction_id;
    });
    deliver();
    solana.resume();
    const { success, transaction } = (await answer).body;
    assert.deepEqual([success, transaction], [true, row.transaction_hash]);
    assert.equal(await solana.balanceOf(payTo), 10_000n);
  });
}

test("a Solana payment whose signature a restored ledger lacks is found on chain, even if it expired in an outage", async () => {
  const { body, payTo } = await solana.pay(solana.buyer());
  const deliver = solana.proxy.intercept(loseSends());
  solana.pause();
  const settling = settle(body);
  const row = await untilRow(payTo, "submitted");
  const showStatuses = solana.proxy.intercept(
    onMethod("getSignatureStatuses", faults.error("Internal error")),
  );
  const [{ raw }] = await stack.sql("SELECT raw FROM transactions WHERE id = $1", [row.transaction_id]);
  await solana.connection.sendRawTransaction(raw, { skipPreflight: true });
  solana.advance(3);
  everywhere({ fault: "away" });
  // The workers notice the outage by this payment.
  const onEvm = settle(evm.pay(buyer).body);
  for (const worker of workers)
    await waitFor("its signers to fail", async () => !(await upGauges(worker)).includes(1));
  await stack.sql(
    `WITH lost AS (DELETE FROM transactions WHERE id = $2)
     UPDATE settlements SET status = 'queued', transaction_id = NULL, transaction_hash = NULL, expires_at = now(),
       signed = signed || '{"maybeSent": true}' WHERE id = $1`,
    [row.id, row.transaction_id],
  );
  let rechecks = 0;
  solana.proxy.intercept(({ method, params }) => {
    if (method === "getMultipleAccounts" && params[0].includes(row.signed.source)) rechecks++;
  });
  await waitFor("it to outlast a pass", () => rechecks >= 2);
  everywhere({ fault: undefined });
  await onEvm;
  assert.equal((await untilRow(payTo, "submitted")).transaction_hash, row.transaction_hash);
  deliver();
  showStatuses();
  solana.resume();
  assert.equal((await settling).transaction, row.transaction_hash);
  assert.equal(await solana.balanceOf(payTo), 10_000n);
});

test("a wallet whose signer stalls is skipped, and only payments that name it get 503", async () => {
  const [stalled] = evm.wallets;
  const sentBefore = await evm.client.getTransactionCount(stalled);
  for (const { kms, firstKeys } of sites) for (const id of firstKeys) kms.set({ fault: "stall" }, id);
  await assertSettles(6, solana.wallets[1].address);
  assert.equal(await evm.client.getTransactionCount(stalled), sentBefore);

  // Probes that fail at once spare the test their timeouts.
  for (const { kms, firstKeys } of sites) for (const id of firstKeys) kms.set({ fault: "away" }, id);
  await waitFor("another fee payer", async () => (await advertised()) === solana.wallets[1].address);
  const upto = signPermit2Payment(buyer, { facilitator: stalled.address, payTo: evm.newAddress() });
  await waitFor("a 503", async () => (await api.post("/verify", upto.body)).status === 503);
  for (const { body } of [upto, await solana.pay(solana.buyer())])
    await assertRefused(api, body, "wallet_unavailable", "signer", 503);
  assert.equal((await api.get("/ready")).status, 200);
});

test("a worker that loses its signers takes no wallet from the worker that has them", async () => {
  await waitFor("the first fee payer", async () => (await advertised()) === solana.wallet.address);
  sites[1].kms.set({ fault: "away" });
  // Frozen, the other worker leaves the job to the one that cannot sign.
  const { body, payTo } = await solana.pay(solana.buyer());
  solana.pause();
  workers[0].signal("SIGSTOP");
  const settling = settle(body);
  await waitFor("it to notice", async () => !(await upGauges(workers[1])).includes(1)).finally(() =>
    workers[0].signal("SIGCONT"),
  );
  solana.resume();
  await settling;
  assert.equal(await solana.balanceOf(payTo), 10_000n);
  await assertSettles(6);
  const { networks } = (await api.get("/ready")).body;
  assert.deepEqual(Object.values(networks), [{ ready: true }, { ready: true }]);
});

test("in an outage new payments get 503 and nobody is charged, and afterwards a stuck one is repriced", async () => {
  const stuck = evm.pay(buyer);
  const deliver = evm.proxy.intercept(swallowSends());
  const settling = settle(stuck.body);
  const { transaction_hash: underpriced } = await untilRow(stuck.authorization.to, "submitted");
  everywhere({ fault: "away" });
  await evm.client.setNextBlockBaseFeePerGas({ baseFeePerGas: parseGwei("30") });
  await evm.client.mine({ blocks: 1 });
  deliver();

  const problems = async () =>
    Object.values<Json>((await api.get("/ready")).body.networks).map(({ problem }) => problem);
  await waitFor("both networks to be unready", async () =>
    (await problems()).every((each) => /signer/.test(each)),
  );
  assert.equal((await api.get("/ready")).status, 503);
  const [onEvm, onSolana] = [evm.pay(buyer), await solana.pay(solana.buyer())];
  for (const { body } of [onEvm, onSolana])
    await assertRefused(api, body, "wallet_unavailable", "signer", 503);
  assert.deepEqual(await upGauges(workers[0]), [0, 0, 0, 0]);
  const { text } = await scrape(workers[0]);
  assert.ok(sites[0].firstKeys.every((id) => !text.includes(id)));

  everywhere({ fault: undefined });
  await api.untilReady();
  assert.notEqual((await settling).transaction, underpriced);
  assert.deepEqual(
    [
      await evm.balanceOf(stuck.authorization.to),
      await evm.balanceOf(onEvm.authorization.to),
      await solana.balanceOf(onSolana.payTo),
    ],
    [10_000n, 0n, 0n],
  );
  await assertSettles(2);
});

test("a remote authorizer signs claims and refunds, and their retries need no equal signature, nor any", async () => {
  const seller = await newSeller(api);
  const channel = newChannel(await evm.buyer(100_000n), { authorizer: { address: authorizer.address } });
  await settle(channel.deposit(100_000n), seller);
  const claim = claimBody([[channel, 3000n]]);
  await Promise.all([settle(claim, seller), settle(claim, seller)]);
  assert.equal((await stack.sql("SELECT FROM settlements WHERE step = 'claim'")).length, 1);

  const refund = channel.refund(100_000n, { charged: 4000n });
  const keyed = {
    post: (path: string, body: Json) => seller.post(path, body, { "idempotency-key": "refund" }),
  };
  const { transaction } = await settle(refund, keyed);
  assert.equal((await settle(refund, keyed)).transaction, transaction);

  sites[0].kms.set({ fault: "away" }, authorizer.id);
  assert.equal((await keyed.post("/solo/settle", refund)).body.transaction, transaction);
  const { status, body } = await seller.post("/settle", claimBody([[channel, 3500n]]));
  assert.deepEqual([status, body.errorReason], [503, "wallet_unavailable"]);
  await settle(settleBody(channel.payTo), seller);
  assert.deepEqual(
    [await evm.balanceOf(channel.payTo), await evm.balanceOf(channel.payer)],
    [4000n, 96_000n],
  );
});
