// Reads and checks a deposit: the payer's authorization of the transfer, and the voucher that comes with it.
import type { z } from "zod";
import { Refusal } from "../../protocol/errors.js";
import { parseFields } from "../../protocol/fields.js";
import type { Claim, Payment } from "../../protocol/payment.js";
import { channelReason } from "../../protocol/reasons/channels.js";
import type { Reason } from "../../protocol/reasons/index.js";
import { bytesTail, type Hex, word } from "../abi.js";
import type { Context } from "../context.js";
import { checksummed, hashStruct, hashTypedData, keccak, keccakText, tokenDomain } from "../crypto.js";
import { unwrap } from "../erc6492.js";
import { keyOf } from "../schemes/index.js";
import type { Authorization } from "../schemes/method.js";
import { readPermit } from "../schemes/permit2/eip2612.js";
import { mismatch } from "../schemes/permit2/mismatch.js";
import { permit2Domain } from "../schemes/permit2/proxy.js";
import { readPlain } from "../signer/plain.js";
import { check as checkTransfer } from "../verify/check.js";
import { refuseUnlessOwner } from "./authorizer.js";
import {
  type Channel,
  channelOf,
  depositCall,
  EIP3009_COLLECTOR,
  ESCROW,
  PERMIT2_COLLECTOR,
} from "./contract.js";
import { eip3009Deposit, permit2Deposit } from "./deposit-methods.js";
import { type ChannelRequest, depositSchema, refuseOtherTerms } from "./payloads.js";
import { describeState } from "./state.js";
import { judgeState, refuseUncovered, refuseUnsigned, signerOf } from "./voucher.js";

type Deposit = z.infer<typeof depositSchema>["deposit"];

const RECEIVE_TYPE = keccakText(
  "ReceiveWithAuthorization(address from,address to,uint256 value,uint256 validAfter,uint256 validBefore,bytes32 nonce)",
);
const WITNESS = "DepositWitness(bytes32 channelId)";
const TOKEN = "TokenPermissions(address token,uint256 amount)";
const [WITNESS_TYPE, TOKEN_TYPE] = [keccakText(WITNESS), keccakText(TOKEN)];
const PERMIT_TYPE = keccakText(
  `PermitWitnessTransferFrom(TokenPermissions permitted,address spender,uint256 nonce,uint256 deadline,DepositWitness witness)${WITNESS}${TOKEN}`,
);

/** This scheme's own names for refusals that every transfer can get. */
const RENAMED: Partial<Record<Reason, Reason>> = {
  insufficient_funds: channelReason("insufficient_balance"),
  eip6492_factory_not_allowed: channelReason("eip6492_factory_not_allowed"),
  smart_wallet_deployment_failed: channelReason("smart_wallet_deployment_failed"),
  permit2_2612_amount_mismatch: channelReason("eip2612_amount_mismatch"),
};

const renamed = ({ reason, message }: Refusal): Refusal => new Refusal(RENAMED[reason] ?? reason, message);

function readEip3009(
  { network }: Context,
  { asset }: ChannelRequest,
  channel: Channel,
  { amount, authorization }: Deposit,
): Authorization | Refusal {
  if (!authorization.erc3009Authorization) {
    const message = "deposit.authorization has no erc3009Authorization. Sign one.";
    return new Refusal(channelReason("erc3009_authorization_required"), message);
  }
  const { validAfter, validBefore, salt, signature } = authorization.erc3009Authorization;
  const { id, payer, token } = channel;
  const nonce = keccak(id + word(salt));
  const message = hashStruct(RECEIVE_TYPE, payer, EIP3009_COLLECTOR, amount, validAfter, validBefore, nonce);
  const head = [validAfter, validBefore, salt, 4 * 32].map(word).join("");
  return {
    transfer: { asset: token, payer, payTo: ESCROW, amount, nonce },
    ceiling: amount,
    digest: hashTypedData(tokenDomain(asset, network.chainId), message),
    signature,
    validFrom: validAfter + 1n,
    expires: validBefore,
    call: (bytes) => depositCall(channel, amount, EIP3009_COLLECTOR, `0x${head}${bytesTail(bytes)}`),
  };
}

