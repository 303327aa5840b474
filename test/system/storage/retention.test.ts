import assert from "node:assert/strict";
import { after, beforeEach, test } from "node:test";
import { openDatabase } from "../../../src/database/database.js";
import { removeOlderThan } from "../../../src/ledger/retention.js";
import { createLogger } from "../../../src/telemetry/logger.js";
import { approvePermit2, provisionPermit2, signPermit2Payment } from "../../support/evm/permit2.js";
import { ADMIN_TOKEN, newSeller, startReceiver } from "../../support/sellers.js";
import { startStack } from "../../support/stack.js";
import { newLedger, requestOf } from "../../support/storage/ledger.js";
import { waitFor } from "../../support/wait.js";

const stack = await startStack({
  evm: { finalityDepth: 64 },
  solana: true,
  env: { ADMIN_TOKEN, ALLOW_PRIVATE_WEBHOOKS: "true" },
});
const { evm, solana } = stack;
const database = await openDatabase(stack.postgres.url, createLogger("silent"));
after(() => database.close().then(stack.close));
beforeEach(() => database.query("TRUNCATE settlements, transactions, removed_payments CASCADE"));

const count = async (table: string) => (await database.query(`SELECT FROM ${table}`)).length;
const payers = async () =>
  (await database.query("SELECT payer FROM settlements ORDER BY 1")).map(({ payer }) => payer);

/** As if all so far had happened 40 days ago. Payments expire when they did, so they count as long-lived. */
async function age() {
  const back = (...columns: string[]) => columns.map((name) => `${name} = ${name} - interval '40 days'`);
  await database.query(`UPDATE settlements SET ${back("created_at", "delivered_at")}`);
  await database.query(`UPDATE transactions SET ${back("created_at", "mined_at")}`);
}

/** A ledger with no chain, and the steps that take a payment to its end. */
function newBooks() {
  const ledger = newLedger(database);
  const { claims, book, send, mine } = ledger;
  const admit = async (request) => (await claims.admit(request)).move.id;
  async function pay(request, { collected = true } = {}) {
    const id = await admit(request);
    await send([id]);
    await mine();
    await book.finalize(await book.unfinalized());
    if (collected) await claims.deliver({ id, recipient: "caller" });
    return id;
  }
  return { ...ledger, admit, pay };
}

test("old settlements go in steps, with their transactions, past those that must stay", async () => {
  const { claims, book, admit, pay, send, mine } = newBooks();
  const owed = await pay(requestOf("s", "undelivered"), { collected: false });
  const late = await pay(requestOf("s", "delivered late"), { collected: false });
  await claims.withdraw(await admit(requestOf("s", "failed")));
  const ids = await Promise.all(Array.from({ length: 1200 }, () => admit(requestOf("s", "many"))));
  await send(ids);
  await mine();
  await book.finalize(await book.unfinalized());
  await Promise.all(ids.map((id) => claims.deliver({ id, recipient: "caller" })));
  await pay(requestOf("s", "searching"));
  await admit(requestOf("s", "searching"));
  // It fails in a block that is not final, so its transaction may be mined again.
  const reverted = await admit(requestOf("s", "not final"));
  await send([reverted]);
  const outcomes = [{ id: reverted, status: "failed", refusal: { reason: "reverted", message: "" } }];
  await book.confirm([
    { ...(await book.pending())[0], hash: "0x1", height: 3, blockHash: "b", fee: 0n, outcomes },
  ]);
  await age();
  await database.query("UPDATE settlements SET expires_at = created_at");
  await claims.deliver({ id: late, recipient: "caller" });
  await claims.withdraw(await admit(requestOf("s", "young")));

  await removeOlderThan(database, 41);
  assert.equal(await count("settlements"), 1207);
  await Promise.all([removeOlderThan(database, 30), removeOlderThan(database, 30)]);
  assert.deepEqual(await payers(), [
    "delivered late",
    "not final",
    "searching",
    "searching",
    "undelivered",
    "young",
  ]);
  assert.deepEqual([await count("transactions"), await count("removed_payments")], [4, 0]);
  assert.equal((await claims.deliver({ id: owed, recipient: "retry" })).deliveredTo, "retry");
});

test("a refund counts against its payment for as long as that is kept", async () => {
  const { claims, pay } = newBooks();
  const refund = (refundOf: string) => requestOf("s", "shop", { refundOf });
  const kept = await pay(requestOf("s", "undelivered"), { collected: false });
  const [old, refundedLate] = [await pay(requestOf("s", "old")), await pay(requestOf("s", "refunded late"))];
  for (const id of [kept, old]) await pay(refund(id), { collected: false });
  await age();
  await pay(refund(refundedLate));

  await removeOlderThan(database, 30);
  assert.deepEqual(await payers(), ["refunded late", "shop", "shop", "undelivered"]);
  for (const id of [kept, old, refundedLate])
    assert.equal((await claims.admit(refund(id))).verdict, "over_refund");
});

