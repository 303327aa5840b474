// Drafts the EIP-712 data of an `exact` payment, by EIP-3009 or else by Permit2, for a browser wallet to sign.
import { randomBytes } from "node:crypto";
import { authorizationTypes, permit2WitnessTypes, x402ExactPermit2ProxyAddress } from "@x402/evm";
import type { Draft, Order, TypedDraft } from "../protocol/draft.js";
import type { EvmAsset } from "../protocol/network.js";
import { type Hex, word } from "./abi.js";
import { readContract } from "./calls.js";
import type { Context } from "./context.js";
import { selector } from "./crypto.js";
import { rpcFault } from "./rpc-errors.js";
import { PERMIT2 } from "./schemes/permit2/proxy.js";

type Domain = Record<string, string | number>;

const DOMAIN_FIELDS = [
  { name: "name", type: "string" },
  { name: "version", type: "string" },
  { name: "chainId", type: "uint256" },
  { name: "verifyingContract", type: "address" },
];
const Permit = [
  { name: "owner", type: "address" },
  { name: "spender", type: "address" },
  { name: "value", type: "uint256" },
  { name: "nonce", type: "uint256" },
  { name: "deadline", type: "uint256" },
];

/** `eth_signTypedData_v4` hashes only those fields of the domain that `EIP712Domain` declares. */
function typed(domain: Domain, types: object, primaryType: string, message: object): object {
  const EIP712Domain = DOMAIN_FIELDS.filter(({ name }) => name in domain);
  return { types: { EIP712Domain, ...types }, primaryType, domain, message };
}

export async function draft({ network, rpc }: Context, order: Order): Promise<Draft> {
  const { payer: from, payTo: to } = order;
  const { chainId } = network;
  const asset = network.assets.find(({ address }) => address === order.asset) as EvmAsset;
  const tokenDomain = { ...asset.domain, chainId, verifyingContract: asset.address };
  const amount = String(order.amount);
  const nonce = `0x${randomBytes(32).toString("hex")}`;
  const deadline = String(Math.floor(Date.now() / 1000) + order.seconds);

  async function read(signature: string, ...others: Hex[]): Promise<bigint> {
    const data: Hex = `${selector(signature)}${[from as Hex, ...others].map(word).join("")}`;
    try {
      const answer = await readContract(rpc, { to: asset.address, data });
      if (!answer) throw new RangeError(`The token did not answer ${signature}.`);
      return BigInt(answer);
    } catch (error) {
      throw rpcFault(network, error);
    }
  }

  function byEip3009(): TypedDraft {
    const authorization = { from, to, value: amount, validAfter: "0", validBefore: deadline, nonce };
    const typedData = typed(tokenDomain, authorizationTypes, "TransferWithAuthorization", authorization);
    return { typedData, fields: { authorization } };
  }

  function byPermit2(): TypedDraft {
    const message = {
      permitted: { token: asset.address, amount },
      spender: x402ExactPermit2ProxyAddress,
      nonce: String(BigInt(nonce)),
      deadline,
      witness: { to, validAfter: "0" },
    };
    const domain = { name: "Permit2", chainId, verifyingContract: PERMIT2 };
    const typedData = typed(domain, permit2WitnessTypes, "PermitWitnessTransferFrom", message);
    return { typedData, fields: { permit2Authorization: { from, ...message } } };
  }

  async function permit(): Promise<TypedDraft> {
    const terms = { spender: PERMIT2, nonce: String(await read("nonces(address)")), deadline };
    const typedData = typed(tokenDomain, { Permit }, "Permit", { owner: from, value: amount, ...terms });
    return { typedData, fields: { from, asset: asset.address, amount, ...terms, version: "1" } };
  }

  const balance = await read("balanceOf(address)");
  if (balance < order.amount) return { kind: "underfunded", balance: String(balance) };
  if (asset.eip3009) return { kind: "evm", payment: byEip3009() };
  const allowance = await read("allowance(address,address)", PERMIT2);
  if (allowance >= order.amount) return { kind: "evm", payment: byPermit2() };
  return asset.eip2612
    ? { kind: "evm", payment: byPermit2(), permit: await permit() }
    : { kind: "unapproved" };
}
