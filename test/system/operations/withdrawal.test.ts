import assert from "node:assert/strict";
import { after, test } from "node:test";
import { formatEther, parseEther } from "viem";
import { GAS_PRICE_ORACLE } from "../../../src/evm/gas/rollup-fees.js";
import { recordWithdrawal } from "../../../src/ledger/withdrawals.js";
import { faults, onMethod } from "../../support/rpc/proxy.js";
import { newSolanaAddress, tokenAccount } from "../../support/solana/payment.js";
import { startStack } from "../../support/stack.js";
import { waitFor } from "../../support/wait.js";

const stack = await startStack({
  evm: { wallets: 4 },
  solana: { wallets: 2, consensus: "alpenglow" },
  proxy: true,
});
after(stack.close);
const { evm, solana } = stack;
const [used, unused, screened, active] = evm.wallets;
const env = { RETIRED_WALLETS: [used, unused, screened, solana.wallet].map(({ address }) => address).join() };

const withdraw = (address: string, to: string, ...flags: string[]) =>
  stack.run(["wallets", "withdraw", address, "--to", to, ...flags], { env });
const etherOf = (address) => evm.client.getBalance({ address });

async function assertRefused(running: ReturnType<typeof withdraw>, message: RegExp) {
  const { code, output } = await running;
  assert.match(output, message);
  assert.equal(code, 1);
}

test("an active wallet, a mistyped network and a destination that would lose the coin are refused", async () => {
  const mistyped = evm.asset.replace(/.$/, (digit) => (digit === "0" ? "1" : "0"));
  await Promise.all([
    assertRefused(withdraw(active.address, evm.newAddress()), /still active/),
    assertRefused(withdraw(used.address, mistyped), /--to: has a wrong checksum/),
    assertRefused(
      withdraw(used.address, evm.newAddress(), "--network", "base-sepola"),
      /Did you mean base-sepolia/,
    ),
    assertRefused(withdraw(solana.wallet.address, tokenAccount(solana.seller())), /such as a token account/),
  ]);
  assert.deepEqual(await stack.sql("TABLE transactions"), []);
});

test("on EVM a wallet is emptied once its work is final, at the ledger's next nonce", async (t) => {
  const node = await stack.startNode({
    env: { NETWORKS: "base-sepolia", EVM_PRIVATE_KEYS: used.privateKey },
  });
  t.after(() => node.kill());
  assert.equal((await node.post("/settle", evm.pay(await evm.buyer()).body)).body.success, true);
  const to = evm.newAddress();
  await assertRefused(withdraw(used.address, to), /0 queued, 0 pending, 1 unfinalized/);
  // Work that arrives after the command's own check is caught as the transaction is stored.
  const late = { wallet: used.address.toLowerCase(), nonce: { value: 1, after: 1 }, attempt: { hash: "0x" } };
  assert.equal(await recordWithdrawal({ query: stack.sql } as never, evm.network, late as never), undefined);

  await evm.client.mine({ blocks: 70, interval: 0 });
  await waitFor(
    "finality",
    async () => (await stack.sql("SELECT FROM transactions WHERE status = 'mined'")).length === 0,
  );
  const held = await etherOf(used.address);
  const { code, stdout, output } = await withdraw(used.address, to);
  assert.equal(code, 0, output);

  const [received, left] = [await etherOf(to), await etherOf(used.address)];
  const [{ hash, fee }] = await stack.sql("SELECT hash, fee FROM transactions WHERE nonce = 1");
  assert.equal(stdout, `Withdrew ${formatEther(received)} ETH to ${to} on base-sepolia, in ${hash}.\n`);
  assert.equal(received + left + BigInt(fee), held);
  assert.ok(left < parseEther("0.001"), `${left} wei is left`);
  assert.deepEqual(await stack.sql("SELECT next_nonce::int FROM wallets"), [{ next_nonce: 2 }]);
});

test("a transfer that the RPC refuses is cancelled, and the coin stays", async () => {
  const to = evm.newAddress();
  evm.proxy.intercept(({ method, params }) =>
    method === "eth_sendRawTransaction" && params[0].includes(to.slice(2).toLowerCase())
      ? { error: { code: -32000, message: "transaction rejected" } }
      : undefined,
  );
  await assertRefused(withdraw(screened.address, to), /refused the transfer, so it was cancelled/);
  assert.deepEqual([await etherOf(to), await evm.client.getTransactionCount(screened)], [0n, 1]);
  assert.ok((await etherOf(screened.address)) > parseEther("99.99"));
});

test("with no node running and its first broadcast lost, it still arrives, and leaves a rollup's fees", async () => {
  // Answers every call with 0.01 ETH, which makes that both the L1 fee and the operator fee.
  await evm.client.setCode({ address: GAS_PRICE_ORACLE, bytecode: "0x662386f26fc1000060005260206000f3" });
  await evm.client.mine({ blocks: 1 });
  evm.proxy.intercept(onMethod("eth_sendRawTransaction", faults.error("lost"), 1));
  const to = evm.newAddress();
  const { code, output } = await withdraw(unused.address, to.toLowerCase(), "--network", evm.network);
  assert.equal(code, 0, output);
  assert.ok((await etherOf(unused.address)) >= parseEther("0.02"));
  assert.ok((await etherOf(to)) > parseEther("99.95"));
  assert.equal(await evm.client.getTransactionCount(unused), 1);
});

test("on Solana all but the fee goes, the rent too", async () => {
  const to = newSolanaAddress();
  const { code, output } = await withdraw(solana.wallet.address, to);
  assert.equal(code, 0, output);
  assert.deepEqual(
    [await solana.lamportsOf(solana.wallet.address), await solana.lamportsOf(to)],
    [0n, 100_000_000_000n - 6000n],
  );
});
