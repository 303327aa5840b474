import assert from "node:assert/strict";
import { after, beforeEach, test } from "node:test";
import { Refusal } from "../../../src/protocol/errors.js";
import type { Claim, Payment } from "../../../src/protocol/payment.js";
import { identifyByGenesis } from "../../../src/solana/startup-check.js";
import { solanaProviders } from "../../support/rpc/providers/index.js";
import { startRpcProxy } from "../../support/rpc/proxy.js";
import { devnet, openSolanaChain, requestFor } from "../../support/solana/adapter.js";
import { startSolana } from "../../support/solana/chain.js";
import { newSolanaAccount, newSolanaAddress } from "../../support/solana/payment.js";

const solana = await startSolana();
solana.pause();
const proxy = await startRpcProxy(solana.rpcUrl);
const chain = openSolanaChain(solana.wallet.address, { rpcUrls: [proxy.url] });
after(() => Promise.all([chain.close(), proxy.close(), solana.close()]));
await chain.probe();
beforeEach(proxy.reset);

type Signed = Awaited<ReturnType<typeof solana.pay>>;
type Phase = "verify" | "settle";

const read = async ({ transaction, payTo }: Signed, phase: Phase) =>
  (await chain.read({ ...requestFor(transaction.serialize(), { payTo }), phase })) as Claim;

async function verdictOf(claim: Claim) {
  const verdict = await claim.check();
  return verdict instanceof Refusal ? verdict.reason : "valid";
}

const check = async (payment: Signed, phase: Phase) => verdictOf(await read(payment, phase));

/** Reading waits for the thread pool, so all are read first, and their checks then start in one tick. */
async function checkTogether(payments: Signed[]) {
  const claims = await Promise.all(payments.map((payment) => read(payment, "verify")));
  return Promise.all(claims.map(verdictOf));
}

test("a later probe is one call, and reads the wallets' balances", async () => {
  solana.setLamports(solana.wallet.address, 890_880n + 7n * 10_001n);
  await chain.probe();
  assert.equal(proxy.count(), 1);
  assert.equal(chain.wallets()[0]?.paymentsLeft, 7);
});

test("concurrent checks share an account read twenty at a time, and each gets its own verdict", async () => {
  const balances = Array.from({ length: 30 }, (_, i) => (i % 3 ? 10_000n : 9999n));
  const payments = await Promise.all(balances.map((balance) => solana.pay(solana.buyer(balance))));
  const verdicts = await checkTogether(payments);
  assert.deepEqual(
    verdicts,
    balances.map((balance) => (balance < 10_000n ? "insufficient_funds" : "valid")),
  );
  assert.deepEqual(proxy.counts(), { getMultipleAccounts: 2, simulateTransaction: 30 });
});

test("a settle reuses its verify's simulation once, and still reads the accounts", async () => {
  const payment = await solana.pay(solana.buyer());
  assert.deepEqual([await check(payment, "verify"), await check(payment, "settle")], ["valid", "valid"]);
  assert.deepEqual(proxy.counts(), { getMultipleAccounts: 2, simulateTransaction: 1 });
  await check(payment, "settle");
  assert.equal(proxy.count("simulateTransaction"), 2);

  await check(payment, "verify");
  solana.setHolding(payment.payTo, { amount: 0n, frozen: true });
  assert.equal(await check(payment, "settle"), "invalid_exact_svm_account_frozen");
});

test("an account read that is too long for the RPC is split, and the length is remembered", async () => {
  proxy.behaveAs({ family: "solana", accounts: solanaProviders.quicknode.accounts });
  for (let round = 0; round < 2; round++) {
    const balances = [10_000n, 9999n, 10_000n, 10_000n, 9999n, 10_000n];
    const payments = await Promise.all(balances.map((balance) => solana.pay(solana.buyer(balance))));
    assert.deepEqual(
      await checkTogether(payments),
      balances.map((balance) => (balance < 10_000n ? "insufficient_funds" : "valid")),
    );
    assert.equal(proxy.turnedAway(), 1);
  }
});

test("a payment names its delegate, and only where the owner does not sign", async () => {
  const [owner, delegate] = [newSolanaAccount(), newSolanaAccount()];
  solana.setHolding(owner.address, { amount: 10_000n, delegate: delegate.address, delegatedAmount: 10_000n });
  for (const [signer, expected] of [
    [delegate, delegate.address],
    [owner, undefined],
  ] as const) {
    const { transaction, payTo } = await solana.pay(signer, { owner: owner.address });
    const payment = (await (
      (await chain.read(requestFor(transaction.serialize(), { payTo }))) as Claim
    ).check()) as Payment;
    assert.deepEqual([payment.payer, payment.delegate], [owner.address, expected]);
  }
});

test("only a validator on loopback may stand in for devnet", async () => {
  const endpoint = { call: async <T>() => newSolanaAddress() as T, close: async () => {} };
  const identify = (url: string) =>
    identifyByGenesis(devnet)(endpoint, "RPC_URL_SOLANA_DEVNET", new URL(url));
  for (const host of ["localhost", "127.0.0.1", "[::1]"]) await identify(`http://${host}:8899`);
  for (const host of ["rpc.example", "127.0.0.1.example"]) {
    await assert.rejects(identify(`https://${host}`), /RPC_URL_SOLANA_DEVNET serves another cluster/);
  }
});
