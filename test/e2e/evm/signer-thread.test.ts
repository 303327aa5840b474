import assert from "node:assert/strict";
import { test } from "node:test";
import { toHex } from "viem";
import { privateKeyToAccount } from "viem/accounts";
import { runProcess } from "../../support/process.js";

const signed = await Promise.all(
  Array.from({ length: 50 }, async (_, index) => {
    const account = privateKeyToAccount(toHex(index + 1, { size: 32 }));
    const hash = toHex(1000 + index, { size: 32 });
    // No key makes a signature whose `r` is zero.
    if (index % 7 === 3) return { input: [hash, `0x${"00".repeat(63)}011b`], key: null };
    return { input: [hash, await account.sign({ hash })], key: account.publicKey.slice(4) };
  }),
);
const keys = signed.map(({ key }) => key);

/** Recovers one signature alone, then all at once, twice. `onStart` is run for each thread, as `this`. */
async function recoverAll(onStart = "") {
  const script = `import threads from "node:worker_threads";
    import { syncBuiltinESMExports } from "node:module";
    const seen = { started: 0, answered: 0 };
    threads.Worker = class extends threads.Worker {
      constructor(...args) {
        super(...args);
        seen.started++;
        this.on("message", (keys) => { seen.answered += keys.length; });
        this.unref();
        ${onStart}
      }
    };
    syncBuiltinESMExports();
    const { recoverKeySoon } = await import("./dist/evm/signer/thread.js");
    const inputs = ${JSON.stringify(signed.map(({ input }) => input))};
    const lone = { key: await recoverKeySoon(inputs[0]), started: seen.started };
    const all = () => Promise.all(inputs.map((input) => recoverKeySoon(input)));
    const rounds = [await all(), await all()];
    console.log(JSON.stringify({ lone, rounds, ...seen }));`;
  const { output } = await runProcess(process.execPath, ["--input-type=module", "-e", script], {
    cwd: process.cwd(),
  });
  return { output, ...JSON.parse(/^\{.*/m.exec(output)[0]) };
}

test("a lone signature starts no thread, and many at once get their own keys from one", async () => {
  const { lone, rounds, started, answered } = await recoverAll();
  assert.deepEqual(lone, { key: keys[0], started: 0 });
  assert.deepEqual(rounds, [keys, keys]);
  assert.equal(started, 1);
  assert.ok(answered >= keys.length, `the thread recovered ${answered}`);
});

test("a thread that ends with work under way loses none of it", async () => {
  const { rounds, answered } = await recoverAll("this.terminate();");
  assert.deepEqual(rounds, [keys, keys]);
  assert.equal(answered, 0);
});

test("where no thread can be started, the main thread recovers the keys and warns once", async () => {
  const { rounds, output } = await recoverAll('throw new Error("no threads");');
  assert.deepEqual(rounds, [keys, keys]);
  assert.equal(output.match(/now checked on the main thread.*no threads/g).length, 1);
});
