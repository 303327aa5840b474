// The schemes that need more than a token, through `tollkeeper dev` and the unchanged official SDKs.
import assert from "node:assert/strict";
import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { after, test } from "node:test";
import { HTTPFacilitatorClient } from "@x402/core/server";
import { ExactEvmScheme as ExactBuyer } from "@x402/evm/exact/client";
import { ExactEvmScheme as ExactSeller } from "@x402/evm/exact/server";
import { UptoEvmScheme as UptoBuyer } from "@x402/evm/upto/client";
import { UptoEvmScheme as UptoSeller } from "@x402/evm/upto/server";
import { paymentMiddleware, x402ResourceServer } from "@x402/express";
import { wrapFetchWithPayment, x402Client } from "@x402/fetch";
import { privateKeyToAccount, privateKeyToAddress } from "viem/accounts";
import { serveBehind } from "../../support/clients/extension-sdk.js";
import { viewEvm } from "../../support/evm/chain.js";
import { CHANNELS } from "../../support/evm/channel-contract.js";
import { channelBuyer, startChannelSeller } from "../../support/evm/channel-sdk.js";
import { EVM_NETWORK, newEvmAccount } from "../../support/evm/payment.js";
import { createDevFolder } from "../../support/install/dev.js";
import { as } from "../../support/sellers.js";

const [START, DEPOSIT, PRICE] = [1_000_000_000n, 500_000n, 1000n];

const folder = await createDevFolder();
after(folder.close);
// As an earlier release leaves them when it is killed.
await mkdir(join(folder.dataDir, "dev"), { recursive: true });
await writeFile(join(folder.dataDir, "dev/seed.json"), JSON.stringify({ seed: "ab".repeat(32) }));
await writeFile(join(folder.dataDir, "dev.json"), JSON.stringify({ facilitatorUrl: "", networks: {} }));
let dev = await folder.start();

const { payTo, buyerPrivateKey: privateKey } = dev.evm;
const account = { address: privateKeyToAddress(privateKey), privateKey };
const balances = () => Promise.all([account.address, payTo, CHANNELS].map(viewEvm(dev.evm.rpcUrl).balanceOf));

async function transactionsSent() {
  const [address] = (await dev.get("/supported")).body.signers["eip155:*"];
  return viewEvm(dev.evm.rpcUrl).client.getTransactionCount({ address });
}

/** One channel's whole life, between dev's buyer and a new seller. */
async function assertChannelPays(requests: number, options: Parameters<typeof startChannelSeller>[2]) {
  const [buyerHad, sellerHad] = await balances();
  const [sent, charged] = [await transactionsSent(), PRICE * BigInt(requests)];
  const seller = await startChannelSeller(dev.url, payTo, options);
  try {
    const buyer = channelBuyer(dev.evm.rpcUrl, account, DEPOSIT);
    for (let request = 0; request < requests; request++) {
      const response = await buyer.fetch(seller.url);
      assert.deepEqual([response.status, await response.json()], [200, { sold: true }]);
    }
    assert.equal(await transactionsSent(), sent + 1);
    assert.deepEqual(await balances(), [buyerHad - DEPOSIT, sellerHad, DEPOSIT]);

    await seller.manager.claimAndSettle();
    assert.equal((await buyer.refund(seller.url)).amount, String(DEPOSIT - charged));
    assert.deepEqual(await balances(), [buyerHad - charged, sellerHad + charged, 0n]);
  } finally {
    seller.close();
  }
}

const ownKey = { authorizer: newEvmAccount(), onchainStateTtlMs: 0 };

test("200 requests on one deposit cost one transaction, the seller gets what it charged, and the buyer the rest", async () => {
  assert.deepEqual(await balances(), [START, 0n, 0n]);
  await assertChannelPays(200, ownKey);
});

test("a seller with an API key leaves the signing to dev, and takes its deposit by Permit2", async () => {
  const { key } = (await as(dev, dev.file.adminToken).post("/v1/keys", { seller: "acme" })).body;
  await assertChannelPays(3, { apiKey: key, permit2: true });
});

for (const [scheme, extra] of [["exact", { assetTransferMethod: "permit2" }], ["upto"]] as const) {
  test(`dev's buyer pays an ${scheme} seller by Permit2`, async (t) => {
    const payments = new x402ResourceServer(new HTTPFacilitatorClient({ url: dev.url }))
      .register(EVM_NETWORK, new ExactSeller())
      .register(EVM_NETWORK, new UptoSeller());
    const accepts = { scheme, network: EVM_NETWORK, payTo, price: "$0.01", extra };
    const seller = await serveBehind(paymentMiddleware({ "GET /": { accepts } }, payments));
    t.after(seller.close);
    const signer = privateKeyToAccount(privateKey);
    const buyer = new x402Client()
      .register(EVM_NETWORK, new ExactBuyer(signer))
      .register(EVM_NETWORK, new UptoBuyer(signer));

    const [buyerHad, sellerHad] = await balances();
    assert.equal((await wrapFetchWithPayment(fetch, buyer)(seller.url)).status, 200);
    assert.deepEqual(await balances(), [buyerHad - 10_000n, sellerHad + 10_000n, 0n]);
  });
}

test("after a restart, the same channel with the same claim and refund pays again on the new chain", async () => {
  const offered = (await dev.get("/supported")).body;
  await dev.stop();
  dev = await folder.start();
  assert.deepEqual((await dev.get("/supported")).body, offered);
  await assertChannelPays(200, { authorizer: ownKey.authorizer });
});
