import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { parseUnits } from "viem";
import type { TestNode } from "../../support/node.js";
import { ADMIN_TOKEN, as, newSeller, sell, type TestSeller } from "../../support/sellers.js";
import { type Stack, startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

let stack: Stack;
let node: TestNode;
let other: TestNode;

before(async () => {
  // The local Solana chain plays a mainnet, for the live keys.
  const chains = { "solana-devnet": { testnet: false } };
  stack = await startStack({ evm: true, solana: true, env: { ADMIN_TOKEN }, chains });
  [node, other] = await Promise.all([stack.startNode(), stack.startNode()]);
});
after(() => stack.close());

async function idsOf(reader: Pick<TestSeller, "get">, query = {}) {
  const { status, body, text } = await reader.get(`/v1/settlements?${new URLSearchParams(query)}`);
  assert.equal(status, 200, text);
  return body.settlements.map(({ id }) => id);
}

/** Copies of a settlement, a second apart and older than it. `changes` is SQL that sees `n`, from 1. */
const clone = (id: string, count: number, changes = "") =>
  stack.sql(
    `INSERT INTO settlements SELECT copy.* FROM settlements s, generate_series(1, $2) n,
       LATERAL (SELECT s.created_at - n * interval '1 second' AS at) t,
       jsonb_populate_record(s, jsonb_build_object('key', s.key || n, 'created_at', at, 'status', 'finalized',
         'id', lpad(to_hex((extract(epoch FROM at) * 1000)::bigint), 12, '0') || right(md5(s.id::text || n), 20)
       ) || jsonb_build_object(${changes})) copy
     WHERE s.id = $1`,
    [id, count],
  );

test("a record has the payment's terms, history, real fee and explorer link, and no signature", async () => {
  const seller = await newSeller(node);
  const sale = await sell(stack, seller, {}, { "x-client-reference": "order 17" });
  const receipt = await stack.evm.client.getTransactionReceipt({ hash: sale.transaction });
  await stack.evm.client.mine({ blocks: 70 });
  const { history, createdAt, deliveredAt, ...record } = await waitFor("finality", async () => {
    const { body } = await as(other, seller.key).get(`/v1/settlements/${sale.id}`);
    return body.status === "finalized" && body;
  });

  assert.deepEqual(record, {
    id: sale.id,
    seller: seller.name,
    status: "finalized",
    network: "eip155:84532",
    scheme: "exact",
    asset: stack.evm.asset.toLowerCase(),
    amount: "10000",
    payer: sale.payer.toLowerCase(),
    payTo: sale.payTo.toLowerCase(),
    transaction: sale.transaction,
    logIndex: sale.extra.logIndex,
    explorerUrl: `https://sepolia.basescan.org/tx/${sale.transaction}`,
    fee: String(receipt.gasUsed * receipt.effectiveGasPrice),
    reason: null,
    message: null,
    reorged: false,
    reference: "order 17",
    resource: "https://seller.example/weather",
    paymentIdentifier: null,
    refundOf: null,
    link: null,
    step: null,
    channels: null,
    claimed: null,
    refunded: "0",
  });
  assert.deepEqual(
    history.map(({ status }) => status),
    ["queued", "submitted", "settled", "finalized"],
  );
  assert.ok(createdAt <= history[1].at && history[2].at <= deliveredAt);
  assert.deepEqual(await stack.sql("SELECT signed FROM settlements WHERE id = $1", [sale.id]), [
    { signed: null },
  ]);
});

test("each filter finds its settlements, in any letter case", async () => {
  const seller = await newSeller(node);
  // Header bytes in UTF-8, as curl sends them.
  const first = await sell(
    stack,
    seller,
    {},
    { "x-client-reference": Buffer.from("it's 50% 訂單").toString("latin1") },
  );
  const between = new Date().toISOString();
  const second = await sell(stack, seller);
  await stack.sql("UPDATE settlements SET delivered_at = NULL, delivered_to = NULL WHERE id = $1", [
    second.id,
  ]);

  for (const [query, expected] of [
    [{}, [second, first]],
    [{ payer: first.payer }, [first]],
    [{ payTo: second.payTo.toUpperCase() }, [second]],
    [{ transaction: first.transaction.toUpperCase() }, [first]],
    [{ reference: "it's 50% 訂單" }, [first]],
    [{ network: "Base-Sepolia" }, [second, first]],
    [{ status: "failed" }, []],
    [{ undelivered: "true" }, [second]],
    [{ from: between }, [second]],
    [{ to: between, from: "0000-01-01" }, [first]],
    [{ id: first.id }, [first]],
  ]) {
    assert.deepEqual(
      await idsOf(seller, query),
      expected.map(({ id }) => id),
      JSON.stringify(query),
    );
  }
});

test("a bad filter is named, never ignored", async () => {
  const seller = await newSeller(node);
  const queries =
    "status=paid payer=0x12 network=bsae limit=0 limit=1001 cursor=x from=today reference=%00 pay_to=x";
  for (const query of queries.split(" ")) {
    const { status, body } = await seller.get(`/v1/settlements?${query}`);
    assert.equal(status, 400, query);
    assert.ok(body.error.message.includes(query.split("=")[0]), body.error.message);
  }
});

test("pages hold every settlement once, newest first, even as new ones arrive", async () => {
  const seller = await newSeller(node);
  await clone(
    (await sell(stack, seller)).id,
    119,
    "'status', (ARRAY['finalized', 'failed', 'settled'])[n % 3 + 1]",
  );
  const seen = [];
  let query = "limit=40";
  for (let page = 1; page <= 3; page++) {
    const { body } = await seller.get(`/v1/settlements?${query}`);
    seen.push(...body.settlements.map(({ id }) => id));
    assert.equal(body.nextCursor === null, page === 3);
    query = `limit=40&cursor=${body.nextCursor}`;
    await sell(stack, seller);
  }
  assert.equal(new Set(seen).size, 120);
  assert.deepEqual(seen, seen.toSorted().reverse());
  assert.equal((await idsOf(seller, { status: "failed" })).length, 40);
});

test("the CSV has every match, and its text stays text", async () => {
  const seller = await newSeller(node);
  const sale = await sell(stack, seller, {}, { "x-client-reference": '=SUM(1,2)&"x"' });
  await clone(sale.id, 2100, "'reference', null");
  const { text, headers } = await seller.get("/v1/settlements?format=csv");
  const lines = text.trimEnd().split("\r\n");
  assert.equal(headers.get("content-type"), "text/csv; charset=utf-8");
  assert.match(lines[0], /^id,createdAt,seller,status,network,/);
  assert.equal(new Set(lines).size, 2102);
  assert.ok(lines[1].startsWith(sale.id) && lines[1].includes(`,"'=SUM(1,2)&""x""",`), lines[1]);

  const none = await seller.get("/v1/settlements?status=queued", { accept: "text/csv" });
  assert.equal(none.text, `${lines[0]}\r\n`);
});

test("through includes its day in the list, the CSV and usage, and to means what it did", async () => {
  const seller = await newSeller(node);
  const { id } = await sell(stack, seller);
  const moments = ["01-30T23:59:59.999", "01-31T00:00:00", "01-31T23:59:59.9995", "02-01T00:00:00"];
  for (const moment of moments) {
    const at = new Date(`2020-${moment}Z`).getTime().toString(16).padStart(12, "0");
    const copy = `'id', '${at}' || right(md5(s.key), 20), 'key', s.key || '${at}', 'created_at', '2020-${moment}Z'`;
    await clone(id, 1, `${copy}, 'reference', '${moment}'`);
  }
  const found = async (query: string) =>
    (await seller.get(`/v1/settlements?${query}`)).body.settlements
      .map(({ reference }) => reference)
      .reverse();

  assert.deepEqual(await found("to=2020-01-31"), moments.slice(0, 1));
  assert.deepEqual(await found("from=2020-01-31&through=2020-01-31"), moments.slice(1, 3));
  assert.deepEqual(await found("through=2020-01-31&to=2020-02-01"), moments.slice(0, 3));
  assert.deepEqual(await found("through=2020-01-31T23:59:59Z"), moments.slice(0, 3));
  assert.deepEqual(await found("through=2020-01-31T23:59:59.999Z"), moments.slice(0, 3));
  assert.deepEqual(await found("through=2020-01-31T23:59:59.998Z"), moments.slice(0, 2));
  assert.equal((await found("through=9999-12-31")).length, 5);
  const csv = await seller.get("/v1/settlements?format=csv&through=2020-01-31");
  assert.equal(csv.text.trimEnd().split("\r\n").length, 1 + 3);

  for (const end of ["through", "to"]) {
    const { usage } = (await seller.get(`/v1/usage?from=2020-01-31&${end}=2020-01-31`)).body;
    assert.deepEqual(
      usage.map(({ day, volume }) => [day, volume[0].payments]),
      [["2020-01-31", 2]],
    );
  }
  for (const path of [
    "settlements?to=2020-01-31&through=2020-01-31",
    "settlements?from=2020-02-01&through=2020-01-31",
    "settlements?through=31.01.2020",
    "usage?to=2020-02-01&through=2020-01-31",
    "usage?from=2020-02-01&through=2020-01-31",
  ]) {
    const { status, body } = await seller.get(`/v1/${path}`);
    assert.deepEqual([status, /through/.test(body.error.message)], [400, true], path);
  }
});

test("the CSV ends in a symbol and an exact amount, which adds up to what the seller gained", async () => {
  const seller = await newSeller(node);
  const { id } = await sell(stack, seller, { amount: 1_500_000n });
  const [retired, unknown] = [stack.evm.newAddress().toLowerCase(), stack.evm.newAddress().toLowerCase()];
  await stack.sql("INSERT INTO assets VALUES ($1, $2, 'OLD', 18)", [stack.evm.network, retired]);
  const rows = [
    [`'refund_of', s.id, 'amount', 250001`, "USDC,-0.250001"],
    [`'refund_of', s.id, 'status', 'failed'`, "USDC,0"],
    [`'status', 'failed'`, "USDC,0"],
    [`'step', 'deposit', 'claimed', 0`, "USDC,0"],
    [`'step', 'claim', 'amount', 700000, 'claimed', 700000`, "USDC,0.7"],
    [`'step', 'settle', 'amount', 700000, 'claimed', 0`, "USDC,0"],
    [`'step', 'refund', 'amount', 800000, 'claimed', 0`, "USDC,0"],
    [`'asset', '${retired}', 'amount', 123456789012345678901`, "OLD,123.456789012345678901"],
    [`'asset', '${unknown}'`, ","],
  ];
  for (const [at, [changes]] of rows.entries()) {
    const own = `'id', left(s.id::text, 14) || right(md5('${at}'), 20), 'key', s.key || '-${at}', 'reference', '-row ${at}'`;
    await clone(id, 1, `${own}, ${changes}`);
  }

  const [header, ...lines] = (await seller.get("/v1/settlements?format=csv")).text.trimEnd().split("\r\n");
  const endOf = (mark: string) =>
    lines
      .find((line) => line.includes(mark))
      .split(",")
      .slice(-2)
      .join();
  assert.match(header, /,claimed,link,symbol,decimalAmount$/);
  assert.deepEqual(
    rows.map((_, at) => endOf(`,'-row ${at},`)),
    rows.map(([, end]) => end),
  );
  const cells = lines.map((line) => line.split(",").slice(-2)).filter(([symbol]) => symbol === "USDC");
  const sum = cells.reduce((total, [, amount]) => total + parseUnits(amount, 6), 0n);
  const volume = (await seller.get("/v1/usage")).body.usage
    .flatMap((day) => day.volume)
    .filter(({ asset }) => asset === stack.evm.asset.toLowerCase());
  const gained = volume.reduce(
    (total, { amount, refunded }) => total + BigInt(amount) - BigInt(refunded),
    0n,
  );
  assert.deepEqual([sum, gained], [1_949_999n, 1_949_999n]);
});

test("a key sees only its seller's records in its mode, and the operator sees them all", async () => {
  const seller = await newSeller(node);
  const live = await newSeller(node, { seller: seller.name, mode: "live" });
  const stranger = await newSeller(node);
  const operator = as(other, ADMIN_TOKEN);
  const onTestnet = (await sell(stack, seller)).id;
  const payment = await stack.solana.pay(stack.solana.buyer());
  const onMainnet = (await live.post("/settle", payment.body)).body.extra.settlementId;
  const keyless = (await sell(stack, { post: (path, body) => node.post(path, body) })).id;

  assert.deepEqual(await idsOf(seller), [onTestnet]);
  assert.deepEqual(await idsOf(seller, { network: "solana-devnet" }), []);
  assert.deepEqual(await idsOf(live), [onMainnet]);
  assert.deepEqual(await idsOf(stranger), []);
  for (const id of [onMainnet, keyless, "nonsense"]) {
    assert.equal((await seller.get(`/v1/settlements/${id}`)).status, 404);
  }
  for (const query of [`seller=${stranger.name}`, "mode=live"]) {
    assert.equal((await seller.get(`/v1/settlements?${query}`)).status, 403);
  }

  assert.deepEqual(await idsOf(operator, { limit: "3" }), [keyless, onMainnet, onTestnet]);
  assert.deepEqual(await idsOf(operator, { seller: "keyless" }), [keyless]);
  assert.deepEqual(await idsOf(operator, { seller: seller.name.toUpperCase(), mode: "live" }), [onMainnet]);
  assert.equal((await operator.get(`/v1/settlements/${keyless}`)).body.seller, "keyless");

  const networksOf = async (reader) =>
    (await reader.get("/v1/networks")).body.networks.map(({ name }) => name);
  assert.deepEqual(await networksOf(seller), ["base-sepolia"]);
  assert.deepEqual(await networksOf(live), ["solana-devnet"]);
  assert.deepEqual(await networksOf(operator), ["base-sepolia", "solana-devnet"]);
  assert.deepEqual(
    (await live.get("/v1/usage")).body.usage.flatMap(({ volume }) => volume.map(({ network }) => network)),
    [stack.solana.network],
  );
});

test("usage adds up across replicas, and is the same after housekeeping", async () => {
  const seller = await newSeller(node);
  const sales = [
    await sell(stack, seller, { amount: 10_000n }),
    await sell(stack, as(other, seller.key), { amount: 25_000n }),
  ];
  await seller.post("/verify", stack.evm.pay(await stack.evm.buyer(0n)).body);
  await as(other, seller.key).post("/verify", {});
  let fee = 0n;
  for (const { transaction: hash } of sales) {
    const receipt = await stack.evm.client.getTransactionReceipt({ hash });
    fee += receipt.gasUsed * receipt.effectiveGasPrice;
  }

  const today = await waitFor("both replicas' counts", async () => {
    const [day] = (await seller.get("/v1/usage")).body.usage;
    return day.verify.requests + day.settle.requests === 4 && day;
  });
  const { network } = stack.evm;
  const counts = ({ requests, refusals, errors }) => [requests, refusals, errors];
  assert.deepEqual([today.verify, today.settle].map(counts), [
    [2, 1, 1],
    [2, 0, 0],
  ]);
  assert.ok(today.settle.meanMs > 0 && today.settle.maxMs >= today.settle.meanMs);
  assert.deepEqual(today.gas, [{ network, fee: String(fee) }]);
  assert.deepEqual(today.volume, [
    {
      network,
      asset: stack.evm.asset.toLowerCase(),
      payments: 2,
      amount: "35000",
      refunds: 0,
      refunded: "0",
    },
  ]);

  await stack.sql(
    `INSERT INTO idempotency_keys (name, fingerprint, created_at)
     VALUES ('old', '', now() - interval '25 hours'), ('young', '', now() - interval '23 hours')`,
  );
  await stack.startNode({ role: "worker" });
  await waitFor("housekeeping", async () => (await stack.sql("TABLE idempotency_keys")).length === 1);
  assert.deepEqual(await stack.sql("SELECT name FROM idempotency_keys"), [{ name: "young" }]);
  assert.deepEqual(await stack.sql("TABLE volume_changes"), []);
  assert.deepEqual((await as(node, ADMIN_TOKEN).get(`/v1/usage?seller=${seller.name}`)).body.usage, [today]);
  assert.deepEqual((await seller.get("/v1/usage?to=2020-01-01")).body.usage, []);
  assert.equal((await seller.get("/v1/usage?from=2020-01-01")).status, 400);
});
