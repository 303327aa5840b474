// Verifies a voucher: the buyer's promise that its channel owes up to an amount. Nothing is written or sent for it.
import { Refusal } from "../../protocol/errors.js";
import { parseFields } from "../../protocol/fields.js";
import { CHANNEL_SCHEME, type Claim, type Payment } from "../../protocol/payment.js";
import { channelReason } from "../../protocol/reasons/channels.js";
import { bytesTail, type Hex, word } from "../abi.js";
import { readContract } from "../calls.js";
import type { Context } from "../context.js";
import { checksummed, selector } from "../crypto.js";
import { rpcFault } from "../rpc-errors.js";
import { readPlain } from "../signer/plain.js";
import { balanceRead } from "../verify/call-sequence.js";
import { refuseUnlessOwner } from "./authorizer.js";
import { type Channel, channelOf, voucherDigest, ZERO_ADDRESS } from "./contract.js";
import { type ChannelRequest, refuseOtherTerms, voucherSchema } from "./payloads.js";
import { type ChannelState, describeState } from "./state.js";

interface Voucher {
  maxClaimableAmount: bigint;
  signature: Hex;
}

/** ERC-1271's function, whose selector is also its answer for a valid signature. */
const IS_VALID_SIGNATURE = selector("isValidSignature(bytes32,bytes)");

/** Judges as the escrow will when it is claimed, which takes a key's signature only in its 65-byte form. */
export async function refuseUnsigned(
  { network, simulator, rpc }: Context,
  { id, payer, payerAuthorizer, token }: Channel,
  { maxClaimableAmount, signature }: Voucher,
): Promise<Refusal | undefined> {
  const digest = voucherDigest(network.chainId, id, maxClaimableAmount);
  const byPayer = payerAuthorizer === ZERO_ADDRESS;
  const signer = byPayer ? payer : payerAuthorizer;
  const plain = readPlain(digest, signature, signer);
  const view = byPayer && (await simulator.inspect({ payer, reads: [balanceRead({ asset: token, payer })] }));
  if (view && view.status === "has_code") {
    const data: Hex = `${IS_VALID_SIGNATURE}${word(digest)}${word(64)}${bytesTail(signature)}`;
    const answer = await readContract(rpc, { to: payer, data }).catch((error) => {
      throw rpcFault(network, error);
    });
    if (answer?.startsWith(IS_VALID_SIGNATURE.padEnd(66, "0"))) return undefined;
  } else if (plain?.bytes === signature && (await plain.verify())) return undefined;
  const message = `voucher.signature was not made by ${checksummed(signer)} over this voucher on ${network.name}, in a form that the contract takes. Sign it again.`;
  return new Refusal(channelReason("voucher_signature"), message);
}

/** `charges` is false for the voucher of a refund, which may equal what has been claimed. */
export function refuseUncovered(
  { balance, totalClaimed }: ChannelState,
  { maxClaimableAmount }: Voucher,
  charges = true,
): Refusal | undefined {
  if (balance === 0n) {
    return new Refusal(channelReason("channel_not_found"), "The channel holds no deposit. Deposit first.");
  }
  if (maxClaimableAmount > balance) {
    const message = `maxClaimableAmount is ${maxClaimableAmount}, and the channel's balance is ${balance}. Deposit more.`;
    return new Refusal(channelReason("cumulative_exceeds_balance"), message);
  }
  if (maxClaimableAmount >= totalClaimed + (charges ? 1n : 0n)) return undefined;
  const message = `maxClaimableAmount is ${maxClaimableAmount}, and ${totalClaimed} is claimed already. Sign for more.`;
  return new Refusal(channelReason("cumulative_below_claimed"), message);
}

/**
 * A channel's state, with the verdict of `judge` on it. An RPC that is behind may lack a deposit that the node has
 * reported, so a refusal is judged again on a block that has it.
 */
export async function judgeState(
  { channels, book, simulator }: Context,
  { id, payer, receiver, token }: Channel,
  judge: (state: ChannelState) => Refusal | undefined,
): Promise<ChannelState | Refusal> {
  const state = await channels.latest(id);
  const refusal = judge(state);
  if (!refusal) return state;
  const { height } = await book.channels.order({
    step: "deposit",
    payTo: receiver,
    asset: token,
    channels: [id],
  });
  if (height === 0) return refusal;
  const view = await simulator.inspect({ payer, reads: [balanceRead({ asset: token, payer })] });
  const [recent = state] = await channels.at(Math.max(height, view.height), [id]);
  return judge(recent) ?? recent;
}

export const signerOf = ({ payerAuthorizer, payer }: Channel): Hex | undefined =>
  payerAuthorizer === ZERO_ADDRESS || payerAuthorizer === payer ? undefined : payerAuthorizer;

/** What is left to say of a request that is valid and needs no transaction. */
export function nothingToSend({ payTo, asset }: ChannelRequest, payer: Hex): Payment {
  return {
    scheme: CHANNEL_SCHEME,
    payer,
    payTo,
    asset: asset.address,
    amount: 0n,
    funds: { account: payer, balance: 0n },
    height: 0,
    expiresAt: new Date(),
    feeEstimate: 0n,
    signed: null,
  };
}

/** For `/verify` of a `voucher`, or of a buyer's request for a `refund`. */
export function readVoucher(context: Context, request: ChannelRequest): Claim | Refusal {
  const payload = parseFields(voucherSchema, request.payload, "payload", "invalid_payload");
  if (payload instanceof Refusal) return payload;
  const { voucher } = payload;
  const channel = channelOf(payload.channelConfig, context.network.chainId);
  const charges = request.payload.type === "voucher";

  async function check(): Promise<Payment | Refusal> {
    const [unsigned, state] = await Promise.all([
      refuseUnsigned(context, channel, voucher),
      judgeState(context, channel, (each) => refuseUncovered(each, voucher, charges)),
    ]);
    if (unsigned) return unsigned;
    if (state instanceof Refusal) return state;
    return (
      (await refuseUnlessOwner(context, request.sellerId, [channel])) ?? {
        ...nothingToSend(request, channel.payer),
        delegate: signerOf(channel),
        channelState: describeState(channel.id, state),
      }
    );
  }

  return (
    refuseOtherTerms(channel, voucher.channelId, request) ?? {
      // No settlement has this key.
      key: `voucher:${channel.id}`,
      terms: "",
      payer: checksummed(channel.payer),
      check,
    }
  );
}
