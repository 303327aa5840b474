import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { after, test } from "node:test";
import { keccak256 } from "viem";
import type { Json } from "../../support/http.js";
import { buildRelease } from "../../support/install/release.js";
import type { TestNode } from "../../support/node.js";
import { faults, onMethod } from "../../support/rpc/proxy.js";
import { ADMIN_TOKEN, as, newSeller } from "../../support/sellers.js";
import { startStack } from "../../support/stack.js";
import { sqlOn } from "../../support/storage/postgres.js";
import { startRedis } from "../../support/storage/redis.js";
import { storageSteps } from "../../support/storage/steps.js";
import { waitFor } from "../../support/wait.js";

const RELEASE = "aca74b6";
const PRICE = 10_000n;
const FUNDS = 5n * PRICE;

// At this slot time a blockhash lives for a minute, which outlasts the restarts.
const stack = await startStack({
  evm: true,
  solana: { slotMs: 400 },
  proxy: true,
  env: { SETTLE_TIMEOUT_MS: "60000" },
});
after(stack.close);
const { evm, solana } = stack;
const { newDatabase, startNode, assertSettles } = storageSteps(stack);
const cli = buildRelease(RELEASE, stack.dir);

interface Payment {
  body: Json;
  payTo: string;
  /** The buyer's and the seller's. */
  balances(): Promise<bigint[]>;
}

/** One payment on each chain, between accounts of its own. */
async function newPair(): Promise<Payment[]> {
  const [onEvm, onSolana] = [await evm.buyer(FUNDS), solana.buyer(FUNDS)];
  const payTo = evm.newAddress();
  const paid = await solana.pay(onSolana);
  return [
    {
      ...evm.pay(onEvm, { payTo }),
      payTo,
      balances: () => Promise.all([onEvm.address, payTo].map(evm.balanceOf)),
    },
    {
      ...paid,
      balances: () => Promise.all([onSolana.address, paid.payTo].map((owner) => solana.balanceOf(owner))),
    },
  ];
}

/** Posts the payment to every node at once, and gives the final answers in order. */
async function outcomes(nodes: TestNode[], { body }: Payment) {
  const final = (node: TestNode) =>
    waitFor("a final answer", async () => {
      const answer = await node.post("/settle", body);
      const outcome = answer.body.success ? "success" : answer.body.errorReason;
      return answer.status === 200 && outcome !== "settlement_pending" && outcome;
    });
  return (await Promise.all(nodes.map(final))).sort();
}

async function assertPaid(payment: Payment) {
  assert.deepEqual(await payment.balances(), [FUNDS - PRICE, PRICE]);
}

test(`payments that ${RELEASE} left in each state are finished, with one success each`, async (t) => {
  const env = { DATABASE_URL: await newDatabase() };
  const sql = sqlOn(env.DATABASE_URL);
  const stateOf = async ({ payTo }: Payment) => {
    const rows = await sql(
      `SELECT replace(status::text, 'finalized', 'settled') || CASE WHEN delivered_at IS NULL THEN '' ELSE ' delivered' END AS state
       FROM settlements WHERE lower(pay_to) = lower($1)`,
      [payTo],
    );
    return rows.map(({ state }) => state).join();
  };
  const until = (pair: Payment[], state: string) =>
    Promise.all(pair.map((payment) => waitFor(state, async () => (await stateOf(payment)) === state)));
  const post = (node: TestNode, pair: Payment[], signal?: AbortSignal) => {
    for (const { body } of pair) node.post("/settle", body, { signal }).catch(() => {});
  };
  function stopChains() {
    solana.pause();
    return evm.client.setAutomine(false);
  }
  async function startChains() {
    solana.resume();
    await evm.client.setAutomine(true);
    await evm.client.mine({ blocks: 1, interval: 0 });
  }

  const [old, oldApi] = await Promise.all([
    startNode(t, env, { cli }),
    startNode(t, env, { cli, role: "api" }),
  ]);
  const [delivered, undelivered, broadcast, lost, queued] = [
    await newPair(),
    await newPair(),
    await newPair(),
    await newPair(),
    await newPair(),
  ];
  for (const payment of delivered) assert.deepEqual(await outcomes([old], payment), ["success"]);

  await stopChains();
  const caller = new AbortController();
  post(old, undelivered, caller.signal);
  await until(undelivered, "submitted");
  caller.abort();
  await old.get("/health");
  await startChains();
  await until(undelivered, "settled");

  await stopChains();
  const sends = () => [evm.proxy.count("eth_sendRawTransaction"), solana.proxy.count("sendTransaction")];
  const before = sends();
  post(old, broadcast);
  await until(broadcast, "submitted");
  await waitFor("the broadcasts", () => sends().every((count, i) => count > before[i]));

  evm.proxy.intercept(
    onMethod(
      "eth_sendRawTransaction",
      faults.swallow(({ params }) => keccak256(params[0])),
    ),
  );
  solana.proxy.intercept(
    onMethod(
      "sendTransaction",
      faults.swallow(() => "1".repeat(64)),
    ),
  );
  post(old, lost);
  await until(lost, "submitted");
  await old.kill();

  post(oldApi, queued);
  await until(queued, "queued");
  await oldApi.kill();

  // What was broadcast lands while no node runs.
  for (const { proxy } of [evm, solana]) proxy.reset();
  await startChains();
  for (const payment of broadcast)
    await waitFor("the transfer", async () => (await payment.balances())[1] === PRICE);
  const open = [...undelivered, ...broadcast, ...lost, ...queued];
  assert.deepEqual(
    await Promise.all([...delivered, ...open].map(stateOf)),
    ["settled delivered", "settled", "submitted", "submitted", "queued"].flatMap((state) => [state, state]),
  );
  for (const payment of [...lost, ...queued]) assert.deepEqual(await payment.balances(), [FUNDS, 0n]);

  const node = await startNode(t, env);
  assert.equal(
    (await sql("SELECT FROM migrations")).length,
    readdirSync("migrations").filter((name) => /^\d/.test(name)).length,
  );
  // The node finishes them before anybody asks again.
  await until(open, "settled");
  for (const payment of open)
    assert.deepEqual(await outcomes([node, node], payment), ["duplicate_settlement", "success"]);
  for (const payment of [...delivered, ...open]) {
    assert.deepEqual(await outcomes([node], payment), ["duplicate_settlement"]);
    assert.equal(await stateOf(payment), "settled delivered");
    await assertPaid(payment);
  }
  await assertSettles([node]);

  solana.advance(40);
  await evm.client.mine({ blocks: 100, interval: 0 });
  await waitFor(
    "finality",
    async () => (await sql("SELECT FROM settlements WHERE status <> 'finalized'")).length === 0,
  );
});

