import assert from "node:assert/strict";
import { after, afterEach, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { toHex } from "viem";
import { aggregate } from "../../../src/evm/multicall.js";
import { authorizationCall, submitAuthorization } from "../../support/evm/actions.js";
import { watchFees } from "../../support/evm/fees.js";
import { invalidateNonce, signPermit2Payment } from "../../support/evm/permit2.js";
import { type Permit2Scene, startPermit2Scene } from "../../support/evm/permit2-scene.js";
import { faults, onMethod } from "../../support/rpc/proxy.js";
import { waitFor } from "../../support/wait.js";

let scene: Permit2Scene;

before(async () => {
  scene = await startPermit2Scene();
});
afterEach(() => scene.evm.proxy.reset());
after(() => scene.stack.close());

const rowOf = async (payTo: string) =>
  (await scene.stack.sql("SELECT * FROM settlements WHERE pay_to = lower($1)", [payTo]))[0];

/** The RPC's indexes know nothing, while its state and blocks are current. Gives the function that ends this. */
function hideReceiptsAndLogs() {
  const silent = { eth_getTransactionReceipt: null, eth_getTransactionByHash: null, eth_getLogs: [] };
  return scene.evm.proxy.intercept(({ method }) =>
    method in silent ? { result: silent[method] } : undefined,
  );
}

/** Resolves once the node has read the blocks for want of a receipt or log, and has had to do so again. */
async function untilBlocksAreSearched() {
  const looks = new Set<number>();
  scene.evm.proxy.intercept(({ method, params }) => {
    if (method === "eth_getTransactionCount" && params[1].startsWith("0x"))
      looks.add(Math.floor(Date.now() / 2000));
  });
  await waitFor("two searches", () => looks.size >= 2);
}

test("while receipts and logs trail, our transactions stay pending, and then are booked at their real fees", async () => {
  const { evm, stack } = scene;
  const [plain, byPermit2] = [evm.pay(await evm.buyer()), signPermit2Payment(await scene.approvedBuyer())];
  const recipients = [plain.authorization.to, byPermit2.payTo];
  const [assertBooked, sent] = [await watchFees(stack), await scene.sent()];
  const reveal = hideReceiptsAndLogs();
  const answers = Promise.all([scene.settle(plain.body), scene.settle(byPermit2.body)]);
  for (const payTo of recipients) await waitFor("the transfer", () => evm.balanceOf(payTo));
  await untilBlocksAreSearched();
  for (const payTo of recipients) assert.equal((await rowOf(payTo)).status, "submitted");

  reveal();
  for (const answer of await answers) assert.equal(answer.success, true);
  assert.ok((await assertBooked()) > 0n);
  assert.equal(await scene.sent(), sent + 2);
  for (const payTo of recipients) assert.equal(await evm.balanceOf(payTo), 10_000n);
});

test("a payment that a stranger sent is pending, and not withdrawn, while the RPC hides that transaction", async () => {
  const { evm, stack } = scene;
  const hasty = await stack.startNode({ role: "api", env: { SETTLE_TIMEOUT_MS: "6000" } });
  const [plain, byPermit2] = [evm.pay(await evm.buyer()), signPermit2Payment(await scene.approvedBuyer())];
  let reveal: () => void;
  const pending = await scene.settleTogether(
    [plain.body, byPermit2.body],
    async () => {
      await submitAuthorization(evm, plain);
      await scene.asStranger(byPermit2.call());
      reveal = hideReceiptsAndLogs();
    },
    hasty,
  );
  assert.deepEqual(
    pending.map(({ errorReason }) => errorReason),
    ["settlement_pending", "settlement_pending"],
  );
  reveal();
  for (const { body } of [plain, byPermit2]) assert.equal((await scene.settle(body)).success, true);
  for (const payTo of [plain.authorization.to, byPermit2.payTo])
    assert.equal(await evm.balanceOf(payTo), 10_000n);
  await hasty.kill();
});

test("a cancelled Permit2 payment is not proven by its bytes in a stranger's batch, beside a like transfer", async () => {
  const { evm, client, token } = scene;
  const [buyer, payTo] = [await scene.approvedBuyer(), evm.newAddress()];
  const [cancelled, like] = [signPermit2Payment(buyer, { payTo }), evm.pay(buyer, { payTo })];
  const inOtherToken = signPermit2Payment(await scene.approvedBuyer({ asset: token }), { asset: token });
  const answers = await scene.settleTogether([cancelled.body, like.body], async () => {
    await invalidateNonce(client, cancelled);
    const calls = [authorizationCall(evm, like), inOtherToken.call(), cancelled.call()];
    const { to, data } = aggregate(calls.map((call, index) => ({ ...call, mayFail: index === 2 })));
    await scene.asStranger({ to, data: `${data}${cancelled.call().data.slice(2)}` });
  });
  assert.deepEqual(
    answers.map(({ errorReason }) => errorReason),
    ["permit2_invalid_nonce", undefined],
  );
  assert.equal(await evm.balanceOf(payTo), 10_000n);
});

test("a Permit2 payment in a stranger's batch of proxy calls is a success", async () => {
  const payments = [
    signPermit2Payment(await scene.approvedBuyer()),
    signPermit2Payment(await scene.approvedBuyer()),
  ];
  const batch = aggregate(payments.map((payment) => ({ ...payment.call(), mayFail: true })));
  const sent = await scene.sent();
  const [answer] = await scene.settleTogether([payments[1].body], () => scene.asStranger(batch));
  assert.deepEqual([answer.success, await scene.sent()], [true, sent]);
  assert.equal(await scene.evm.balanceOf(payments[1].payTo), 10_000n);
});

test("a Permit2 payment that a stranger sent in a block that is reorged and mined again is not refused", async () => {
  const { evm, client } = scene;
  const payment = signPermit2Payment(await scene.approvedBuyer());
  const [answer] = await scene.settleTogether([payment.body], async () => {
    const id = await client.snapshot();
    await scene.asStranger(payment.call());
    const height = toHex(await client.getBlockNumber({ cacheTime: 0 }));
    // The node has seen the nonce spent. By the time that it reads the block, the call is one block later.
    let reorg: Promise<unknown> | undefined;
    evm.proxy.intercept(async ({ method, params }) => {
      if (method !== "eth_getBlockByNumber" || params[0] !== height) return undefined;
      reorg ??= client
        .revert({ id })
        .then(() => client.mine({ blocks: 1 }))
        .then(() => scene.asStranger(payment.call()));
      return void (await reorg);
    });
  });
  assert.equal(answer.success, true, answer.errorMessage);
  assert.equal(await evm.balanceOf(payment.payTo), 10_000n);
});

test("transactions that a node turns away for their nonce are sent again, and not cancelled", async () => {
  const { evm, node } = scene;
  const payments = (await evm.buyers(8)).map((buyer) => evm.pay(buyer));
  const sends = new Map<string, number>();
  evm.proxy.intercept(
    onMethod("eth_sendRawTransaction", ({ params: [raw] }) => {
      sends.set(raw, (sends.get(raw) ?? 0) + 1);
      return sends.get(raw) === 1
        ? { error: { code: -32000, message: "invalid nonce; got 5, expected 4" } }
        : undefined;
    }),
  );
  const answers = await Promise.all(payments.map(({ body }) => node.post("/solo/settle", body)));
  assert.deepEqual(
    answers.map(({ body }) => body.errorReason),
    Array(8).fill(undefined),
  );
  assert.equal(sends.size, 8);
  for (const { authorization } of payments) assert.equal(await evm.balanceOf(authorization.to), 10_000n);
});

test("a payment whose log has paid for another settlement is refused, and does not stay queued", async () => {
  const { evm, stack } = scene;
  const other = await scene.settle(evm.pay(await evm.buyer()).body);
  const payment = evm.pay(await evm.buyer());
  const [answer] = await scene.settleTogether([payment.body], async () => {
    const hash = await submitAuthorization(evm, payment);
    const { logs, blockHash } = await evm.client.getTransactionReceipt({ hash });
    await stack.sql(
      `WITH taken AS (UPDATE settlements SET transaction_hash = $2, log_index = $3, status = 'finalized' WHERE id = $1
                      RETURNING transaction_id)
       UPDATE transactions SET block_hash = $4, status = 'finalized' WHERE id = (TABLE taken)`,
      [other.extra.settlementId, hash, logs[1].logIndex, blockHash],
    );
  });
  assert.equal(answer.errorReason, "invalid_exact_evm_nonce_already_used");
});

test("a payment that is withdrawn while its batch is simulated costs the others no second simulation", async () => {
  const { evm, stack } = scene;
  const payments = (await evm.buyers(3)).map((buyer) => evm.pay(buyer));
  const [withdrawn, kept] = payments.map(({ authorization }) => authorization);
  let simulations = 0;
  const answers = await scene.settleTogether(
    payments.map(({ body }) => body),
    async () =>
      evm.proxy.intercept(async ({ method, params }) => {
        if (method !== "eth_call" || !params[0].data.includes(kept.nonce.slice(2)) || simulations++ > 0)
          return;
        const { id, network } = await rowOf(withdrawn.to);
        await stack.sql("SELECT withdraw($1, $2, 'settlement_timeout', '')", [network, [id]]);
      }),
  );
  assert.deepEqual(
    answers.map(({ errorReason }) => errorReason),
    ["settlement_timeout", undefined, undefined],
  );
  assert.equal(simulations, 1);
  const balances = await Promise.all(payments.map(({ authorization }) => evm.balanceOf(authorization.to)));
  assert.deepEqual(balances, [0n, 10_000n, 10_000n]);
});

test("one absurd nonce from the RPC is not believed", async () => {
  const { evm, stack } = scene;
  const [payment, sent] = [evm.pay(await evm.buyer()), await scene.sent()];
  evm.proxy.intercept(onMethod("eth_getTransactionCount", () => ({ result: toHex(50_000) }), 1));
  assert.equal((await scene.settle(payment.body)).success, true);
  assert.equal(await scene.sent(), sent + 1);
  assert.deepEqual(await stack.sql("SELECT FROM wallets WHERE next_nonce > 1000"), []);
  assert.equal(await evm.balanceOf(payment.authorization.to), 10_000n);
});

test("a stored nonce that is far too high heals, and no gas goes on filling the gap", async () => {
  const { evm, stack } = scene;
  const [payment, assertBooked] = [evm.pay(await evm.buyer()), await watchFees(stack)];
  await stack.sql(
    `INSERT INTO wallets SELECT $1, lower(address), 50000 FROM unnest($2::text[]) AS address
     ON CONFLICT (network, address) DO UPDATE SET next_nonce = 50000`,
    [evm.network, evm.wallets.map(({ address }) => address)],
  );
  const answer = await scene.settle(payment.body);
  const { gasUsed, effectiveGasPrice } = await scene.receiptOf(answer);
  assert.equal(await assertBooked(), gasUsed * effectiveGasPrice);
  assert.equal(await evm.balanceOf(payment.authorization.to), 10_000n);
  await stack.sql("DELETE FROM wallets WHERE next_nonce = 50000");
});

test("neither a node that lacks the block nor one odd block is a reorg, and one odd height finalizes nothing", async () => {
  const { evm, client } = scene;
  const buyer = await evm.buyer();
  const payment = evm.pay(buyer);
  const height = (await client.getBlockNumber({ cacheTime: 0 })) + 1n;
  const onBlock = (tag: string, interceptor, times: number) => {
    let left = times;
    evm.proxy.intercept(
      onMethod("eth_getBlockByNumber", (call, forward) =>
        call.params[0] === tag && left-- > 0 ? interceptor(call, forward) : undefined,
      ),
    );
    return () => left < 0;
  };
  // BLOCKHASH matches no block here, so that headers decide. That comparison starts with PUSH8.
  const matchesNone = faults.rewrite((bytes) => bytes.replaceAll("1", "0"));
  evm.proxy.intercept(
    onMethod("eth_call", (call, forward) =>
      call.params[0].data.startsWith("0x67") ? matchesNone(call, forward) : undefined,
    ),
  );
  // Two looks take about ten seconds.
  const missing = onBlock(toHex(height), () => ({ result: null }), 2);
  const odd = onBlock(
    toHex(height),
    faults.rewrite((block) => ({ ...block, hash: toHex(7, { size: 32 }) })),
    1,
  );
  assert.equal((await scene.settle(payment.body)).success, true);
  await waitFor("the faults to pass", () => missing() && odd());
  assert.deepEqual(await rowOf(payment.authorization.to).then(({ status, reorged }) => [status, reorged]), [
    "settled",
    false,
  ]);

  const absurd = onBlock(
    "finalized",
    faults.rewrite((block) => ({ ...block, number: toHex(10 ** 9) })),
    1,
  );
  await scene.settle(evm.pay(buyer).body);
  await waitFor("the odd height", absurd);
  await sleep(300);
  assert.equal((await rowOf(payment.authorization.to)).status, "settled");
});
