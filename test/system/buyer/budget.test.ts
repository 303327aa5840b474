import assert from "node:assert/strict";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { openAgent } from "../../support/buyer/in-process.js";
import { askFor, offer, receipt, startScriptedSeller } from "../../support/buyer/scripted-seller.js";
import { CENT, FUNDS } from "../../support/buyer/shop.js";
import type { Json } from "../../support/http.js";
import type { TestNode } from "../../support/node.js";
import { faults, onMethod } from "../../support/rpc/proxy.js";
import { type Stack, startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

let stack: Stack;
let node: TestNode;

before(async () => {
  stack = await startStack({ evm: true, solana: true });
  node = await stack.startNode();
});
after(() => stack.close());

async function settle(paymentPayload: Json) {
  const request = { x402Version: 2, paymentPayload, paymentRequirements: paymentPayload.accepted };
  return (await node.post("/settle", request)).body;
}

async function onEvm() {
  const { evm } = stack;
  const buyer = await evm.buyer(FUNDS);
  return {
    terms: offer({ payTo: evm.newAddress(), maxTimeoutSeconds: 300 }),
    env: {
      NETWORKS: "base-sepolia",
      RPC_URL_BASE_SEPOLIA: evm.proxy.url,
      BUYER_EVM_PRIVATE_KEY: buyer.privateKey,
    },
    spent: async () => FUNDS - (await evm.balanceOf(buyer.address)),
  };
}

test("eight racing processes, and one killed after signing, never pass the budget", async (t) => {
  const { terms, spent, ...wallet } = await onEvm();
  const env = { ...wallet.env, DATA_DIR: join(stack.dir, "race"), BUYER_DAILY_BUDGET: "0.045" };
  const waiting = [];
  const seller = await startScriptedSeller(async ({ path, payment }, response) => {
    if (path === "/hang") return payment || askFor(response, [terms]);
    if (payment) return response.writeHead(200, receipt(await settle(payment))).end("goods");
    // All eight learn the price at once, so each finds room in the budget and signs.
    if (waiting.push(response) === 8) for (const one of waiting) askFor(one, [terms]);
  });
  t.after(seller.close);

  const killed = await stack.spawn(["pay", `${seller.url}/hang`, "--max", "1"], { env });
  const held = await killed.until("its payment", () => seller.payments()[0]);
  await killed.kill();
  const runs = await Promise.all(
    Array.from({ length: 8 }, () => stack.run(["pay", seller.url, "--max", "1"], { env })),
  );

  assert.equal(runs.filter(({ code, stdout }) => code === 0 && stdout === "goods").length, 3);
  assert.equal(runs.filter(({ code, output }) => code === 1 && /daily budget/.test(output)).length, 5);
  assert.equal(seller.payments().length, 4);
  assert.equal((await settle(held)).success, true);
  assert.equal(await spent(), 4n * CENT);
  const { stdout } = await stack.run(["purchases"], { env });
  assert.deepEqual(stdout.match(/ (signed|paid) /g), [" signed ", " paid ", " paid ", " paid "]);
});

test("after a process is killed while its payment is pending, the next one sends that payment", async (t) => {
  const { terms, spent, ...wallet } = await onEvm();
  const env = { ...wallet.env, DATA_DIR: join(stack.dir, "pending") };
  let isPending = true;
  const seller = await startScriptedSeller(async ({ payment }, response) => {
    if (!payment) return askFor(response, [terms]);
    if (isPending)
      return response.writeHead(402, receipt({ success: false, errorReason: "settlement_pending" })).end();
    response.writeHead(200, receipt(await settle(payment))).end("goods");
  });
  t.after(seller.close);
  const killed = await stack.spawn(["pay", seller.url, "--max", "1"], { env });
  await killed.until("a retry", () => seller.payments().length > 1);
  await killed.kill();
  isPending = false;

  assert.equal((await stack.run(["pay", seller.url, "--max", "1"], { env })).stdout, "goods");
  assert.equal(new Set(seller.payments().map(({ payload }) => payload.signature)).size, 1);
  assert.equal(await spent(), CENT);
});

/** Refuses every payment. At /cheat it settles the payment first. */
async function startRefuser(terms: Json) {
  return startScriptedSeller(async ({ path, payment }, response) => {
    if (payment && path === "/cheat") await settle(payment);
    askFor(response, [terms], { error: "insufficient_funds" });
  });
}

test("on Solana, only the payment that expired unused comes back, and only with the account's history", async (t) => {
  const { solana } = stack;
  const buyer = solana.buyer(FUNDS);
  const extra = {
    feePayer: solana.wallet.address,
    recentBlockhash: solana.seller(),
    lastValidBlockHeight: 1,
  };
  const seller = await startRefuser(
    offer({ network: solana.network, asset: solana.asset, payTo: solana.seller(), extra }),
  );
  t.after(seller.close);
  const env = {
    NETWORKS: "solana-devnet",
    RPC_URL_SOLANA_DEVNET: solana.proxy.url,
    BUYER_SOLANA_PRIVATE_KEY: buyer.privateKey,
  };
  const agent = openAgent(t, env);
  await agent.fetch({ url: `${seller.url}/cheat` });
  await agent.fetch({ url: seller.url });
  assert.equal((await agent.budget()).spent, "0.02");

  const { trace } = agent.purchases()[1] as Json;
  solana.advance(200);
  await waitFor(
    "the expiry",
    async () => (await solana.connection.getBlockHeight("finalized")) > trace.lastValidBlockHeight,
  );
  solana.proxy.intercept(
    onMethod(
      "getSignaturesForAddress",
      faults.swallow(() => []),
      1,
    ),
  );
  solana.proxy.intercept(
    onMethod("getSignaturesForAddress", faults.error("Long-term storage failed", -32019)),
  );
  assert.equal((await agent.budget()).spent, "0.02");
  solana.proxy.reset();

  await waitFor("the budget to come back", async () => (await agent.budget()).spent === "0.01");
  assert.deepEqual(
    agent.purchases().map(({ chain }) => chain?.state),
    ["settled", "expired"],
  );
  assert.equal((await settle(seller.payments()[1])).success, false);
  assert.equal(await solana.balanceOf(buyer.address), FUNDS - CENT);
});

// Last, because it puts the chain's clock ahead.
test("on EVM, only the payment that expired unused comes back, and only once a final block shows it", async (t) => {
  const { client, proxy } = stack.evm;
  const { terms, env, spent } = await onEvm();
  const seller = await startRefuser(terms);
  t.after(seller.close);
  const agent = openAgent(t, { ...env, BUYER_DAILY_BUDGET: "0.02" });
  const buy = async (path = "") => (await agent.fetch({ url: seller.url + path })).error.code;
  assert.deepEqual(
    [await buy("/cheat"), await buy(), await buy()],
    ["payment_refused", "payment_refused", "budget_exhausted"],
  );

  await client.increaseTime({ seconds: 400 });
  await client.mine({ blocks: 1, interval: 0 });
  assert.equal(await buy(), "budget_exhausted");
  await client.mine({ blocks: 4, interval: 0 });
  const mend = proxy.intercept(
    onMethod(
      "eth_call",
      faults.swallow(() => "0x"),
    ),
  );
  assert.equal(await buy(), "budget_exhausted");
  mend();

  assert.equal(await buy(), "payment_refused");
  assert.deepEqual(
    agent.purchases().map(({ chain }) => chain?.state),
    ["settled", "expired", undefined],
  );
  assert.equal(await spent(), CENT);
});
