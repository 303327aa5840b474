// Reads the steps that a seller asks for: `claim`, `settle` and `refund`. check-step.ts checks them on chain.
import type { z } from "zod";
import { Refusal } from "../../protocol/errors.js";
import { parseFields } from "../../protocol/fields.js";
import type { Claim } from "../../protocol/payment.js";
import { channelReason } from "../../protocol/reasons/channels.js";
import type { Call, Hex } from "../abi.js";
import type { Context, StepPlan } from "../context.js";
import { checksummed, keccak, keccakText, plainSignature, withLowS } from "../crypto.js";
import { authorize } from "./authorizer.js";
import { checkStep } from "./check-step.js";
import {
  type ClaimEntry,
  channelOf,
  claimCall,
  claimDigest,
  ESCROW,
  inOneCall,
  refundCall,
  refundDigest,
  settleCall,
  voucherDigest,
  ZERO_ADDRESS,
} from "./contract.js";
import { wouldFail } from "./effect.js";
import {
  type ChannelRequest,
  claimSchema,
  refundSchema,
  refuseOtherParties,
  settleSchema,
} from "./payloads.js";

/**
 * The official seller accepts vouchers with a `v` of 0 or 1, or a high `s`, which the escrow rejects. One of those
 * would make a whole claim revert, so each is rewritten. `forged` are the channels whose voucher is not valid even so.
 */
function readEntries(
  { network: { chainId } }: Context,
  claims: z.infer<typeof claimSchema>["claims"],
): { entries: ClaimEntry[]; forged: Hex[] } {
  const forged: Hex[] = [];
  const entries = claims.map(({ voucher, signature, totalClaimed }): ClaimEntry => {
    const { maxClaimableAmount } = voucher;
    const channel = channelOf(voucher.channel, chainId);
    if (channel.payerAuthorizer === ZERO_ADDRESS)
      return { channel, maxClaimableAmount, signature, totalClaimed };
    const digest = voucherDigest(chainId, channel.id, maxClaimableAmount);
    const plain = plainSignature(digest, withLowS(signature), channel.payerAuthorizer);
    if (!plain) forged.push(channel.id);
    return { channel, maxClaimableAmount, signature: plain ?? signature, totalClaimed };
  });
  return { entries, forged };
}

function planOf(
  type: StepPlan["type"],
  { payTo, asset }: ChannelRequest,
  authorizer: Hex,
  entries: ClaimEntry[],
): StepPlan {
  const claims = entries.map(({ channel, totalClaimed }) => ({
    channel: channel.id,
    total: `${totalClaimed}`,
  }));
  return { type, receiver: payTo, token: asset.address, authorizer, claims };
}

/** Only the chain can check a contract's signature, so a retry must have the same bytes. */
function termsOf(digest: Hex, authorizer: Hex, signature?: Hex | null): Hex {
  return signature && plainSignature(digest, signature, authorizer)
    ? digest
    : keccak(digest + (signature ?? "0x").slice(2));
}

/** Anyone may post these steps again, so each seller has its own settlement for one. */
const keyFor = ({ asset, sellerId }: ChannelRequest, type: string, subject: Hex): string =>
  `${asset.address}:${type}:${keccakText(`${subject} ${sellerId ?? ""}`)}`;

