import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { ETHEREUM_SCHEDULE } from "../../../src/evm/gas/formulas.js";
import { createSimulator } from "../../../src/evm/simulator/simulator.js";
import { startEvm, type TestEvm } from "../../support/evm/chain.js";

let evm: TestEvm;

before(async () => {
  evm = await startEvm();
});
after(() => evm.close());

const network = { blockTimeMs: 1000, limits: { gasPerPayment: 1_000_000 } };

/** A simulator of one wallet on Anvil, whose RPC calls can be held up on either leg. */
function watchWallet() {
  const address = evm.newAddress();
  const straight = (send) => send();
  let route = straight;
  const rpc = { call: (method, params) => route(() => evm.client.request({ method, params })) };
  const simulator = createSimulator(rpc, network, [address], () => ETHEREUM_SCHEDULE);

  /** Starts a read that stops before the chain or on its way back. Gives the function that lets it finish. */
  async function readSlowly(leg: "request" | "answer") {
    let release: () => void;
    const released = new Promise<void>((resolve) => {
      release = resolve;
    });
    let answer: Promise<unknown> | undefined;
    route = (send) => {
      route = straight;
      if (leg === "answer") answer = send();
      return released.then(() => answer ?? send());
    };
    const read = simulator.readWallets();
    await answer;
    return () => {
      release();
      return read;
    };
  }

  return {
    readSlowly,
    read: () => simulator.readWallets(),
    balance: () => simulator.balances.get(address),
    async mineBalance(value: bigint) {
      await evm.client.setBalance({ address, value });
      await evm.client.mine({ blocks: 1 });
    },
  };
}

test("an answer that arrives late does not bring back an older balance", async () => {
  const wallet = watchWallet();
  await wallet.mineBalance(900n);
  const finish = await wallet.readSlowly("answer");
  await wallet.mineBalance(100n);
  await wallet.read();
  await finish();
  assert.equal(wallet.balance(), 100n);
});

test("a call that reaches the chain late counts, since it saw a newer block", async () => {
  const wallet = watchWallet();
  await wallet.mineBalance(900n);
  const finish = await wallet.readSlowly("request");
  await wallet.read();
  await wallet.mineBalance(100n);
  await finish();
  assert.equal(wallet.balance(), 100n);
});

test("balances follow a chain that has become shorter", async () => {
  const wallet = watchWallet();
  await wallet.mineBalance(900n);
  const id = await evm.client.snapshot();
  await wallet.mineBalance(100n);
  await wallet.read();
  await evm.client.revert({ id });
  await wallet.read();
  assert.equal(wallet.balance(), 900n);
});
