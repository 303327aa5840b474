// Signs the payloads of `batch-settlement` with the official package's types, and wraps them as a seller would.
import { randomBytes } from "node:crypto";
import {
  BATCH_SETTLEMENT_DOMAIN,
  claimBatchTypes,
  ERC3009_DEPOSIT_COLLECTOR_ADDRESS,
  PERMIT2_ADDRESS,
  refundTypes,
  voucherTypes,
} from "@x402/evm";
import { computeChannelId } from "@x402/evm/batch-settlement/client";
import { type Address, concat, type Hex, hashTypedData, keccak256, toHex, zeroAddress } from "viem";
import { CHAIN_ID, USDC } from "../../../src/devnet/evm/index.js";
import type { Json } from "../http.js";
import { CHANNELS } from "./channel-contract.js";
import { EVM_NETWORK, newEvmAccount } from "./payment.js";
import { asJson, type Payer, signAs, signPermit, USDC_DOMAIN } from "./permit2.js";

export { provisionChannels } from "../../../src/devnet/evm/index.js";

/** One that has only an address leaves the signing to the facilitator. */
type Authorizer = Payer | { address: Address };

export interface ChannelOptions {
  /** Default: a new address. */
  payTo?: Address;
  /** Default: a new account. */
  authorizer?: Authorizer;
  /** Of one request. Default: a tenth of a cent. */
  price?: bigint;
  /** Signs the vouchers. Default: the payer. A smart wallet's are checked by EIP-1271. */
  voucherSigner?: Payer;
  /** Changes the channel, and what the seller asks for with it. */
  config?: Json;
}

interface DepositOptions {
  /** The voucher's ceiling. Default: the price. */
  ceiling?: bigint;
  /** Default: `eip3009`. `permit2` needs an allowance, and `eip2612` is Permit2 with a permit of nonce 0. */
  by?: "eip3009" | "permit2" | "eip2612";
  validAfter?: bigint;
  /** Also Permit2's deadline. Default: in ten minutes. */
  validBefore?: bigint;
  /** Also Permit2's nonce. */
  salt?: Hex;
}

export type TestChannel = ReturnType<typeof newChannel>;

const PERMIT2_COLLECTOR = "0x4020425FAf3B746C082C2f942b4E5159887B0005";
const DOMAIN = { ...BATCH_SETTLEMENT_DOMAIN, chainId: CHAIN_ID, verifyingContract: CHANNELS };

const fields = (list: string) =>
  list.split(",").map((field) => ({ type: field.split(" ")[0], name: field.split(" ")[1] }));
const receiveTypes = {
  ReceiveWithAuthorization: fields(
    "address from,address to,uint256 value,uint256 validAfter,uint256 validBefore,bytes32 nonce",
  ),
};
const permit2Types = {
  PermitWitnessTransferFrom: fields(
    "TokenPermissions permitted,address spender,uint256 nonce,uint256 deadline,DepositWitness witness",
  ),
  TokenPermissions: fields("address token,uint256 amount"),
  DepositWitness: fields("bytes32 channelId"),
};

/** The first of `types` is the primary one. */
function sign(signer: Authorizer, types: Json, message: Json, domain: Json = DOMAIN) {
  if (!("privateKey" in signer || "sign" in signer)) return undefined;
  return signAs(signer, hashTypedData({ domain, types, primaryType: Object.keys(types)[0], message }));
}

const wrap = (payload: Json, accepted: Json, extensions?: Json) =>
  asJson({
    x402Version: 2,
    paymentPayload: { x402Version: 2, accepted, payload, extensions },
    paymentRequirements: accepted,
  });

/** What the official channel manager sends with claims, settles and its own refunds. */
const managerTerms = (payTo: Address, asset: Address) => ({
  scheme: "batch-settlement",
  network: EVM_NETWORK,
  asset,
  amount: "0",
  payTo,
  maxTimeoutSeconds: 0,
  extra: {},
});

function signClaims(rows: [TestChannel, bigint, bigint?][]) {
  const entries = rows.map(([{ id }, totalClaimed, ceiling = totalClaimed]) => ({
    channelId: id,
    maxClaimableAmount: ceiling,
    totalClaimed,
  }));
  const claims = rows.map(([channel, totalClaimed, ceiling = totalClaimed]) => ({
    voucher: { channel: channel.config, maxClaimableAmount: ceiling },
    signature: channel.signVoucher(ceiling).signature,
    totalClaimed,
  }));
  const claimAuthorizerSignature =
    rows[0] && sign(rows[0][0].authorizer, claimBatchTypes, { claims: entries });
  return { claims, claimAuthorizerSignature };
}