test("a success that a reorg undid stays used up, and a payment that only failed may be tried again", async () => {
  const { claims, book, admit, send, mine } = newBooks();
  const [undone, failed] = [
    requestOf("s", "undone", { paymentIdentifier: "order" }),
    requestOf("s", "failed"),
  ];
  const id = await admit(undone);
  await send([id]);
  await mine();
  await claims.deliver({ id, recipient: "caller" });
  await book.reopen((await book.unfinalized())[0]);
  await book.drop((await book.pending())[0], 3, { reason: "settlement_timeout", message: "" });
  await claims.withdraw(await admit(failed));
  await age();

  await removeOlderThan(database, 30);
  assert.deepEqual([await payers(), await count("transactions")], [[], 0]);
  const again = (request) => claims.admit({ ...request, beganAt: Date.now() });
  assert.equal((await again(undone)).reason, "duplicate_settlement");
  assert.equal((await again(failed)).verdict, "admitted");
});

test("of a channel's removed steps only the deposit keeps its key, so the seller can settle again", async () => {
  const { pay } = newBooks();
  for (const step of ["deposit", "claim", "settle", "refund"])
    await pay(requestOf("s", step, { claim: { key: step, terms: "" } }));
  await database.query("UPDATE settlements SET step = key");
  await age();
  await removeOlderThan(database, 30);
  assert.deepEqual(
    [await payers(), await database.query("SELECT key FROM removed_payments")],
    [[], [{ key: "deposit" }]],
  );
});

test("with RETENTION_DAYS a node removes real payments, keeps their totals, and gives none another success", async (t) => {
  await provisionPermit2(evm.client);
  const [node, receiver] = await Promise.all([stack.startNode(), startReceiver()]);
  t.after(receiver.close);
  const seller = await newSeller(node);
  await seller.post("/v1/webhooks", { url: receiver.url, events: ["settlement.settled"] });
  const [buyer, payTo] = [await evm.buyer(), evm.newAddress()];
  await approvePermit2(evm.client, buyer.address);
  const upto = signPermit2Payment(buyer, { payTo, facilitator: evm.wallets[0].address });
  const onSolana = await solana.pay(solana.buyer(1_000_000n));
  const onEvm = [
    evm.pay(buyer, { payTo }).body,
    signPermit2Payment(buyer, { payTo }).bodyFor(10_000),
    upto.bodyFor(0),
  ];
  const bodies = [...onEvm, onSolana.body];
  const post = async (body, index: number) =>
    (await seller.post("/settle", body, { "idempotency-key": `order-${index}` })).body;

  const unpaid = await evm.client.snapshot();
  const answers = await Promise.all(bodies.map(post));
  assert.deepEqual(
    answers.map(({ errorMessage }) => errorMessage),
    bodies.map(() => undefined),
  );
  solana.advance(40);
  await evm.client.mine({ blocks: 100, interval: 0 });
  await receiver.until(4);
  await waitFor("finality", async () => (await count("settlements WHERE status <> 'finalized'")) === 0);
  const totals = async () =>
    (await seller.get("/v1/usage")).body.usage.map(({ volume, gas }) => ({ volume, gas }));
  const before = await totals();
  assert.equal(
    before[0].volume.reduce((sum, { payments }) => sum + payments, 0),
    4,
  );

  await age();
  await database.query("UPDATE webhook_deliveries SET created_at = now() - interval '3 days'");
  const worker = await stack.startNode({ role: "worker", env: { RETENTION_DAYS: "2" } });
  for (const table of ["settlements", "transactions", "webhook_deliveries"])
    await waitFor(`${table} to be removed`, async () => (await count(table)) === 0);
  await worker.stop();
  assert.deepEqual(await totals(), before);
  const path = `/v1/settlements/${answers[0].extra.settlementId}`;
  assert.deepEqual(
    [(await seller.get(path)).status, (await seller.post(`${path}/refunds`, {})).status],
    [404, 404],
  );

  for (const { success } of await Promise.all(bodies.map(post))) assert.equal(success, false);
  assert.deepEqual([await evm.balanceOf(payTo), await solana.balanceOf(onSolana.payTo)], [20_000n, 10_000n]);

  // To the node, this is an RPC that does not have the transfers yet.
  await evm.client.revert({ id: unpaid });
  await evm.client.mine({ blocks: 200, interval: 0 });
  for (const body of [...onEvm, upto.bodyFor(10_000)]) {
    assert.equal((await seller.post("/settle", body)).body.errorReason, "duplicate_settlement");
    assert.equal((await seller.post("/verify", body)).body.isValid, false);
  }
  assert.deepEqual([await count("settlements"), await evm.balanceOf(payTo)], [0, 0n]);
});
