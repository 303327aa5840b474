import assert from "node:assert/strict";
import { Readable } from "node:stream";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import type { EvmAccount } from "../../support/evm/payment.js";
import type { Answer, Json } from "../../support/http.js";
import {
  CENT,
  CONTENT,
  encode,
  LINKS_ENV,
  newLink,
  outcomeOf,
  quoteOf,
  signFor,
  startUpstream,
  type TestLink,
} from "../../support/links.js";
import type { TestNode } from "../../support/node.js";
import { newSeller, type TestSeller } from "../../support/sellers.js";
import { type Stack, startStack } from "../../support/stack.js";
import { memoryMb } from "../../support/usage.js";
import { waitFor } from "../../support/wait.js";

const PUBLIC_URL = "https://shop.example/tolls";

let stack: Stack;
/** Runs the workers, and lasts. */
let main: TestNode;
/** Only answers requests, gives up on a payment early, and is killed in the end. */
let front: TestNode;
let seller: TestSeller;
let buyer: EvmAccount;

before(async () => {
  const env = { ...LINKS_ENV, PUBLIC_URL: `${PUBLIC_URL}/` };
  stack = await startStack({ evm: true, solana: { slotMs: 400 }, proxy: true, env });
  [main, front] = await Promise.all([
    stack.startNode(),
    stack.startNode({ role: "api", env: { SETTLE_TIMEOUT_MS: "8000" } }),
  ]);
  [seller, buyer] = await Promise.all([newSeller(main), stack.evm.buyer()]);
});
after(() => stack.close());

const link = (fields?: Json) => newLink(stack, seller, fields);
const sign = (paid: TestLink, version?: 1 | 2) => signFor(stack, main, paid, buyer, version);
const earned = ({ payTo }: TestLink) => stack.evm.balanceOf(payTo);
const untilCounted = (paid: TestLink, field: "pending" | "payments") =>
  waitFor(`one of the link's ${field}`, async () => (await paid.read())[field] === 1);

async function resumeMining() {
  await stack.evm.client.setAutomine(true);
  await stack.evm.client.mine({ blocks: 1, interval: 0 });
}

async function linkOnBoth(fields: Json = {}) {
  const [evm, solana] = [stack.evm.newAddress(), stack.solana.seller()];
  const accepts = [
    { network: "base-sepolia", payTo: evm },
    { network: "solana-devnet", payTo: solana },
  ];
  return { ...(await link({ accepts, ...fields })), payTo: evm, solanaPayTo: solana };
}

test("a 402 makes no RPC call, and names PUBLIC_URL", async () => {
  const paid = await linkOnBoth({ deliver: { type: "pass", seconds: 60 } });
  const calls = () => stack.evm.proxy.count() + stack.solana.proxy.count();
  // The nodes probe their chains now and then, so a round that meets a probe is repeated.
  await waitFor("20 answers without a call", async () => {
    const before = calls();
    const answers = await Promise.all(Array.from({ length: 20 }, () => front.get(paid.path)));
    for (const answer of answers) {
      const { accepts, resource } = quoteOf(answer);
      assert.deepEqual([answer.status, accepts.length, resource.url], [402, 2, PUBLIC_URL + paid.path]);
    }
    return calls() === before;
  });
});

test("of twenty buyers who race for an invoice on two replicas and two chains, one is charged", async () => {
  const invoice = await linkOnBoth({ maxPayments: 1 });
  const payments = await Promise.all([
    ...(await stack.evm.buyers(10)).map((each) => signFor(stack, main, invoice, each)),
    ...stack.solana.buyers(10).map(async (each) => {
      const { body } = await stack.solana.pay(each, { payTo: invoice.solanaPayTo });
      return { headers: { "payment-signature": encode(body.paymentPayload) } };
    }),
  ]);
  async function send(payment: { headers: Record<string, string> }, node: TestNode): Promise<Answer> {
    const answer = await node.get(invoice.path, payment);
    return /503|settlement_timeout/.test(outcomeOf(answer)) ? send(payment, main) : answer;
  }

  const answers = await Promise.all(
    payments.map((payment, index) => send(payment, index % 2 ? main : front)),
  );

  assert.deepEqual(answers.map(outcomeOf).sort(), ["200", ...Array(19).fill("410 link_sold_out")]);
  assert.equal((await earned(invoice)) + (await stack.solana.balanceOf(invoice.solanaPayTo)), CENT);
  assert.deepEqual(await stack.sql("SELECT count(*) FROM settlements WHERE link_id = $1", [invoice.id]), [
    { count: "1" },
  ]);
});