/** For POST /settle. Each row is a channel, its new total, and the voucher's ceiling if that is higher. */
export function claimBody(rows: [TestChannel, bigint, bigint?][]) {
  const { receiver, token } = rows[0][0].config;
  return wrap({ type: "claim", ...signClaims(rows) }, managerTerms(receiver, token));
}

/** For POST /settle. */
export const settleBody = (receiver: Address, token = USDC) =>
  wrap({ type: "settle", receiver, token }, managerTerms(receiver, token));

/** A channel that is not yet on chain. Its methods give bodies for POST /verify and POST /settle. */
export function newChannel(payer: Payer, options: ChannelOptions = {}) {
  const { authorizer = newEvmAccount(), price = 1000n, voucherSigner = payer } = options;
  const config = {
    payer: payer.address,
    payerAuthorizer:
      "sign" in voucherSigner || "owner" in voucherSigner ? zeroAddress : voucherSigner.address,
    receiver: options.payTo ?? newEvmAccount().address,
    receiverAuthorizer: authorizer.address,
    token: USDC,
    withdrawDelay: 900,
    salt: toHex(randomBytes(32)),
    ...options.config,
  };
  const { receiver: payTo, receiverAuthorizer, token, withdrawDelay } = config;
  const id: Hex = computeChannelId(config, CHAIN_ID);
  const terms = (assetTransferMethod?: string) => ({
    ...managerTerms(payTo, token),
    amount: price,
    maxTimeoutSeconds: 600,
    extra: { ...USDC_DOMAIN, receiverAuthorizer, withdrawDelay, assetTransferMethod },
  });

  function signVoucher(maxClaimableAmount: bigint) {
    const message = { channelId: id, maxClaimableAmount };
    return { ...message, signature: sign(voucherSigner, voucherTypes, message) };
  }
  const payload = (type: string, ceiling: bigint) => ({
    type,
    channelConfig: config,
    voucher: signVoucher(ceiling),
  });

  function deposit(amount: bigint, own: DepositOptions = {}) {
    const { ceiling = price, by = "eip3009", validAfter = 0n, salt = toHex(randomBytes(32)) } = own;
    const { validBefore = BigInt(Math.floor(Date.now() / 1000) + 600) } = own;
    const carrying = (authorization: Json) => ({
      ...payload("deposit", ceiling),
      deposit: { amount, authorization },
    });
    if (by === "eip3009") {
      const transfer = { from: payer.address, to: ERC3009_DEPOSIT_COLLECTOR_ADDRESS, value: amount };
      const message = { ...transfer, validAfter, validBefore, nonce: keccak256(concat([id, salt])) };
      const domain = { ...USDC_DOMAIN, chainId: CHAIN_ID, verifyingContract: token };
      const signature = sign(payer, receiveTypes, message, domain);
      return wrap(carrying({ erc3009Authorization: { validAfter, validBefore, salt, signature } }), terms());
    }
    const message = {
      permitted: { token, amount },
      spender: PERMIT2_COLLECTOR,
      nonce: BigInt(salt),
      deadline: validBefore,
      witness: { channelId: id },
    };
    const domain = { name: "Permit2", chainId: CHAIN_ID, verifyingContract: PERMIT2_ADDRESS };
    const signature = sign(payer, permit2Types, message, domain);
    const permit = by === "eip2612" && signPermit(payer, { nonce: 0n, value: amount, deadline: validBefore });
    return wrap(
      carrying({ permit2Authorization: { ...message, from: payer.address, signature } }),
      terms("permit2"),
      permit ? { eip2612GasSponsoring: { info: permit.info } } : undefined,
    );
  }

  const channel = {
    id,
    config,
    payer: payer.address,
    payTo: payTo as Address,
    authorizer,
    signVoucher,
    deposit,
    /** For POST /verify. */
    voucher: (ceiling: bigint) => wrap(payload("voucher", ceiling), terms()),
    /** For POST /verify: the buyer's request, before the seller completes it. */
    refundRequest: (charged: bigint) => wrap(payload("refund", charged), terms()),
    /** For POST /settle. It first claims `charged`, unless that is 0. */
    refund(amount: bigint, { charged = 0n, nonce = 0n } = {}): Json {
      const refundAuthorizerSignature = sign(authorizer, refundTypes, { channelId: id, nonce, amount });
      const claims = signClaims(charged > 0n ? [[channel, charged]] : []);
      const completed = { amount, refundNonce: nonce, refundAuthorizerSignature, ...claims };
      return wrap({ ...payload("refund", charged), ...completed }, terms());
    },
  };
  return channel;
}
