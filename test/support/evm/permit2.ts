import { randomBytes } from "node:crypto";
import {
  PERMIT2_ADDRESS,
  permit2WitnessTypes,
  uptoPermit2WitnessTypes,
  x402ExactPermit2ProxyABI,
  x402ExactPermit2ProxyAddress,
  x402UptoPermit2ProxyABI,
  x402UptoPermit2ProxyAddress,
} from "@x402/evm";
import {
  type Address,
  encodeFunctionData,
  type Hex,
  hashTypedData,
  maxUint256,
  parseSignature,
  toHex,
} from "viem";
import { type AnvilClient, CHAIN_ID, USDC } from "../../../src/devnet/evm/index.js";
import type { Json } from "../http.js";
import { transact } from "./contracts.js";
import { EVM_NETWORK, type EvmAccount, newEvmAccount, signHash } from "./payment.js";

/** A plain account, or a smart wallet with its own way to sign. */
export type Payer = EvmAccount | { address: Address; sign(hash: Hex): Hex };

export const signAs = (payer: Payer, hash: Hex) =>
  "sign" in payer ? payer.sign(hash) : signHash(payer, hash);

export interface Permit2Options {
  /** Makes it an `upto` payment, for this wallet to send. */
  facilitator?: Address;
  /** Both asked for and signed. For `upto`, the ceiling. Default: one cent. */
  amount?: bigint;
  /** Default: a new address. */
  payTo?: Address;
  /** Default: USDC. */
  asset?: Address;
  nonce?: bigint;
  validAfter?: bigint;
  deadline?: bigint;
  spender?: Address;
  /** Adds an EIP-2612 permit for USDC, by default with nonce 0 and the payment's amount and deadline. */
  permit?: true | { nonce?: bigint; value?: bigint; deadline?: bigint };
  /** Changes what the seller asks for, and not what the buyer signs. */
  requirements?: Record<string, unknown>;
}

type Permit2Payment = ReturnType<typeof signPermit2Payment>;

const PROXIES = {
  exact: { address: x402ExactPermit2ProxyAddress, abi: x402ExactPermit2ProxyABI, types: permit2WitnessTypes },
  upto: {
    address: x402UptoPermit2ProxyAddress,
    abi: x402UptoPermit2ProxyABI,
    types: uptoPermit2WitnessTypes,
  },
};
export const USDC_DOMAIN = { name: "USDC", version: "2" };
const Permit = [
  { name: "owner", type: "address" },
  { name: "spender", type: "address" },
  { name: "value", type: "uint256" },
  { name: "nonce", type: "uint256" },
  { name: "deadline", type: "uint256" },
];

export const asJson = (value: unknown): Json =>
  JSON.parse(JSON.stringify(value, (_, each) => (typeof each === "bigint" ? String(each) : each)));

export { provisionPermit2 } from "../../../src/devnet/evm/index.js";

export const approvePermit2 = (client: AnvilClient, owner: Address, amount = maxUint256, asset = USDC) =>
  transact(client, asset, "approve(address, uint256)", [PERMIT2_ADDRESS, amount], owner);

export function invalidateNonce(client: AnvilClient, { payer, nonce }: Permit2Payment) {
  const args = [nonce >> 8n, 1n << (nonce & 255n)];
  return transact(client, PERMIT2_ADDRESS, "invalidateUnorderedNonces(uint256, uint256)", args, payer);
}

export function signPermit(payer: Payer, terms: { nonce: bigint; value: bigint; deadline: bigint }) {
  const domain = { ...USDC_DOMAIN, chainId: CHAIN_ID, verifyingContract: USDC };
  const message = { ...terms, owner: payer.address, spender: PERMIT2_ADDRESS };
  const signature = signAs(
    payer,
    hashTypedData({ domain, types: { Permit }, primaryType: "Permit", message }),
  );
  const { owner: from, value: amount, ...rest } = message;
  return { ...terms, signature, info: { ...rest, from, amount, asset: USDC, signature, version: "1" } };
}

/** Signs an `exact` or `upto` payment by Permit2, and wraps it as a seller would. */
export function signPermit2Payment(payer: Payer, options: Permit2Options = {}) {
  const { facilitator, amount = 10_000n, payTo = newEvmAccount().address, asset = USDC } = options;
  const { nonce = BigInt(toHex(randomBytes(32))), validAfter = 0n } = options;
  const { deadline = BigInt(Math.floor(Date.now() / 1000) + 600) } = options;
  const scheme = facilitator ? "upto" : "exact";
  const { address, abi, types } = PROXIES[scheme];

  const witness = { to: payTo, facilitator, validAfter };
  const permitted = { token: asset, amount };
  const message = { permitted, spender: options.spender ?? address, nonce, deadline, witness };
  const domain = { name: "Permit2", chainId: CHAIN_ID, verifyingContract: PERMIT2_ADDRESS };
  const digest = hashTypedData({ domain, types, primaryType: "PermitWitnessTransferFrom", message });
  const signature = signAs(payer, digest);
  const permit =
    options.permit &&
    signPermit(payer, {
      nonce: 0n,
      value: amount,
      deadline,
      ...(options.permit === true ? {} : options.permit),
    });

  const extra = { ...USDC_DOMAIN, assetTransferMethod: "permit2", facilitatorAddress: facilitator };
  const terms = { scheme, network: EVM_NETWORK, asset, payTo, amount, maxTimeoutSeconds: 600, extra };
  const paymentRequirements = { ...terms, ...options.requirements };
  const paymentPayload = {
    x402Version: 2,
    accepted: paymentRequirements,
    payload: { signature, permit2Authorization: { ...message, from: payer.address } },
    extensions: permit ? { eip2612GasSponsoring: { info: permit.info } } : undefined,
  };
  const bodyFor = (actual: unknown) =>
    asJson({
      x402Version: 2,
      paymentPayload,
      paymentRequirements: { ...paymentRequirements, amount: actual },
    });

  return {
    /** For POST /verify and POST /settle. */
    body: bodyFor(paymentRequirements.amount),
    /** For POST /settle of an `upto` payment, with the actual amount. */
    bodyFor,
    payer: payer.address,
    payTo,
    amount,
    nonce,
    digest,
    signature,
    permit,
    /** The proxy call that settles it, as anyone else would make it. */
    call(actual = amount) {
      const args = [message, ...(facilitator ? [actual] : []), payer.address, witness, signature];
      const { r, s, v } = permit ? parseSignature(permit.signature) : {};
      const call = permit
        ? { functionName: "settleWithPermit", args: [{ ...permit, r, s, v: Number(v) }, ...args] }
        : { functionName: "settle", args };
      return { to: address as Address, data: encodeFunctionData({ abi, ...call }) };
    },
  };
}