for (const queue of ["Postgres", "Redis"]) {
  test(`a replica of ${RELEASE} works beside a new one, with the queue on ${queue}`, async (t) => {
    const redis = queue === "Redis" ? await startRedis() : undefined;
    t.after(() => redis?.stop());
    const env = { DATABASE_URL: await newDatabase(), REDIS_URL: redis?.url };
    // The old ones are running while the new one migrates.
    const [oldApi, oldWorker] = await Promise.all([
      startNode(t, env, { cli, role: "api" }),
      startNode(t, env, { cli, role: "worker" }),
    ]);
    const newApi = await startNode(t, env, { role: "api" });
    async function assertBothSettle() {
      await Promise.all([assertSettles([oldApi], 3), assertSettles([newApi], 3)]);
      for (const payment of await newPair()) {
        assert.deepEqual(await outcomes([oldApi, newApi], payment), ["duplicate_settlement", "success"]);
        await assertPaid(payment);
      }
    }

    await assertBothSettle();
    const newWorker = await startNode(t, env, { role: "worker" });
    await assertBothSettle();
    await oldWorker.stop();
    await assertBothSettle();
    // A restart of the old version, on the new schema.
    await newWorker.stop();
    await assertSettles([await startNode(t, env, { cli }), newApi], 2);

    // A sweep would hide it if each version had queues of its own.
    if (redis) assert.deepEqual(await redis.call("KEYS", "*84532*:meta"), ["tollkeeper:eip155-84532:meta"]);
  });
}

test(`a replica of ${RELEASE} goes on serving a seller that a new one has renamed`, async (t) => {
  const env = { DATABASE_URL: await newDatabase(), ADMIN_TOKEN, NETWORKS: "base-sepolia" };
  const old = await startNode(t, env, { cli });
  const seller = await newSeller(old, { seller: "before" });
  const current = await startNode(t, env, { role: "api" });
  const [operator, oldOperator] = [as(current, ADMIN_TOKEN), as(old, ADMIN_TOKEN)];
  const payTo = evm.newAddress();
  const { body } = evm.pay(await evm.buyer(), { payTo });
  const key = { "idempotency-key": "order 1" };
  const first = (await seller.post("/settle", body, key)).body;
  await operator.send("PATCH", "/v1/sellers/before", { name: "after" });
  await operator.send("PUT", "/v1/default-policy", { maxPrice: "1" });

  const [same, heir] = [
    await newSeller(old, { seller: "after" }),
    await newSeller(old, { seller: "before" }),
  ];
  for (const caller of [seller, same, as(current, seller.key)])
    assert.deepEqual((await caller.post("/settle", body, key)).body, first);
  assert.equal((await heir.post("/settle", body, key)).body.errorReason, "duplicate_settlement");
  assert.equal(await evm.balanceOf(payTo), PRICE);
  const sellersOf = async (name: string) =>
    (await oldOperator.get(`/v1/settlements?seller=${name}`)).body.settlements.map((each) => each.seller);
  assert.deepEqual([await sellersOf("after"), await sellersOf("before")], [["after"], []]);
  assert.deepEqual(
    (await operator.get("/v1/sellers")).body.sellers.map(({ name, policy }) => [name, policy]),
    [
      ["after", {}],
      ["before", { maxPrice: "1" }],
      ["keyless", {}],
    ],
  );
});
