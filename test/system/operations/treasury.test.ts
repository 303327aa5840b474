import assert from "node:assert/strict";
import { after, afterEach, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { keccak256, parseEther, parseGwei, toHex } from "viem";
import { createTopUps } from "../../../src/ledger/top-ups.js";
import { programs } from "../../../src/solana/address.js";
import { newEvmAccount } from "../../support/evm/payment.js";
import { faults, onMethod } from "../../support/rpc/proxy.js";
import { instruction, newSolanaAccount } from "../../support/solana/payment.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const stack = await startStack({ evm: true, solana: true, proxy: true });
after(stack.close);
const { evm, solana } = stack;
const ETH = parseEther("1");
const SOL = 1_000_000_000n;
const nodes = [];

afterEach(async () => {
  await Promise.all(nodes.splice(0).map((node) => node.kill()));
  for (const chain of [evm, solana]) chain.proxy.reset();
  await evm.client.setAutomine(true);
  await stack.sql("DELETE FROM transactions");
});

async function start(env, role?) {
  const node = await stack.startNode({ env, role, ready: false });
  nodes.push(node);
  return node;
}
const topUps = () =>
  stack.sql("SELECT * FROM top_ups JOIN transactions t ON t.id = transaction_id ORDER BY t.id");
const untilTopUps = (statuses: RegExp) =>
  waitFor(`top-ups to be ${statuses}`, async () => {
    const rows = await topUps();
    return statuses.test(rows.map(({ status }) => status).join()) && rows;
  });
const untilLogged = (node, text: string) => node.until(text, () => node.output().includes(text));
const etherOf = ({ address }) => evm.client.getBalance({ address });
const sentBy = ({ address }) => evm.client.getTransactionCount({ address, blockTag: "pending" });

/** Empty wallets, to be filled to 1 ETH from a treasury of 100. */
async function evmSetup({ count = 1, cap = "10" } = {}) {
  const treasury = newEvmAccount();
  const wallets = Array.from({ length: count }, newEvmAccount);
  await evm.client.setBalance({ address: treasury.address, value: 100n * ETH });
  await evm.client.mine({ blocks: 1 });
  const env = {
    NETWORKS: "base-sepolia",
    EVM_PRIVATE_KEYS: wallets.map(({ privateKey }) => privateKey).join(),
    EVM_TREASURY_KEY: treasury.privateKey,
    TOP_UP_TO_BASE_SEPOLIA: "1",
    TOP_UP_DAILY_CAP_BASE_SEPOLIA: cap,
  };
  return { treasury, wallets, wallet: wallets[0], env };
}

function solanaSetup() {
  const [treasury, wallet] = [newSolanaAccount(), newSolanaAccount()];
  solana.setLamports(treasury.address, 100n * SOL);
  const env = {
    NETWORKS: "solana-devnet",
    SOLANA_PRIVATE_KEYS: wallet.privateKey,
    SOLANA_TREASURY_KEY: treasury.privateKey,
    TOP_UP_TO_SOLANA_DEVNET: "1",
    TOP_UP_DAILY_CAP_SOLANA_DEVNET: "10",
  };
  return { treasury, wallet, env };
}

/** Holds the first reply to `method` until `release`, as if its caller had frozen on reading it. */
function holdFirst(proxy, method: string, matches = (_params) => true) {
  const hold = { caught: false, release: () => {} };
  const released = new Promise<void>((resolve) => {
    hold.release = resolve;
  });
  const interceptor = faults.rewrite(async (result) => {
    hold.caught = true;
    await released;
    return result;
  });
  const first = onMethod(method, interceptor, 1);
  proxy.intercept((call, forward) => (matches(call.params) ? first(call, forward) : undefined));
  return hold;
}

test("two replicas fill each active wallet once, stop at the cap, and stay quiet after", async () => {
  const { treasury, wallets, env } = await evmSetup({ count: 4, cap: "2.5" });
  const [retired, ...active] = wallets;
  const settings = { ...env, RETIRED_WALLETS: retired.address };
  const [node, other] = await Promise.all([start(settings), start(settings)]);
  await untilTopUps(/^mined,mined$/);
  await untilLogged(node, "would pass today's cap");
  await other.kill();
  assert.deepEqual((await Promise.all(active.map(etherOf))).sort(), [0n, ETH, ETH]);
  assert.equal(await etherOf(retired), 0n);

  const payment = evm.pay(await evm.buyer());
  assert.equal((await node.post("/settle", payment.body)).body.success, true);
  assert.equal(await evm.balanceOf(payment.authorization.to), 10_000n);
  assert.equal(await sentBy(treasury), 2);
  assert.doesNotMatch((await node.get("/supported")).text, new RegExp(treasury.address, "i"));
  assert.ok(!node.output().includes(treasury.privateKey.slice(2)));

  await evm.client.mine({ blocks: 70, interval: 0 });
  await untilTopUps(/^finalized,finalized$/);
  // The payment is in a later block, so it can become final a pass after the top-ups.
  const unfinalized = () => stack.sql("SELECT 1 FROM transactions WHERE status <> 'finalized'");
  await waitFor("the payment to be final", async () => (await unfinalized()).length === 0);
  await sleep(1000);
  evm.proxy.reset();
  await sleep(10_000);
  assert.ok(evm.proxy.count() <= 1, JSON.stringify(evm.proxy.counts()));

  await stack.sql("UPDATE top_ups SET created_at = created_at - interval '1 day'");
  await untilTopUps(/^finalized,finalized,mined$/);
  assert.equal(await sentBy(treasury), 3);
});

test("a top-up whose worker died before the broadcast is sent by the next, at the new price", async () => {
  const { treasury, wallet, env } = await evmSetup();
  const swallow = faults.swallow(({ params }) => keccak256(params[0]));
  const lift = evm.proxy.intercept(onMethod("eth_sendRawTransaction", swallow));
  const first = await start(env);
  await untilTopUps(/^pending$/);
  await first.kill();
  await evm.client.setNextBlockBaseFeePerGas({ baseFeePerGas: parseGwei("30") });
  await evm.client.mine({ blocks: 1 });
  lift();
  await start(env);
  const [{ attempts }] = await untilTopUps(/^mined$/);
  assert.ok(attempts.length > 1);
  assert.equal(await etherOf(wallet), ETH);
  assert.equal(await sentBy(treasury), 1);
});

test("a worker that wakes with an old balance, or reads from a lagging RPC, sends nothing", async () => {
  const { treasury, wallet, env } = await evmSetup();
  const before = toHex(await evm.client.getBlockNumber({ cacheTime: 0 }));
  const hold = holdFirst(evm.proxy, "eth_estimateGas", (params) => Boolean(params[0]?.value));
  const frozen = await start({ ...env, RPC_TIMEOUT_MS: "120000" });
  await waitFor("the first worker to have read the balance", () => hold.caught);
  const other = await start(env);
  await untilTopUps(/^mined$/);
  await other.kill();

  evm.proxy.reset();
  evm.proxy.intercept(({ method, params }, forward) => {
    if (method === "eth_blockNumber") return { result: before };
    const asOfBefore = ["eth_call", "eth_getTransactionCount"].includes(method);
    return asOfBefore ? forward({ method, params: [params[0], before] }) : undefined;
  });
  hold.release();
  await frozen.until("two more tries", () => evm.proxy.count("eth_getBalance") >= 2);
  assert.equal((await topUps()).length, 1);
  assert.equal(await etherOf(wallet), ETH);
  assert.equal(await sentBy(treasury), 1);
});

test("a top-up that a reorg removes is sent again, and not doubled", async () => {
  const { treasury, wallet, env } = await evmSetup();
  const id = await evm.client.snapshot();
  const first = await start(env);
  await untilTopUps(/^mined$/);
  await first.kill();
  await evm.client.revert({ id });
  await evm.client.mine({ blocks: 3 });
  assert.equal(await etherOf(wallet), 0n);

  // The ledger learns of the reorg only after a try that saw the empty wallet in a later block.
  const lift = evm.proxy.intercept(onMethod("eth_getBlockByNumber", faults.error("later")));
  const tries = evm.proxy.count("eth_getBalance");
  await start(env);
  await waitFor("two tries", () => evm.proxy.count("eth_getBalance") >= tries + 2);
  lift();
  await waitFor("the wallet to be filled again", async () => (await etherOf(wallet)) > 0n);
  await untilTopUps(/^mined$/);
  assert.equal(await etherOf(wallet), ETH);
  assert.equal(await sentBy(treasury), 1);
});

test("the ledger takes one of many top-ups at once, and none on an older balance or over the cap", async () => {
  const ledger = createTopUps({ query: stack.sql } as never, "solana:elsewhere", 25n);
  function record(recipient: string, height: number) {
    const attempt = { hash: crypto.randomUUID(), at: 0, detail: {} };
    const transaction = { wallet: "treasury", attempt, raw: Buffer.alloc(1), settlementIds: [] };
    return ledger.record({ recipient, amount: 10n, height, transaction });
  }
  const move = (status: string) =>
    stack.sql(
      "UPDATE transactions SET status = $1, height = 5 WHERE id = (SELECT max(id) FROM transactions)",
      [status],
    );

  const obstacles = await Promise.all(Array.from({ length: 8 }, () => record("a", 1)));
  assert.deepEqual(obstacles.filter(Boolean), Array(7).fill("under_way"));
  await move("mined");
  assert.equal(await record("a", 9), "under_way");
  await move("finalized");
  assert.equal(await record("a", 4), "stale");
  assert.equal(await record("a", 5), undefined);
  await move("finalized");
  assert.equal(await record("b", 9), "capped");
});

test("on Solana, an expired top-up is made anew, and a worker that wakes later adds none", async () => {
  const { treasury, wallet, env } = solanaSetup();
  const hold = holdFirst(solana.proxy, "getLatestBlockhash");
  const lift = solana.proxy.intercept(onMethod("sendTransaction", faults.error("lost")));
  const frozen = await start({ ...env, RPC_TIMEOUT_MS: "120000" });
  await waitFor("the first worker to have read the balance", () => hold.caught);
  const other = await start(env);
  await untilTopUps(/^pending$/);
  solana.advance(200);
  await untilTopUps(/^dropped/);
  lift();
  await untilTopUps(/^dropped,finalized$/);
  await other.untilReady();

  hold.release();
  await frozen.untilReady();
  await sleep(1000);
  assert.equal((await topUps()).length, 2);
  assert.equal(await solana.lamportsOf(wallet.address), SOL);
  assert.equal(await solana.lamportsOf(treasury.address), 99n * SOL - 6000n);
  const [{ sum }] = await stack.sql("SELECT topped_up_today($1) AS sum", [solana.network]);
  assert.equal(sum, `${SOL}`);
});

test("a treasury that has too little is reported, and pays nothing", async () => {
  const { treasury, env } = solanaSetup();
  solana.setLamports(treasury.address, SOL / 2n);
  await untilLogged(await start(env), "the treasury has too little");
  assert.equal(solana.proxy.count("getLatestBlockhash"), 0);
  assert.deepEqual(await topUps(), []);
});

test("an API process without the key keeps payments away from the Solana treasury", async () => {
  const { treasury, env } = solanaSetup();
  const keyless = { SOLANA_PRIVATE_KEYS: undefined, SOLANA_TREASURY_KEY: undefined };
  const addresses = { SOLANA_ADDRESSES: solana.wallet.address, SOLANA_TREASURY_ADDRESS: treasury.address };
  const node = await start({ ...env, ...keyless, ...addresses }, "api");
  const reasonOf = async (buyer, options?) =>
    (await node.post("/verify", (await solana.pay(buyer, options)).body)).body.invalidReason;
  const buyer = solana.buyer();
  solana.setHolding(treasury.address, { amount: 1_000_000n });
  const naming = ({ memo: _, ...parts }) => [
    ...Object.values(parts),
    instruction(programs.memo, "hello", [treasury.address]),
  ];

  assert.equal(await reasonOf(buyer), undefined);
  assert.match(await reasonOf(buyer, { feePayer: treasury.address }), /fee_payer_not_managed/);
  assert.match(await reasonOf(buyer, { instructions: naming }), /fee_payer_included_in_instruction/);
  assert.match(await reasonOf(treasury), /fee_payer_transferring_funds/);
  assert.ok(!(await node.get("/supported")).text.includes(treasury.address));
});
