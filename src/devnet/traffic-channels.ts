import { randomBytes, randomInt } from "node:crypto";
import type { PaymentRequirements } from "@x402/core/types";
import type { BatchSettlementDepositPayload } from "@x402/evm";
import { BatchSettlementEvmScheme, signVoucher } from "@x402/evm/batch-settlement/client";
import { type LocalAccount, toHex } from "viem";

/** One thing that a sample seller sells, and that seller's calls to the node about it. */
export interface Offer {
  accepted: PaymentRequirements;
  post(
    path: "/verify" | "/settle",
    payload: unknown,
    headers?: Record<string, string>,
  ): Promise<{ isValid?: boolean; success?: boolean }>;
}

const REQUESTS_PER_DEPOSIT = 20;

/** A channel from its deposit to its refund. The seller leaves the signing to the node. */
export async function playChannel(buyer: LocalAccount, { accepted, post }: Offer): Promise<void> {
  const { network, payTo, asset } = accepted;
  const scheme = new BatchSettlementEvmScheme(buyer, {
    salt: toHex(randomBytes(32)),
    depositPolicy: { depositMultiplier: REQUESTS_PER_DEPOSIT },
  });
  const opening = (await scheme.createPaymentPayload(2, accepted)).payload as BatchSettlementDepositPayload;
  const { channelConfig, deposit } = opening;
  let { voucher } = opening;

  async function settle(payload: object): Promise<void> {
    const answer = await post("/settle", payload);
    if (!answer.success) throw new Error(`A channel's step was refused: ${JSON.stringify(answer)}`);
  }

  await settle(opening);
  for (let left = randomInt(5, REQUESTS_PER_DEPOSIT - 1); left > 0; left--) {
    const ceiling = BigInt(voucher.maxClaimableAmount) + BigInt(accepted.amount);
    voucher = await signVoucher(buyer, voucher.channelId, String(ceiling), network);
    await post("/verify", { type: "voucher", channelConfig, voucher });
  }
  const { maxClaimableAmount, signature } = voucher;
  const claim = { voucher: { channel: channelConfig, maxClaimableAmount }, signature };
  await settle({ type: "claim", claims: [{ ...claim, totalClaimed: maxClaimableAmount }] });
  await settle({ type: "settle", receiver: payTo, token: asset });
  const amount = String(BigInt(deposit.amount) - BigInt(maxClaimableAmount));
  await settle({ type: "refund", channelConfig, voucher, amount, refundNonce: "0", claims: [] });
}
