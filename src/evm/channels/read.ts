// Where a `batch-settlement` request enters: picks the reader of its payload's type, and says where it is served.
import type { Capabilities } from "../../protocol/chain.js";
import { quoted, Refusal } from "../../protocol/errors.js";
import { CHANNEL_SCHEME, type Claim } from "../../protocol/payment.js";
import { channelReason } from "../../protocol/reasons/channels.js";
import type { Context } from "../context.js";
import { checksummed } from "../crypto.js";
import { ESCROW } from "./contract.js";
import { readDeposit } from "./deposit.js";
import type { ChannelRequest } from "./payloads.js";
import { readClaim, readRefund, readSettle } from "./seller-steps.js";
import { readVoucher } from "./voucher.js";

type Reader = (context: Context, request: ChannelRequest) => Claim | Refusal;

const READERS: Record<ChannelRequest["phase"], Map<unknown, Reader>> = {
  verify: new Map(Object.entries({ deposit: readDeposit, voucher: readVoucher, refund: readVoucher })),
  settle: new Map(
    Object.entries({ deposit: readDeposit, claim: readClaim, settle: readSettle, refund: readRefund }),
  ),
};

/** What `/supported` tells sellers beside the scheme. */
export function channelExtra({ channelAuthorizer }: Context): Capabilities["kinds"][number]["extra"] {
  return channelAuthorizer && { receiverAuthorizer: checksummed(channelAuthorizer.address) };
}

export function readChannelRequest(context: Context, request: ChannelRequest): Claim | Refusal {
  const { phase, payload, x402Version } = request;
  const notServed = (why: string): Refusal =>
    new Refusal(
      "unsupported_scheme",
      `scheme "${CHANNEL_SCHEME}" is not served ${why}. GET /supported lists those that are.`,
    );
  if (x402Version !== 2) return notServed("in x402 v1");
  const reader = READERS[phase].get(payload.type);
  if (!reader) {
    const message = `payload.type is ${quoted(payload.type)}, and /${phase} takes: ${[...READERS[phase].keys()].join(", ")}.`;
    return new Refusal(channelReason("payload_type"), message);
  }
  const claim = reader(context, request);
  if (claim instanceof Refusal) return claim;
  // Which contracts exist is known only by the time of the check.
  const check: Claim["check"] = async () =>
    context.deployed.has(ESCROW)
      ? claim.check()
      : notServed(`on ${context.network.name}, which lacks its contracts`);
  return { ...claim, check };
}
