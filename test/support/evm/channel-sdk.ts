// The official buyer, seller and facilitator of `batch-settlement`, unchanged and on loopback.
import { x402Facilitator } from "@x402/core/facilitator";
import { type FacilitatorClient, HTTPFacilitatorClient } from "@x402/core/server";
import { toClientEvmSigner, toFacilitatorEvmSigner } from "@x402/evm";
import { BatchSettlementEvmScheme as BuyerScheme } from "@x402/evm/batch-settlement/client";
import { BatchSettlementEvmScheme as FacilitatorScheme } from "@x402/evm/batch-settlement/facilitator";
import { BatchSettlementEvmScheme as SellerScheme } from "@x402/evm/batch-settlement/server";
import { paymentMiddleware, x402ResourceServer } from "@x402/express";
import { declareEip2612GasSponsoringExtension, EIP2612_GAS_SPONSORING } from "@x402/extensions";
import { wrapFetchWithPayment, x402Client } from "@x402/fetch";
import { type Address, createWalletClient, http, parseEther, publicActions } from "viem";
import { privateKeyToAccount } from "viem/accounts";
import { baseSepolia } from "viem/chains";
import { createAnvilClient, fundWithEth } from "../../../src/devnet/evm/index.js";
import { serveBehind } from "../clients/extension-sdk.js";
import type { Json } from "../http.js";
import { EVM_NETWORK, type EvmAccount, newEvmAccount } from "./payment.js";

const signerOf = (account?: EvmAccount) => account && privateKeyToAccount(account.privateKey);

/** With a funded wallet of its own. `post` takes the same bodies as a node, and gives the answer's body. */
export async function officialFacilitator(rpcUrl: string, authorizer?: EvmAccount) {
  const account = signerOf(newEvmAccount());
  await fundWithEth(rpcUrl, [account.address], parseEther("100"));
  const transport = http(rpcUrl, { retryCount: 0 });
  const wallet = createWalletClient({ account, chain: baseSepolia, transport, pollingInterval: 20 });
  const signer = toFacilitatorEvmSigner({ ...wallet.extend(publicActions), address: account.address });
  const official = new x402Facilitator()
    .register(EVM_NETWORK, new FacilitatorScheme(signer, signerOf(authorizer)))
    .registerExtension(EIP2612_GAS_SPONSORING);
  return {
    address: account.address,
    verify: official.verify.bind(official),
    settle: official.settle.bind(official),
    getSupported: async () => official.getSupported(),
    post: (path: "/verify" | "/settle", body: Json): Promise<Json> =>
      official[path.slice(1)](body.paymentPayload, body.paymentRequirements),
  };
}

interface SellerOptions {
  /** Unset: the facilitator's authorizer signs. */
  authorizer?: EvmAccount;
  apiKey?: string;
  /** Default: `$0.001`. */
  price?: string;
  /** Deposits come by Permit2, with an EIP-2612 permit where the allowance is missing. */
  permit2?: boolean;
  /** The seller checks vouchers itself while its copy of the channel is this fresh. 0 sends each to /verify. */
  onchainStateTtlMs?: number;
}

/** Sells `url`. `manager` claims, settles and refunds. `facilitator` is a node's URL, or `officialFacilitator`. */
export async function startChannelSeller(
  facilitator: string | FacilitatorClient,
  payTo: Address,
  { authorizer, apiKey, price = "$0.001", permit2, onchainStateTtlMs }: SellerOptions = {},
) {
  const headers = apiKey ? { authorization: `Bearer ${apiKey}` } : {};
  const createAuthHeaders = async () => ({ verify: headers, settle: headers, supported: headers });
  const client =
    typeof facilitator === "string"
      ? new HTTPFacilitatorClient({ url: facilitator, createAuthHeaders })
      : facilitator;
  const scheme = new SellerScheme(payTo, {
    receiverAuthorizerSigner: signerOf(authorizer),
    onchainStateTtlMs,
  });
  const extra = permit2 ? { assetTransferMethod: "permit2" } : undefined;
  const route = {
    accepts: { scheme: "batch-settlement", network: EVM_NETWORK, payTo, price, extra },
    extensions: permit2 ? declareEip2612GasSponsoringExtension() : undefined,
  };
  const payments = new x402ResourceServer(client).register(EVM_NETWORK, scheme);
  const { url, close } = await serveBehind(paymentMiddleware({ "GET /item": route }, payments));
  return { url: `${url}/item`, close, scheme, manager: scheme.createChannelManager(client, EVM_NETWORK) };
}

/** `fetch` pays through a channel, and deposits `deposit` whenever that is empty. `refund` asks for the rest back. */
export function channelBuyer(rpcUrl: string, buyer: EvmAccount, deposit = 1_000_000n) {
  const signer = toClientEvmSigner(signerOf(buyer), createAnvilClient(rpcUrl));
  const scheme = new BuyerScheme(signer, { rpcUrl, depositStrategy: () => deposit });
  return {
    fetch: wrapFetchWithPayment(fetch, new x402Client().register(EVM_NETWORK, scheme)),
    refund: scheme.refund.bind(scheme),
  };
}
