import assert from "node:assert/strict";
import { HTTPFacilitatorClient } from "@x402/core/server";
import { ExactEvmScheme } from "@x402/evm/exact/server";
import { paymentMiddleware, x402ResourceServer } from "@x402/express";
import { ExactSvmScheme } from "@x402/svm/exact/server";
import express from "express";
import { paymentMiddleware as v1Middleware } from "x402-express";
import { newLink } from "../links.js";
import type { TestNode } from "../node.js";
import { newSeller } from "../sellers.js";
import type { Stack } from "../stack.js";
import { listen } from "./scripted-seller.js";

export const CENT = 10_000n;
export const FUNDS = 1_000_000n;
export const GOODS = '{"forecast":"sunny"}';

export type Shop = Awaited<ReturnType<typeof startShop>>;

/**
 * A funded buyer, and on each family the official v1 and v2 sellers and a link, each with a recipient of its own.
 * The node needs `LINKS_ENV`.
 */
export async function startShop(stack: Stack, node: TestNode) {
  const { evm, solana } = stack;
  const buyers = { evm: await evm.buyer(FUNDS), solana: solana.buyer(FUNDS) };
  const url = node.url as `${string}://${string}`;
  const v2 = new x402ResourceServer(new HTTPFacilitatorClient({ url }))
    .register(evm.network, new ExactEvmScheme())
    .register(solana.network, new ExactSvmScheme());
  const app = express();
  const server = await listen(app);
  const families = [
    { chain: evm, name: "base-sepolia", newRecipient: evm.newAddress },
    { chain: solana, name: "solana-devnet", newRecipient: solana.seller },
  ] as const;

  const products = families.flatMap(({ chain, name, newRecipient }) =>
    ["v1", "v2"].map((version) => {
      const [path, payTo] = [`/${version}/${name}`, newRecipient() as `0x${string}`];
      const accepts = { scheme: "exact", price: "$0.01", network: chain.network, payTo } as const;
      app.use(
        version === "v1"
          ? v1Middleware(payTo, { [`GET ${path}`]: { price: "$0.01", network: name } }, { url })
          : paymentMiddleware({ [`GET ${path}`]: { accepts } }, v2),
      );
      return { url: server.url + path, network: name, payTo, earned: () => chain.balanceOf(payTo) };
    }),
  );
  app.use((_request, response) => void response.type("json").send(GOODS));

  const seller = await newSeller(node);
  for (const { chain, name, newRecipient } of families) {
    const payTo = newRecipient() as `0x${string}`;
    const deliver = { type: "content", body: GOODS, contentType: "application/json" };
    const link = await newLink(stack, seller, { accepts: [{ network: name, payTo }], deliver });
    products.push({ url: link.url, network: name, payTo, earned: () => chain.balanceOf(payTo) });
  }

  return {
    products,
    seller,
    close: server.close,
    env: {
      BUYER_EVM_PRIVATE_KEY: buyers.evm.privateKey,
      BUYER_SOLANA_PRIVATE_KEY: buyers.solana.privateKey,
      NETWORKS: "base-sepolia,solana-devnet",
      RPC_URL_BASE_SEPOLIA: evm.rpcUrl,
      RPC_URL_SOLANA_DEVNET: solana.rpcUrl,
    },
    /** The buyer's wallets have each paid this much, and no more. */
    async assertSpentOnEach(amount: bigint) {
      assert.equal(await evm.balanceOf(buyers.evm.address), FUNDS - amount);
      assert.equal(await solana.balanceOf(buyers.solana.address), FUNDS - amount);
    },
  };
}
