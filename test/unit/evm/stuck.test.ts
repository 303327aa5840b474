import assert from "node:assert/strict";
import { test } from "node:test";
import { toHex } from "viem";
import { createStuckHandler } from "../../../src/evm/confirm/stuck.js";
import { signTransaction } from "../../../src/evm/send/transaction.js";
import { createSignerHealth } from "../../../src/signers/health.js";
import { openSigners } from "../../../src/signers/open.js";
import { createLogger } from "../../../src/telemetry/logger.js";
import { load } from "../../support/config.js";

test("time that the fee cap holds a transaction under the market does not count towards cancelling it", async (t) => {
  const { config } = await openSigners(load());
  const { networks, wallets } = config;
  const network = networks.find(({ family }) => family === "evm");
  const cap = network.fees.maxFeePerGas;
  const [{ address: wallet }] = wallets.evm;
  const market = { base: 2n * cap, tip: 0n };
  const replacements = [];
  const context = {
    network,
    signing: createSignerHealth(config, createLogger("silent")),
    log: createLogger("silent"),
    rpc: { call: async () => toHex(21_000) },
    fees: { market: async () => market },
    simulator: { balances: new Map([[wallet, 10n ** 18n]]) },
    book: {
      raw: async () => new Map([["1", raw]]),
      settlements: async () => [{ status: "submitted", expiresAt: new Date(10 ** 12) }],
      replace: async (_, attempt) => replacements.push(attempt) > 0,
    },
  };
  t.mock.timers.enable({ apis: ["Date"] });
  const draft = { call: { to: wallet, data: "0x1234" }, gas: 100_000 };
  const { raw, attempt } = await signTransaction(context, wallet, 0, draft, { maxFee: cap, tip: 0n });
  const handleStuck = createStuckHandler(context);
  let looks = 0;
  async function lookAfter(seconds: number) {
    t.mock.timers.tick(seconds * 1000);
    // Under a new hash each time, since resends are spaced by a clock that cannot be mocked.
    const attempts = [{ ...attempt, hash: `${looks++}` }];
    await handleStuck([{ id: "1", wallet, nonce: 0, attempts, settlementIds: ["a"] }]);
    return replacements.map(({ cancels }) => cancels);
  }

  assert.deepEqual([await lookAfter(60), await lookAfter(600)], [[], []]);
  market.base = cap / 2n;
  assert.deepEqual(await lookAfter(20), []);
  assert.deepEqual(await lookAfter(120), [true]);
});
