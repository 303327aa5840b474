// Signs EIP-3009 authorizations with the official SDK, and finds out whether they were used.
import { ExactEvmScheme } from "@x402/evm/exact/client";
import { privateKeyToAccount } from "viem/accounts";
import type { KeyPair } from "../../config/private-keys.js";
import { type Hex, quantity, word } from "../../evm/abi.js";
import { selector } from "../../evm/crypto.js";
import { chainHeight, finalizedHeader, headerAt } from "../../evm/heights.js";
import { identifyBy } from "../../evm/startup-check.js";
import type { EvmAsset, EvmNetwork } from "../../protocol/network.js";
import { createRpc } from "../../rpc/client.js";
import type { RpcOptions } from "../../rpc/upstream.js";
import type { Wallet } from "./wallet.js";

/** However long the seller asks for. An unused payment holds its share of the budget until it expires. */
const MAX_LIFE_SECONDS = 600;
const AUTHORIZATION_STATE = selector("authorizationState(address,bytes32)");
const BALANCE_OF = selector("balanceOf(address)");

export function openEvmWallet(network: EvmNetwork, key: KeyPair, options: RpcOptions): Wallet {
  const { address, signTypedData } = privateKeyToAccount(`0x${Buffer.from(key.secret).toString("hex")}`);
  // Given no way to read the chain or to sign a transaction, the SDK cannot approve a spender.
  const scheme = new ExactEvmScheme({ address, signTypedData });
  const rpc = createRpc(options, identifyBy(network), ["eth_blockNumber", []]);

  return {
    address,
    rpc,

    async balance(asset) {
      const call = { to: asset.address, data: BALANCE_OF + word(address) };
      return BigInt(await rpc.call<Hex>("eth_call", [call, "latest"]));
    },

    async sign({ asset, amount, payTo, timeoutSeconds }) {
      // The payload is the same in x402 v1 and v2. Its domain comes from the chain file, never from the seller.
      const { payload } = await scheme.createPaymentPayload(2, {
        scheme: "exact",
        network: `eip155:${network.chainId}`,
        asset: asset.address,
        amount: String(amount),
        payTo,
        maxTimeoutSeconds: Math.min(timeoutSeconds, MAX_LIFE_SECONDS),
        extra: { ...(asset as EvmAsset).domain },
      });
      const { nonce, validBefore } = payload.authorization as { nonce: Hex; validBefore: string };
      return { payload, trace: { nonce, validBefore } };
    },

    async evidenceFrom(url) {
      const source = { rpc: url };
      const head = await chainHeight(source);
      const final =
        (await finalizedHeader(source)) ??
        (await headerAt(source, Math.max(head - network.finalityDepth, 0)));
      return async ({ trace, asset, payer }) => {
        if (!final || !("nonce" in trace) || BigInt(final.timestamp) < BigInt(trace.validBefore))
          return undefined;
        // No block after the final one can use the authorization. The state is read at the head, since most nodes
        // keep no older state, and by number, since a node that is behind must fail rather than answer.
        const block = quantity(Math.max(head, Number(final.number)));
        const data = AUTHORIZATION_STATE + word(payer as Hex) + word(trace.nonce as Hex);
        const used = await url.call<Hex>("eth_call", [{ to: asset, data }, block]);
        if (used === `0x${word(0)}`) return { state: "expired" };
        return used === `0x${word(1)}` ? { state: "settled" } : undefined;
      };
    },
  };
}
