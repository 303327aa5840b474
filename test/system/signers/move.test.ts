import assert from "node:assert/strict";
import { after, test } from "node:test";
import { parseEther } from "viem";
import { swallowSends } from "../../support/evm/scene.js";
import { startKms } from "../../support/signers/kms.js";
import { assertPaid } from "../../support/solana/answers.js";
import { loseSends } from "../../support/solana/faults.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const stack = await startStack({
  evm: true,
  solana: true,
  proxy: true,
  env: { SETTLE_TIMEOUT_MS: "120000" },
});
after(stack.close);
const { evm, solana } = stack;
const kms = await startKms();
after(kms.close);
kms.set({ varied: true });

test("a node moves from local keys to remote ones, which a remote treasury funds, and strands no payment", async () => {
  const [onEvm, evmTreasury] = [kms.addKey("evm"), kms.addKey("evm")];
  const [onSolana, solanaTreasury] = [kms.addKey("solana"), kms.addKey("solana")];
  await evm.client.setBalance({ address: evmTreasury.address, value: parseEther("100") });
  solana.setLamports(solanaTreasury.address, 100_000_000_000n);
  const [buyer, payTo, seller] = [await evm.buyer(), evm.newAddress(), solana.seller()];
  const pay = async (feePayer: string) => [
    evm.pay(buyer, { payTo }),
    await solana.pay(solana.buyer(), { payTo: seller, feePayer }),
  ];

  // The old node has sent two payments that the chains have not seen. No blockhash expires meanwhile.
  const old = await stack.startNode();
  evm.proxy.intercept(swallowSends());
  solana.proxy.intercept(loseSends());
  solana.pause();
  const open = await pay(solana.wallet.address);
  for (const { body } of open) old.post("/settle", body).catch(() => {});
  const submitted = () => stack.sql("SELECT FROM settlements WHERE status = 'submitted'");
  await waitFor("both to be sent", async () => (await submitted()).length === 2);
  await old.kill();
  for (const chain of [evm, solana]) chain.proxy.reset();

  const node = await stack.startNode({
    ready: false,
    env: {
      ...kms.env,
      EVM_SIGNERS: onEvm.uri,
      SOLANA_SIGNERS: onSolana.uri,
      RETIRED_WALLETS: `${evm.wallets[0].address},${solana.wallet.address}`,
      EVM_TREASURY_KEY: evmTreasury.uri,
      SOLANA_TREASURY_KEY: solanaTreasury.uri,
      TOP_UP_TO_BASE_SEPOLIA: "1",
      TOP_UP_DAILY_CAP_BASE_SEPOLIA: "10",
      TOP_UP_TO_SOLANA_DEVNET: "1",
      TOP_UP_DAILY_CAP_SOLANA_DEVNET: "10",
    },
  });
  solana.resume();
  for (const { body } of open) await assertPaid(node, body);
  const balances = async () => [
    await evm.client.getBalance(onEvm),
    await solana.lamportsOf(onSolana.address),
  ];
  await waitFor("the top-ups", async () => !(await balances()).includes(0n));
  assert.deepEqual(await balances(), [parseEther("1"), 1_000_000_000n]);
  await waitFor("both networks to be ready", async () => {
    const { ready, networks } = (await node.get("/ready")).body;
    return ready && networks[evm.network].ready && networks[solana.network].ready;
  });

  // A seller may still name the old fee payer.
  const { kinds } = (await node.get("/supported")).body;
  assert.equal(kinds.find(({ extra }) => extra?.feePayer).extra.feePayer, onSolana.address);
  for (const feePayer of [onSolana.address, solana.wallet.address])
    for (const { body } of await pay(feePayer)) await assertPaid(node, body);
  assert.deepEqual([await evm.balanceOf(payTo), await solana.balanceOf(seller)], [30_000n, 30_000n]);
  const sent = [evm.wallets[0], onEvm].map((wallet) => evm.client.getTransactionCount(wallet));
  assert.deepEqual(await Promise.all(sent), [1, 2]);
});
