// The formats of the `batch-settlement` payloads, and the check of a channel against the seller's terms.
import { z } from "zod";
import { quoted, Refusal } from "../../protocol/errors.js";
import { uint256 } from "../../protocol/fields.js";
import type { EvmAsset } from "../../protocol/network.js";
import type { PaymentRequest } from "../../protocol/payment.js";
import { channelReason } from "../../protocol/reasons/channels.js";
import { addressField, bytes32Field, type Hex, signatureField } from "../abi.js";
import { checksummed } from "../crypto.js";
import { type Channel, type ChannelConfig, ZERO_ADDRESS } from "./contract.js";

/** A request whose `payTo` and asset are parsed. */
export interface ChannelRequest extends PaymentRequest {
  asset: EvmAsset;
  payTo: Hex;
  /** Null for a keyless caller. */
  sellerId: string | null;
  suffix?: Hex;
}

/** The calldata of this many stays well under the 128 KB that nodes allow a transaction. */
const MAX_CLAIM_ENTRIES = 200;
const MIN_WITHDRAW_DELAY = 15 * 60;
const MAX_WITHDRAW_DELAY = 30 * 86_400;

const uint128 = uint256.refine((value) => value < 2n ** 128n, "must be a whole number of at most 128 bits");

const channelConfig = z.object({
  payer: addressField,
  payerAuthorizer: addressField,
  receiver: addressField,
  receiverAuthorizer: addressField,
  token: addressField,
  withdrawDelay: uint256.refine((value) => value < 2n ** 40n, "must be at most 40 bits").transform(Number),
  salt: bytes32Field,
});

const claims = z
  .array(
    z.object({
      voucher: z.object({ channel: channelConfig, maxClaimableAmount: uint128 }),
      signature: signatureField,
      totalClaimed: uint128,
    }),
  )
  .max(MAX_CLAIM_ENTRIES, `must hold at most ${MAX_CLAIM_ENTRIES} vouchers: lower maxClaimsPerBatch`);

export const voucherSchema = z.object({
  channelConfig,
  voucher: z.object({ channelId: bytes32Field, maxClaimableAmount: uint128, signature: signatureField }),
});

export const depositSchema = voucherSchema.extend({
  deposit: z.object({
    amount: uint128,
    authorization: z.object({
      erc3009Authorization: z
        .object({ validAfter: uint256, validBefore: uint256, salt: uint256, signature: signatureField })
        .nullish(),
      permit2Authorization: z
        .object({
          from: addressField,
          permitted: z.object({ token: addressField, amount: uint256 }),
          spender: addressField,
          nonce: uint256,
          deadline: uint256,
          witness: z.object({ channelId: bytes32Field }),
          signature: signatureField,
        })
        .nullish(),
    }),
  }),
});

export const claimSchema = z.object({ claims, claimAuthorizerSignature: signatureField.nullish() });

export const refundSchema = claimSchema.extend({
  channelConfig,
  amount: uint128,
  refundNonce: uint256,
  claims: claims.max(1, "must hold at most one voucher in a refund").nullish(),
  refundAuthorizerSignature: signatureField.nullish(),
});

export const settleSchema = z.object({ receiver: addressField, token: addressField });

/** Every step must be for the `payTo` and asset of its requirements, since policies are applied to those. */
export function refuseOtherParties(
  { receiver, token }: Pick<ChannelConfig, "receiver" | "token">,
  { payTo, asset }: ChannelRequest,
): Refusal | undefined {
  if (receiver !== payTo) {
    const message = `The receiver is ${checksummed(receiver)}, but payTo is ${checksummed(payTo)}. Use channels to payTo only.`;
    return new Refusal(channelReason("receiver_mismatch"), message);
  }
  if (token === asset.address) return undefined;
  const message = `The token is ${checksummed(token)}, but the asset is ${checksummed(asset.address)}. Use channels in that asset only.`;
  return new Refusal(channelReason("token_mismatch"), message);
}

/** Refuses a buyer's channel unless it is the one that its voucher names, and the one that the seller offered. */
export function refuseOtherTerms(
  channel: Channel,
  namedId: Hex,
  request: ChannelRequest,
): Refusal | undefined {
  const { extra } = request.requirements;
  const { id, receiverAuthorizer, withdrawDelay } = channel;
  if (id !== namedId) {
    const message = `voucher.channelId is ${namedId}, but channelConfig on this network has the id ${id}. Sign for that.`;
    return new Refusal(channelReason("channel_id_mismatch"), message);
  }
  const otherParties = refuseOtherParties(channel, request);
  if (otherParties) return otherParties;
  if (
    receiverAuthorizer === ZERO_ADDRESS ||
    receiverAuthorizer !== addressField.safeParse(extra.receiverAuthorizer).data
  ) {
    const message = `The channel's receiverAuthorizer is ${checksummed(receiverAuthorizer)}, and extra.receiverAuthorizer is ${quoted(extra.receiverAuthorizer)}. They must be the same, and not zero.`;
    return new Refusal(channelReason("receiver_authorizer_mismatch"), message);
  }
  if (extra.withdrawDelay != null && uint256.safeParse(extra.withdrawDelay).data !== BigInt(withdrawDelay)) {
    const message = `The channel's withdrawDelay is ${withdrawDelay}, but extra.withdrawDelay is ${quoted(extra.withdrawDelay)}. Open a channel with that.`;
    return new Refusal(channelReason("withdraw_delay_mismatch"), message);
  }
  if (withdrawDelay >= MIN_WITHDRAW_DELAY && withdrawDelay <= MAX_WITHDRAW_DELAY) return undefined;
  const message = `withdrawDelay is ${withdrawDelay}, and must be from ${MIN_WITHDRAW_DELAY} to ${MAX_WITHDRAW_DELAY} seconds.`;
  return new Refusal(channelReason("withdraw_delay_out_of_range"), message);
}