export function readClaim(context: Context, request: ChannelRequest): Claim | Refusal {
  const payload = parseFields(claimSchema, request.payload, "payload", "invalid_payload");
  if (payload instanceof Refusal) return payload;
  const { entries, forged } = readEntries(context, payload.claims);
  const channels = entries.map(({ channel }) => channel);
  const [first] = channels;
  if (!first) return wouldFail({ type: "claim" }, "it holds no voucher");
  const refusal = channels.map((channel) => refuseOtherParties(channel, request)).find(Boolean);
  if (refusal) return refusal;
  const given = payload.claimAuthorizerSignature;
  if (channels.some(({ receiverAuthorizer }) => receiverAuthorizer !== first.receiverAuthorizer)) {
    const reason = channelReason(given ? "claim_simulation_failed" : "authorizer_address_mismatch");
    return new Refusal(
      reason,
      "The channels of one claim must have the same receiverAuthorizer. Claim them apart.",
    );
  }

  const digest = claimDigest(context.network.chainId, entries);
  const key = keyFor(request, "claim", digest);
  const plan = planOf("claim", request, first.receiverAuthorizer, entries);
  const build = async (): Promise<Call | Refusal> => {
    const signature = await authorize(context, first, digest, given);
    return signature instanceof Refusal ? signature : claimCall(entries, signature);
  };
  return {
    key,
    terms: termsOf(digest, plan.authorizer, given),
    payer: "",
    step: "claim",
    check: () => checkStep(context, request, { key, plan, payer: ESCROW, channels, forged, build }),
  };
}

export function readSettle(context: Context, request: ChannelRequest): Claim | Refusal {
  const payload = parseFields(settleSchema, request.payload, "payload", "invalid_payload");
  if (payload instanceof Refusal) return payload;
  const key = keyFor(request, "settle", request.payTo);
  const plan = planOf("settle", request, ZERO_ADDRESS, []);
  const build = async (): Promise<Call> => settleCall(payload.receiver, payload.token);
  return (
    refuseOtherParties(payload, request) ?? {
      key,
      terms: "",
      payer: "",
      step: "settle",
      check: () => checkStep(context, request, { key, plan, payer: ESCROW, channels: [], forged: [], build }),
    }
  );
}

export function readRefund(context: Context, request: ChannelRequest): Claim | Refusal {
  const { chainId } = context.network;
  if (request.payload.refundNonce == null) {
    const message = "A refund is settled with the amount, refundNonce and claims that the seller adds to it.";
    return new Refusal(channelReason("payload_type"), message);
  }
  const payload = parseFields(refundSchema, request.payload, "payload", "invalid_payload");
  if (payload instanceof Refusal) return payload;
  const { amount, refundNonce, refundAuthorizerSignature, claimAuthorizerSignature } = payload;
  const channel = channelOf(payload.channelConfig, chainId);
  const { entries, forged } = readEntries(context, payload.claims ?? []);
  const refusal = refuseOtherParties(channel, request);
  if (refusal) return refusal;
  if (entries.some((entry) => entry.channel.id !== channel.id)) {
    const message = "A refund may claim only on its own channel. Claim the others apart.";
    return new Refusal(channelReason("refund_payload"), message);
  }

  const [ofRefund, ofClaim] = [
    refundDigest(chainId, channel.id, refundNonce, amount),
    claimDigest(chainId, entries),
  ];
  const key = `${channel.token}:refund:${channel.id}:${refundNonce}`;
  const plan = {
    ...planOf("refund", request, channel.receiverAuthorizer, entries),
    refund: { channel: channel.id, amount: `${amount}`, nonce: `${refundNonce}` },
  };
  async function build(): Promise<Call | Refusal> {
    const signature = await authorize(context, channel, ofRefund, refundAuthorizerSignature);
    if (signature instanceof Refusal) return signature;
    const refund = refundCall(channel, amount, refundNonce, signature);
    if (entries.length === 0) return refund;
    const ofEntries = await authorize(context, channel, ofClaim, claimAuthorizerSignature);
    return ofEntries instanceof Refusal
      ? ofEntries
      : inOneCall([claimCall(entries, ofEntries).data, refund.data]);
  }
  return {
    key,
    // The channel manager leaves the claim out of a retry once it knows that it is made.
    terms: termsOf(ofRefund, plan.authorizer, refundAuthorizerSignature),
    payer: checksummed(channel.payer),
    step: "refund",
    check: () =>
      checkStep(context, request, { key, plan, payer: channel.payer, channels: [channel], forged, build }),
    channelState: (height) => context.channels.describeSince(height, channel.id),
  };
}
