import assert from "node:assert/strict";
import { test } from "node:test";
import { signInOrder } from "../../../src/evm/send/transaction.js";
import { Unavailable } from "../../../src/protocol/errors.js";
import { SignerError } from "../../../src/protocol/signer.js";
import { createSignerHealth } from "../../../src/signers/health.js";
import { createSlowWork } from "../../../src/signers/slow-work.js";
import { createLogger } from "../../../src/telemetry/logger.js";

const log = createLogger("silent");
const address = `0x${"11".repeat(20)}`;
const SIGNATURE = Buffer.concat([Buffer.alloc(64, 1), Buffer.of(0)]);
const throttle = () => Promise.reject(new SignerError("throttled", "EVM_SIGNERS: key 1234 is throttled."));

function healthOf(sign?: () => Promise<Uint8Array>, remote = true) {
  const wallet = { address, retired: false, signer: sign && { address, remote, sign } };
  return createSignerHealth({ wallets: { evm: [wallet], solana: [] }, treasuries: {} }, log);
}

test("a wallet's signatures are made at once, and none is kept after the first that fails", async () => {
  const calls: { resolve(signature: unknown): void }[] = [];
  const signing = healthOf(() => new Promise((resolve) => calls.push({ resolve })));
  const context = { network: { chainId: 1, fees: { eip1559: true } }, signing };
  const draft = { wallet: address, call: { to: address, data: "0x" }, gas: 21_000, settlementIds: [] };
  const unsigned = [5, 6, 7, 8].map((value) => ({ ...draft, nonce: { value } }));
  const signed = signInOrder(context, unsigned, { maxFee: 2n, tip: 1n });
  assert.equal(calls.length, 4);
  for (const index of [3, 2, 1, 0]) calls[index].resolve(index === 2 ? throttle() : SIGNATURE);
  assert.deepEqual(
    (await signed).map(({ nonce }) => nonce.value),
    [5, 6],
  );
});

test("a failed signature takes a wallet down only if the probe fails too, and a later probe brings it back", async (t) => {
  t.mock.timers.enable({ apis: ["Date"], now: 100_000 });
  let answer = throttle;
  const health = healthOf(() => answer());
  const state = () => ({ canSign: health.canSign(address), isDown: health.isDown(address) });
  await assert.rejects(
    health.sign(address, Buffer.alloc(32)),
    (error) => error instanceof Unavailable && !error.message.includes("1234"),
  );
  assert.deepEqual(state(), { canSign: false, isDown: false });
  await health.probe();
  assert.deepEqual(state(), { canSign: false, isDown: true });
  assert.deepEqual([...health.ownReports()], [[address, false]]);

  answer = async () => SIGNATURE;
  t.mock.timers.tick(1000);
  await health.probe();
  assert.deepEqual(state(), { canSign: true, isDown: false });

  // Nor does one failed probe of an idle signer.
  answer = throttle;
  t.mock.timers.tick(20_000);
  await health.probe();
  assert.deepEqual(state(), { canSign: false, isDown: false });
});

test("a wallet is down only if some worker reports on it, and none can sign", async () => {
  const [api, broken, local] = [healthOf(), healthOf(throttle), healthOf(async () => SIGNATURE, false)];
  await broken.probe();
  function downIn(report?: { works: boolean; fails: boolean }) {
    for (const health of [api, broken, local]) health.noteReports(report ? [{ address, ...report }] : []);
    return [api, broken, local].map((health) => health.isDown(address));
  }
  assert.deepEqual(downIn(), [false, true, false]);
  assert.deepEqual([local.mustCover(address), local.ownReports().size], [false, 0]);
  assert.deepEqual(downIn({ works: true, fails: true }), [false, false, false]);
  assert.deepEqual(downIn({ works: false, fails: true }), [true, true, false]);
  assert.deepEqual([local.mustCover(address), [...local.ownReports()]], [true, [[address, true]]]);
});

test("a pass goes on without a wallet whose signer stalls, until that wallet's work ends", async () => {
  const slow = createSlowWork({ signing: healthOf(throttle), log });
  let end = () => {};
  const work = new Promise<void>((resolve) => {
    end = resolve;
  });
  await slow.waitFor(address, work, ["a", "b"]);
  assert.deepEqual([[...slow.wallets()], slow.settlementIds()], [[address], ["a", "b"]]);
  end();
  await new Promise(setImmediate);
  assert.deepEqual([slow.wallets().size, slow.settlementIds()], [0, []]);
});