test("an invoice is open again once its payment has failed, and not before", async () => {
  const invoice = await link({ maxPayments: 1 });
  const [first, second] = [await sign(invoice), await sign(invoice)];
  // With the workers frozen nothing is sent, so the payment is withdrawn at its deadline.
  process.kill(main.pid, "SIGSTOP");
  try {
    const withdrawn = front.get(invoice.path, first);
    await waitFor("the invoice to be taken", async () => (await front.get(invoice.path)).status === 410);
    assert.equal(outcomeOf(await front.get(invoice.path, second)), "410 link_sold_out");
    assert.equal(outcomeOf(await withdrawn), "402 settlement_timeout");
  } finally {
    process.kill(main.pid, "SIGCONT");
  }
  assert.equal(outcomeOf(await main.get(invoice.path, { headers: first.rebuilt })), "402 link_changed");
  assert.equal(outcomeOf(await main.get(invoice.path, second)), "200");
  assert.equal(await earned(invoice), CENT);
});

test("a buyer that was told to wait collects what it paid for, whatever has become of the link", async (t) => {
  t.after(resumeMining);
  const repriced = { price: "0.5", deliver: { ...CONTENT, body: "Rain" } };
  const moved = { accepts: [{ network: "solana-devnet", payTo: stack.solana.seller() }] };
  const fates: ((paid: TestLink) => Promise<unknown>)[] = [
    (paid) => paid.change({ maxPayments: 1 }),
    (paid) => paid.change({ disabled: true }),
    (paid) => stack.sql("UPDATE links SET expires_at = now() WHERE id = $1", [paid.id]),
    (paid) => paid.change(repriced),
    (paid) => paid.change(moved),
    (paid) => seller.send("DELETE", paid.route),
  ];
  const orders = await Promise.all(
    ([1, 2] as const).flatMap((version) =>
      fates.map(async (fate) => {
        const paid = await link();
        return { paid, fate, version, payment: await sign(paid, version) };
      }),
    ),
  );
  await stack.evm.client.setAutomine(false);
  await Promise.all(
    orders.map(async ({ paid, payment, fate }) => {
      assert.equal(outcomeOf(await front.get(paid.path, payment)), "503 settlement_pending");
      await fate(paid);
    }),
  );
  await resumeMining();

  for (const { paid, payment, version } of orders) {
    if (version === 2) {
      assert.match(
        outcomeOf(await main.get(paid.path, { headers: payment.rebuilt })),
        /duplicate_settlement/,
      );
    }
    assert.equal((await main.get(paid.path, payment)).text, "Sunny");
    assert.match(outcomeOf(await front.get(paid.path, payment)), /duplicate_settlement/);
    assert.equal(await earned(paid), CENT);
  }
});

test("a v1 buyer who waits comes before strangers with a copy of its payment", async (t) => {
  t.after(resumeMining);
  const upstream = await startUpstream(t);
  for (const deliver of [CONTENT, { type: "proxy", url: upstream.url }]) {
    const paid = await link({ deliver });
    const { headers } = await sign(paid, 1);
    await stack.evm.client.setAutomine(false);
    const own = main.get(paid.path, { headers });
    await untilCounted(paid, "pending");
    const strangers = [main, front, main, front].map((node) => node.get(paid.path, { headers }));
    await sleep(300);
    await resumeMining();
    assert.equal(outcomeOf(await own), "200");
    for (const answer of await Promise.all(strangers)) assert.notEqual(answer.status, 200);
  }
  assert.equal(upstream.calls.length, 1);
});

