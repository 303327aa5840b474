import assert from "node:assert/strict";
import { after, test } from "node:test";
import { viewEvm } from "../../support/evm/chain.js";
import { EVM_NETWORK } from "../../support/evm/payment.js";
import type { Json } from "../../support/http.js";
import { createDevFolder } from "../../support/install/dev.js";
import { ADMIN_TOKEN, as } from "../../support/sellers.js";
import { viewSolana } from "../../support/solana/chain.js";
import { SOLANA_NETWORK } from "../../support/solana/payment.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const stack = await startStack({ evm: true });
after(stack.close);
const [node, tokenless] = await Promise.all([stack.startNode({ env: { ADMIN_TOKEN } }), stack.startNode()]);
const operator = as(node, ADMIN_TOKEN);

const activityWhen = (what: string, holds: (activity: Json) => boolean) =>
  waitFor(what, async () => {
    const { activity } = (await operator.get("/console/live?minutes=60")).body;
    return holds(activity) && activity;
  });

test("without ADMIN_TOKEN the console is off, and says how to turn it on", async () => {
  const { status, text } = await tokenless.get("/console");
  assert.equal(status, 404);
  assert.match(text, /set ADMIN_TOKEN/);
  assert.equal((await tokenless.get("/console/live?minutes=5")).status, 404);
});

test("the figures need the token, only the page's files are served, and none is in the API document", async () => {
  assert.equal((await node.get("/console/live?minutes=5")).status, 401);
  assert.equal((await operator.get("/console/live?minutes=7")).status, 400);
  for (const name of ["..%2Froutes.js", "missing.js", "tsconfig.json"]) {
    assert.equal((await node.get(`/console/${name}`)).status, 404, name);
  }
  assert.doesNotMatch(Object.keys((await node.get("/openapi.json")).body.paths).join(), /console/);
});

test("the page may load nothing inline or from elsewhere, nor be framed", async () => {
  const policy = (await node.get("/console")).headers.get("content-security-policy") ?? "";
  assert.match(policy, /^default-src 'none';.*frame-ancestors 'none'/);
  assert.doesNotMatch(policy, /unsafe|\*|:/);
});

test("the figures count what another replica has admitted, open or settled", async () => {
  const { evm } = stack;
  const buyer = await evm.buyer();
  await evm.client.setAutomine(false);
  const answer = tokenless.post("/settle", evm.pay(buyer).body);
  await activityWhen("a payment in flight", ({ networks }) => networks[EVM_NETWORK].submitted === 1);
  await waitFor("the broadcast", async () => (await evm.client.getTxpoolStatus()).pending === 1);
  await evm.client.mine({ blocks: 1 });
  const receipt = await evm.client.getTransactionReceipt({ hash: (await answer).body.transaction });

  const { total, networks } = await activityWhen("it to settle", ({ total }) => total.settled === 1);
  const { fees, volume, transactions, submitted, oldestMs } = networks[EVM_NETWORK];
  assert.equal(BigInt(fees), receipt.gasUsed * receipt.effectiveGasPrice);
  assert.deepEqual([Object.values(volume), transactions, submitted, oldestMs], [["10000"], 1, 0, null]);
  const [{ history }] = await stack.sql("SELECT history FROM settlements");
  assert.equal(total.medianMs, history[2].at - history[0].at);
});

test("a period with too many settlements is shortened, and its figures stay exact", async () => {
  // One failure each 10 ms, going back from now.
  const now = Date.now();
  await stack.sql(
    `INSERT INTO settlements SELECT twin.* FROM settlements s, generate_series(1, 25000) n,
       jsonb_populate_record(s, jsonb_build_object('status', 'failed', 'key', n, 'delivered_at', NULL,
         'id', rpad(lpad(to_hex($1::bigint - n * 10), 12, '0'), 32, '0'))) twin`,
    [now],
  );
  const { from, total, steps, stepMs } = await activityWhen(
    "a shortened period",
    ({ shortened }) => shortened,
  );
  assert.ok(total.failed > 19_000 && total.failed <= 20_000, total.failed);
  assert.equal(total.failed, Math.floor((now - from) / 10));
  assert.equal(steps[0].failed, stepMs / 10);
});

test("dev --traffic pays on both chains, in batches and with refusals, and stops cleanly", async (t) => {
  const folder = await createDevFolder();
  t.after(folder.close);
  const dev = await folder.start({ args: ["--traffic"] });
  const { facilitatorUrl, adminToken } = dev.file;
  assert.ok(dev.stdout().includes(`${facilitatorUrl}/console#token=${adminToken}\n`));
  const read = async (path: string) =>
    (await dev.get(path, { headers: { authorization: `Bearer ${adminToken}` } })).body;

  await dev.until("a batch, and a payment on Solana", async () => {
    const { networks } = (await read("/console/live?minutes=5")).activity;
    return (
      networks[EVM_NETWORK].settled > networks[EVM_NETWORK].transactions && networks[SOLANA_NETWORK].settled
    );
  });
  await dev.until("three sellers and a refusal", async () => {
    const { usage } = await read("/v1/usage");
    return usage.length >= 3 && usage.some(({ verify }: Json) => verify.refusals > 0);
  });
  const chains = { [EVM_NETWORK]: viewEvm(dev.evm.rpcUrl), [SOLANA_NETWORK]: viewSolana(dev.solana.rpcUrl) };
  for (const [network, chain] of Object.entries(chains)) {
    const { settlements } = await read(`/v1/settlements?network=${network}&limit=1000`);
    const { payTo, amount } = settlements.find(({ deliveredAt, step }: Json) => deliveredAt && !step);
    assert.ok((await chain.balanceOf(payTo)) >= BigInt(amount), network);
  }
  await dev.until("a channel's last step", async () => {
    const { networks } = (await read("/console/live?minutes=5")).activity;
    return networks[EVM_NETWORK].channels.some(({ step }: Json) => step === "refund");
  });
  assert.deepEqual(await dev.earnings(), [0n, 0n]);
  assert.deepEqual(await dev.stop("SIGINT"), { code: 0, signal: null });
  assert.doesNotMatch(dev.output(), /traffic is failing|unclean stop/);
});
