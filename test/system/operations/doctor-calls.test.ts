import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { after, afterEach, test } from "node:test";
import {
  evmProviders,
  failWith,
  keepsNoHistory,
  solanaProviders,
} from "../../support/rpc/providers/index.js";
import { faults, onMethod } from "../../support/rpc/proxy.js";
import { startStack } from "../../support/stack.js";

const stack = await startStack({ evm: true, solana: true, proxy: true });
const { evm, solana } = stack;
await evm.client.mine({ blocks: 60, interval: 0 });
afterEach(() => {
  for (const { proxy } of [evm, solana]) proxy.reset();
});
after(() => stack.close());

/** Solana's methods have no prefix, so they are told from other strings by their verbs. `getL1…` is a contract's. */
const METHOD =
  /["'`]((?:eth|net|web3|debug|trace|txpool)_\w+|(?:get(?!L1)|send|simulate|minimumLedger|isBlockhash)[A-Z]\w+)["'`]/g;

function methodsInSource(): string[] {
  const files = readdirSync("src", { recursive: true, encoding: "utf8" })
    // These serve methods, describe them, try them, or call them for a buyer. None is the node relying on one.
    .filter(
      (file) =>
        file.endsWith(".ts") &&
        !/^(devnet|console|rpc|cli.doctor|buyer|links.(page|checkout)|evm.draft)/.test(file),
    );
  const names = files.flatMap((file) => [...readFileSync(`src/${file}`, "utf8").matchAll(METHOD)]);
  return [...new Set(names.map(([, name]) => name))];
}

test("doctor tries every method that the source uses, and spends nothing", async () => {
  const state = async () => ({
    height: await evm.client.getBlockNumber({ cacheTime: 0 }),
    pool: await evm.client.getTxpoolStatus(),
    wei: await evm.client.getBalance(evm.wallets[0]),
    lamports: await solana.lamportsOf(solana.wallet.address),
  });
  const before = await state();
  const { code, stdout } = await stack.run(["doctor"]);
  assert.equal(code, 0, stdout);
  assert.match(stdout, /ok +RPC_URL_BASE_SEPOLIA answers every call/);
  assert.match(stdout, /ok +RPC_URL_SOLANA_DEVNET answers every call/);
  await stack.run(["doctor"], {
    env: { NETWORKS: "base-sepolia" },
    chains: { "base-sepolia": { fees: { eip1559: false } } },
  });

  const used = methodsInSource();
  assert.ok(used.includes("eth_getLogs") && used.includes("isBlockhashValid"));
  assert.deepEqual(
    used.filter((method) => evm.proxy.count(method) + solana.proxy.count(method) === 0),
    [],
  );
  assert.deepEqual(await state(), before);
});

test("doctor says what a URL lacks and what that costs, and fails if no URL has what payments need", async () => {
  evm.proxy.behaveAs(evmProviders.alchemy);
  evm.proxy.intercept(onMethod("eth_sendRawTransaction", failWith(evmProviders.basePublic.missing.error)));
  evm.proxy.intercept(onMethod("eth_getTransactionReceipt", faults.error("bad key SECRET")));
  evm.proxy.intercept(({ method, params }, forward) =>
    method === "eth_call" ? forward({ method, params: params.slice(0, 2) }) : undefined,
  );
  solana.proxy.behaveAs({ ...solanaProviders.quicknode, batch: evmProviders.drpc.batch });
  solana.proxy.intercept(keepsNoHistory);
  const { code, stdout } = await stack.run(["doctor"]);
  assert.equal(code, 1);
  assert.deepEqual(
    [...stdout.matchAll(/(warn|FAIL) +RPC_URL_\w+ (.*?)\. Without it, \w/g)].map(
      ([, level, gap]) => `${level} ${gap.replace(/\d+ blocks/, "N blocks")}`,
    ),
    [
      "warn gives a wrong answer to eth_call with a state override",
      "warn gives a wrong answer to eth_call with a block override",
      "FAIL refuses eth_getTransactionReceipt",
      "warn refuses eth_getLogs over N blocks",
      "FAIL does not serve eth_sendRawTransaction",
      "warn refuses getMultipleAccounts for 100 accounts",
      "warn refuses a batch of 4 calls",
      "FAIL refuses a search of transaction history",
      "FAIL refuses getTransaction",
    ],
  );
  assert.doesNotMatch(stdout, /SECRET/);
});

test("a first URL without history is a warning when the second has it", async () => {
  solana.proxy.intercept(keepsNoHistory);
  const env = { NETWORKS: "solana-devnet", RPC_URL_SOLANA_DEVNET: `${solana.proxy.url},${solana.rpcUrl}` };
  const { code, stdout } = await stack.run(["doctor"], { env });
  assert.equal(code, 0, stdout);
  assert.match(stdout, /warn +URL 1 of \w+ refuses a search of transaction history. Another URL serves it/);
  assert.match(stdout, /ok +URL 2 of \w+ answers every call/);
});