test("a pass from one replica admits calls on the other, and an answer of 512 MiB is not held in memory", async (t) => {
  const [chunk, chunks] = [Buffer.alloc(1024 * 1024), 512];
  let written = 0;
  function* large() {
    for (; written < chunks; written++) yield chunk;
  }
  const upstream = await startUpstream(t, (response, count) =>
    count === 1 ? response.end() : Readable.from(large(), { objectMode: false }).pipe(response),
  );
  const paid = await link({ deliver: { type: "proxy", url: upstream.url, passSeconds: 600 } });
  const token = (await main.get(paid.path, await sign(paid))).headers.get("x-pass");
  const before = memoryMb(front.pid, "now");

  const response = await fetch(front.url + paid.path, { headers: { authorization: `Bearer ${token}` } });
  await sleep(1000);
  assert.ok(written < 64, `${written} MiB were taken from the upstream for a buyer that read nothing`);
  let [bytes, peak] = [0, before];
  const timer = setInterval(() => {
    peak = Math.max(peak, memoryMb(front.pid, "now"));
  }, 20);
  t.after(() => clearInterval(timer));
  for await (const part of response.body as AsyncIterable<Uint8Array>) bytes += part.length;

  t.diagnostic(`the node grew by ${Math.round(peak - before)} MiB`);
  assert.equal(bytes, chunks * chunk.length);
  assert.ok(peak - before < 128, `the node grew by ${peak - before} MiB`);
});

test("a replica that dies loses neither an invoice's payment nor a proxied call", async (t) => {
  t.after(resumeMining);
  const upstream = await startUpstream(t, (response, count) => count > 1 && response.end("Upstream"));
  const [proxy, invoice] = [
    await link({ deliver: { type: "proxy", url: upstream.url } }),
    await link({ maxPayments: 1 }),
  ];
  const [call, payment, rival] = [await sign(proxy), await sign(invoice), await sign(invoice)];
  const lostCall = assert.rejects(front.get(proxy.path, call));
  await waitFor("the upstream to be called", () => upstream.calls.length === 1);
  await stack.evm.client.setAutomine(false);
  const lostPayment = assert.rejects(front.get(invoice.path, payment));
  await untilCounted(invoice, "pending");

  await front.kill();
  await Promise.all([lostCall, lostPayment]);
  assert.equal(outcomeOf(await main.get(invoice.path, rival)), "410 link_sold_out");
  await resumeMining();

  const retries = (paid: TestLink, again: typeof call) =>
    Promise.all([1, 2].map(() => main.get(paid.path, again)));
  const [calls, payments] = await Promise.all([retries(proxy, call), retries(invoice, payment)]);
  assert.deepEqual(calls.map(outcomeOf).sort(), ["200", "402 duplicate_settlement"]);
  assert.deepEqual(payments.map(outcomeOf).sort(), ["200", "410 duplicate_settlement"]);
  assert.deepEqual([upstream.calls.length, await earned(proxy), await earned(invoice)], [2, CENT, CENT]);
});

test("counts outlast the settlements, old goods are erased, and no private upstream is called unless allowed", async (t) => {
  const upstream = await startUpstream(t);
  const deliver = { type: "proxy", url: upstream.url };
  const [proxy, invoice] = [await link({ deliver }), await link({ maxPayments: 1 })];
  await main.get(invoice.path, await sign(invoice));
  await stack.sql("DELETE FROM settlements WHERE link_id = $1", [invoice.id]);
  const { status, payments, earnings } = await invoice.read();
  assert.deepEqual([status, payments, earnings[0].amount], ["sold_out", 1, "10000"]);

  const sold = await link({ deliver: { ...CONTENT, body: "Sold" } });
  await main.get(sold.path, await sign(sold));
  await sold.change({ deliver: { ...CONTENT, body: "Unsold" } });
  await seller.send("DELETE", sold.route);
  const isKept = async (body: string) =>
    (await stack.sql("SELECT FROM link_goods WHERE body = $1", [Buffer.from(body)])).length > 0;
  assert.ok(await isKept("Unsold"));

  // A replica that works does its housekeeping as it starts.
  const strict = await stack.startNode({ env: { ALLOW_PRIVATE_WEBHOOKS: undefined } });
  await waitFor("the goods that nobody bought to be erased", async () => !(await isKept("Unsold")));
  assert.ok(await isKept("Sold"));
  assert.doesNotMatch(strict.output(), /housekeeping failed|not renewed/);
  const refused = await strict.request(
    "PATCH",
    proxy.route,
    { deliver },
    { headers: { "x-api-key": seller.key } },
  );
  assert.match(refused.body.error.message, /private address/);
  const payment = await sign(proxy);
  assert.match((await strict.get(proxy.path, payment)).body.error.message, /private address/);
  assert.equal(upstream.calls.length, 0);
  assert.equal((await main.get(proxy.path, payment)).text, "Upstream");
});