function readPermit2(
  { network }: Context,
  { asset, extensions }: ChannelRequest,
  channel: Channel,
  { amount, authorization }: Deposit,
): Authorization | Refusal {
  if (!authorization.permit2Authorization) {
    const message =
      "The seller asks for Permit2, and deposit.authorization has no permit2Authorization. Sign one.";
    return new Refusal(channelReason("payload_type"), message);
  }
  const { from, permitted, spender, nonce, deadline, witness, signature } =
    authorization.permit2Authorization;
  const { id, payer, token } = channel;
  const otherChannel = `witness.channelId is ${witness.channelId}, but the channel is ${id}. Sign it with that.`;
  const permit =
    mismatch(channelReason("permit2_invalid_signature"), "from", from, "the channel's payer", payer) ??
    mismatch(
      channelReason("permit2_invalid_spender"),
      "spender",
      spender,
      "the collector",
      PERMIT2_COLLECTOR,
    ) ??
    mismatch(channelReason("token_mismatch"), "permitted.token", permitted.token, "the asset", token) ??
    mismatch(
      channelReason("permit2_amount_mismatch"),
      "permitted.amount",
      permitted.amount,
      "the deposit",
      amount,
    ) ??
    (witness.channelId === id
      ? undefined
      : new Refusal(channelReason("channel_id_mismatch"), otherChannel)) ??
    readPermit(extensions, { asset, network }, payer, amount);
  if (permit instanceof Refusal) return renamed(permit);

  const terms = [
    hashStruct(TOKEN_TYPE, token, amount),
    spender,
    nonce,
    deadline,
    hashStruct(WITNESS_TYPE, id),
  ];
  // The collector takes `v` before `r` and `s`, unlike the proxies.
  const permitWords = permit
    ? [0, 1, 4, 2, 3].map((place) => word(permit.members[place] as bigint | Hex))
    : [];
  return {
    transfer: { asset: token, payer, payTo: ESCROW, amount, nonce: `0x${word(nonce)}` },
    ceiling: amount,
    digest: hashTypedData(permit2Domain(network.chainId), hashStruct(PERMIT_TYPE, ...terms)),
    signature,
    validFrom: 0n,
    expires: (permit && permit.deadline < deadline ? permit.deadline : deadline) + 1n,
    call(bytes) {
      const tail = bytesTail(bytes);
      const head = [nonce, deadline, 4 * 32, 4 * 32 + tail.length / 2].map(word).join("");
      const data: Hex = `0x${head}${tail}${bytesTail(`0x${permitWords.join("")}`)}`;
      return depositCall(channel, amount, PERMIT2_COLLECTOR, data);
    },
  };
}

function objectionTo({ asset }: ChannelRequest, amount: bigint, byPermit2: boolean): Refusal | undefined {
  if (!byPermit2 && !asset.eip3009) {
    const message = `${asset.symbol} has no EIP-3009 here. Set extra.assetTransferMethod to "permit2".`;
    return new Refusal("unsupported_asset", message);
  }
  if (amount >= asset.minAmount) return undefined;
  const message = `deposit.amount ${amount} is under this node's minimum of ${asset.minAmount} for ${asset.symbol}. Deposit more.`;
  return new Refusal("amount_below_minimum", message);
}

export function readDeposit(context: Context, request: ChannelRequest): Claim | Refusal {
  const { asset, payTo, sellerId, suffix, requirements } = request;
  const payload = parseFields(depositSchema, request.payload, "payload", "invalid_payload");
  if (payload instanceof Refusal) return payload;
  const { voucher, deposit } = payload;
  const channel = channelOf(payload.channelConfig, context.network.chainId);
  const named = requirements.extra.assetTransferMethod;
  const byPermit2 = named ? named === "permit2" : Boolean(deposit.authorization.permit2Authorization);
  const authorization =
    refuseOtherTerms(channel, voucher.channelId, request) ??
    (byPermit2 ? readPermit2 : readEip3009)(context, request, channel, deposit);
  if (authorization instanceof Refusal) return authorization;

  const method = byPermit2 ? permit2Deposit : eip3009Deposit;
  const { signature, deployment } = unwrap(authorization.signature);
  const plain = readPlain(authorization.digest, signature, channel.payer);
  const candidate = { method, asset, authorization, signature, plain, deployment, suffix };

  async function check(): Promise<Payment | Refusal> {
    const [transfer, unsigned, state] = await Promise.all([
      checkTransfer(context, candidate),
      refuseUnsigned(context, channel, voucher),
      judgeState(context, channel, (now) =>
        refuseUncovered({ ...now, balance: now.balance + deposit.amount }, voucher),
      ),
    ]);
    if (transfer instanceof Refusal) return renamed(transfer);
    if (unsigned) return unsigned;
    if (state instanceof Refusal) return state;
    return (
      (await refuseUnlessOwner(context, sellerId, [channel], "take")) ?? {
        ...transfer,
        payTo,
        delegate: signerOf(channel),
        step: { type: "deposit", channels: [channel.id], claimed: 0n },
        channelState: describeState(channel.id, state),
      }
    );
  }

  const signedBytes = (plain?.verifySync() ? "" : signature.slice(2)) + voucher.signature.slice(2);
  return {
    key: keyOf(method, authorization.transfer),
    terms: keccak(authorization.digest + word(voucher.maxClaimableAmount) + signedBytes),
    payer: checksummed(channel.payer),
    step: "deposit",
    objection: objectionTo(request, deposit.amount, byPermit2),
    check,
    channelState: (height) => context.channels.describeSince(height, channel.id),
  };
}
