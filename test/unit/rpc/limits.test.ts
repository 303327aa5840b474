import assert from "node:assert/strict";
import { test } from "node:test";
import { toHex } from "viem";
import { EndpointFault } from "../../../src/rpc/endpoint.js";
import { createPacer } from "../../../src/rpc/pacer.js";
import { openRpc, startUrl } from "../../support/rpc/client.js";
import { evmProviders, type Profile, solanaProviders } from "../../support/rpc/providers/index.js";
import { startRpcProxy } from "../../support/rpc/proxy.js";

const times = <T>(length: number, make: (index: number) => T) =>
  Array.from({ length }, (_, index) => make(index));

async function behind(t, profile: Profile) {
  const chain = await startUrl(t, ({ method }) =>
    method === "eth_getLogs" ? [200, { result: [] }] : undefined,
  );
  const proxy = await startRpcProxy(chain.url);
  t.after(proxy.close);
  proxy.behaveAs(profile);
  return { proxy, ...openRpc(t, [proxy]) };
}

const BATCH_CAPS = {
  "one error": evmProviders.basePublic.batch,
  "an error for each call, with a 500": evmProviders.drpc.batch,
  "a list of one error that names no figure": { ...evmProviders.geth.batch, most: 4 },
  "a 403 for any batch": { most: 0, error: { status: 403, code: -32403, message: "Not on your plan" } },
};
for (const [form, batch] of Object.entries(BATCH_CAPS)) {
  test(`a batch that is refused with ${form} is split, and the size is remembered`, async (t) => {
    const { rpc, proxy } = await behind(t, { family: "solana", batch });
    const sendAll = async () =>
      assert.deepEqual(await rpc.callEach("sendTransaction", Array(25).fill(["x"])), Array(25).fill("0x1"));
    await sendAll();
    const learning = proxy.turnedAway();
    await sendAll();
    assert.deepEqual([learning > 0, proxy.turnedAway(), proxy.count()], [true, learning, 50]);
  });
}

test("a range or body that was too large is refused from memory, and tried again later", async (t) => {
  const bodyBytes = { ...evmProviders.geth.bodyBytes, most: 20_000 };
  const { rpc, proxy } = await behind(t, {
    family: "evm",
    logRange: evmProviders.alchemy.logRange,
    bodyBytes,
  });
  const logs = (blocks: number) => rpc.call("eth_getLogs", [{ fromBlock: "0x1", toBlock: toHex(blocks) }]);
  const call = (length: number) => rpc.call("eth_call", [{ to: "0x01", data: "0".repeat(length) }]);
  for (const tooLarge of [() => logs(20), () => logs(40), () => call(30_000), () => call(40_000)])
    await assert.rejects(tooLarge, { kind: "too_large" });
  assert.deepEqual([await logs(10), await call(15_000), proxy.turnedAway()], [[], "0x1", 2]);

  proxy.reset();
  t.mock.timers.enable({ apis: ["Date"], now: Date.now() + 31_000 });
  assert.deepEqual([await logs(40), await call(40_000)], [[], "0x1"]);
});

test("a batch over a method's rate is split and paced, while other methods go on", async (t) => {
  const { rpc, proxy } = await behind(t, solanaProviders.helius);
  const sending = rpc.callEach("sendTransaction", Array(20).fill(["x"]));
  await Promise.all(times(20, () => rpc.call("getHealth")));
  assert.ok(proxy.count("sendTransaction") < 20);
  assert.deepEqual(await sending, Array(20).fill("0x1"));
  assert.equal(proxy.count("sendTransaction"), 20);
});

test("calls over one URL's rate go to the next", async (t) => {
  const { proxy } = await behind(t, evmProviders.infura);
  const second = await startUrl(t);
  const { rpc } = openRpc(t, [proxy, second]);
  await Promise.all(times(30, () => rpc.call("eth_gasPrice")));
  assert.equal(proxy.count("eth_gasPrice") + second.count("eth_gasPrice"), 30);
  assert.ok(second.count("eth_gasPrice") >= 18);
});

/** On a mocked clock, ten callers keep a pacer busy against a provider that takes `rate.most` calls a second. */
function loadPacer(t, methods: string[], rate: { most: number }, given?: number) {
  t.mock.timers.enable({ apis: ["Date", "setTimeout"], now: 1e12 });
  const pacer = createPacer(given);
  const [accepted, refused]: number[][] = [[], []];
  const since = (list: number[], ms: number) => list.filter((at) => at > Date.now() - ms).length;
  async function caller(method: string) {
    for (;;) {
      const sent = await pacer.take(method, 1, Date.now() + 60_000);
      assert.equal(typeof sent, "object");
      const isOver = since(accepted, 1000) >= rate.most;
      (isOver ? refused : accepted).push(Date.now());
      await new Promise((resolve) => setTimeout(resolve, 50));
      pacer.report(method, sent, isOver ? [new EndpointFault("rate_limited")] : []);
    }
  }
  times(10, (index) => caller(methods[index % methods.length]));
  /** Runs for so long, and gives the calls of the last ten seconds. */
  return async (seconds: number) => {
    for (let tick = 0; tick < seconds * 100; tick++) {
      t.mock.timers.tick(10);
      await new Promise(setImmediate);
    }
    return { accepted: since(accepted, 10_000), refused: since(refused, 10_000) };
  };
}

for (const methods of [["a"], ["a", "b", "c"]]) {
  test(`a rate over ${methods.length} methods is learnt, used, and left behind when it is raised`, async (t) => {
    const rate = { most: 6 };
    const run = loadPacer(t, methods, rate);
    const paced = await run(30);
    assert.ok(paced.accepted >= 48 && paced.refused <= 6, JSON.stringify(paced));
    rate.most = 1000;
    const freed = await run(30);
    assert.ok(freed.accepted > 1500, JSON.stringify(freed));
  });
}

test("a spell in which every call is refused leaves no low rate behind", async (t) => {
  const rate = { most: 1000 };
  const run = loadPacer(t, ["a", "b"], rate);
  await run(2);
  rate.most = 0;
  await run(10);
  rate.most = 1000;
  const after = await run(11);
  assert.ok(after.accepted > 1500, JSON.stringify(after));
});

test("a rate that the operator gives is never passed, and a lower one is still learnt", async (t) => {
  const rate = { most: 1000 };
  const run = loadPacer(t, ["a", "b"], rate, 20);
  const given = await run(12);
  assert.ok(given.accepted >= 180 && given.accepted <= 200, JSON.stringify(given));
  rate.most = 6;
  const learnt = await run(30);
  assert.ok(learnt.accepted >= 48 && learnt.refused <= 6, JSON.stringify(learnt));
});

test("background calls go after those of buyers that were made later", async (t) => {
  const url = await startUrl(t);
  const { rpc } = openRpc(t, [url], 30_000, 8);
  // The first eight use up the second's rate, so the rest must queue.
  await Promise.all([
    ...times(8, () => rpc.call("eth_gasPrice")),
    ...times(2, () => rpc.background().call("eth_blockNumber")),
    ...times(8, () => rpc.call("eth_gasPrice")),
  ]);
  assert.equal(
    url.requests.findIndex(({ method }) => method === "eth_blockNumber"),
    16,
  );
});
