import assert from "node:assert/strict";
import { after, test } from "node:test";
import { parseEther } from "viem";
import { hideModules } from "../../support/buyer/hide-modules.js";
import { startKms } from "../../support/signers/kms.js";
import { PIN, startSoftHsm } from "../../support/signers/softhsm.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const hsm = await startSoftHsm();
after(hsm.close);
const keys = {
  evm: await hsm.addKey("evm", "evm-1"),
  solana: await hsm.addKey("solana", "solana-1"),
  evmTreasury: await hsm.addKey("evm", "evm-treasury"),
  solanaTreasury: await hsm.addKey("solana", "solana-treasury"),
};
const stack = await startStack({
  evm: true,
  solana: true,
  env: {
    ...hsm.env,
    EVM_PRIVATE_KEYS: undefined,
    SOLANA_PRIVATE_KEYS: undefined,
    EVM_SIGNERS: keys.evm.uri,
    SOLANA_SIGNERS: keys.solana.uri,
    EVM_TREASURY_KEY: keys.evmTreasury.uri,
    SOLANA_TREASURY_KEY: keys.solanaTreasury.uri,
    TOP_UP_TO_BASE_SEPOLIA: "1",
    TOP_UP_DAILY_CAP_BASE_SEPOLIA: "10",
    TOP_UP_TO_SOLANA_DEVNET: "1",
    TOP_UP_DAILY_CAP_SOLANA_DEVNET: "10",
    LOG_LEVEL: "trace",
  },
});
after(stack.close);
const { evm, solana } = stack;
const [ETH, SOL] = [parseEther("1"), 1_000_000_000n];
await evm.client.setBalance({ address: keys.evmTreasury.address, value: 100n * ETH });
await evm.client.mine({ blocks: 1 });
solana.setLamports(keys.solanaTreasury.address, 100n * SOL);
const etherOf = ({ address }) => evm.client.getBalance({ address });

test("with every key in SoftHSM, the treasuries fill the wallets, and payments settle on both families", async () => {
  const worker = await stack.startNode({ role: "worker", ready: false });
  await waitFor(
    "the top-ups",
    async () => (await etherOf(keys.evm)) === ETH && (await solana.lamportsOf(keys.solana.address)) === SOL,
  );
  // The API process could reach no token, and is told the addresses instead.
  const api = await stack.startNode({
    role: "api",
    env: {
      NODE_PATH: undefined,
      SOFTHSM2_CONF: undefined,
      EVM_ADDRESSES: keys.evm.address,
      SOLANA_ADDRESSES: keys.solana.address,
      SOLANA_TREASURY_ADDRESS: keys.solanaTreasury.address,
    },
  });
  await worker.untilReady();

  const onEvm = (await evm.buyers(3)).map((buyer) => evm.pay(buyer));
  const onSolana = await Promise.all(
    solana.buyers(3).map((buyer) => solana.pay(buyer, { feePayer: keys.solana.address })),
  );
  const answers = await Promise.all([...onEvm, ...onSolana].map(({ body }) => api.post("/settle", body)));
  for (const { body } of answers) assert.equal(body.success, true, JSON.stringify(body));
  for (const { authorization } of onEvm) assert.equal(await evm.balanceOf(authorization.to), 10_000n);
  for (const { payTo } of onSolana) assert.equal(await solana.balanceOf(payTo), 10_000n);
  assert.ok((await etherOf(keys.evm)) < ETH);
  assert.ok((await solana.lamportsOf(keys.solana.address)) < SOL);

  assert.equal((await worker.stop()).code, 0);
  await api.kill();
  assert.ok(!worker.output().includes(PIN));
});

test("wallets and doctor show the token's keys, and doctor names an SDK that is not installed", async (t) => {
  const wallets = await stack.run(["wallets", "--json"]);
  assert.equal(wallets.code, 0, wallets.output);
  assert.deepEqual(
    JSON.parse(wallets.stdout).map(({ address }) => address),
    [keys.evm, keys.evmTreasury, keys.solana, keys.solanaTreasury].map(({ address }) => address),
  );

  const kms = await startKms();
  t.after(kms.close);
  const env = {
    CHANNEL_AUTHORIZER_KEY: "awskms:alias/authorizer",
    NODE_OPTIONS: hideModules(/@aws-sdk/),
    ...kms.env,
  };
  const { output, code } = await stack.run(["doctor"], { env });
  assert.match(output, new RegExp(`ok +EVM_SIGNERS signs for ${keys.evm.address}`));
  assert.match(output, new RegExp(`ok +SOLANA_TREASURY_KEY signs for ${keys.solanaTreasury.address}`));
  assert.match(output, new RegExp(`ok +${keys.solana.address} holds`));
  assert.match(
    output,
    /FAIL +CHANNEL_AUTHORIZER_KEY: AWS KMS needs the optional package @aws-sdk\/client-kms/,
  );
  assert.equal(code, 1);
  assert.ok(!output.includes(PIN));
});
