import { el, facts } from "../../browser/dom.js";
import { amount } from "../../browser/format.js";
import type { NetworkState } from "./networks.js";
import type { ChannelActivity, ChannelStep, Settlement } from "./wire.js";

export const STEP_MEANINGS: Record<ChannelStep, string> = {
  deposit: "A deposit into a channel. It is the buyer's money until the seller claims it",
  claim: "A claim of vouchers. It is the seller's revenue, and stays in escrow until a settle",
  settle: "A settle, which pays out what earlier claims have earned",
  refund: "A refund of a deposit's unspent part to the buyer",
};

/** A claim or a settle can cover many buyers, so its record names the escrow contract as the payer. */
export const hasPayer = ({ step }: Settlement): boolean => step !== "claim" && step !== "settle";

/** For a network's card. Nothing, if no channel was used in the period. */
export function channelTotals({ channels = [], assets }: NetworkState): HTMLElement[] {
  if (channels.length === 0) return [];
  const used = [...new Set(channels.map(({ asset }) => asset))].sort();

  function total(part: (sums: ChannelActivity) => string): HTMLElement {
    const lines = used.map((asset) => {
      const own = channels.filter((sums) => sums.asset === asset);
      const unit = assets.find(({ address }) => address === asset);
      return el(
        "div",
        amount(
          own.reduce((sum, sums) => sum + BigInt(part(sums)), 0n),
          unit,
        ),
      );
    });
    return el("span", ...lines);
  }
  const moved = (step: ChannelStep): HTMLElement => total((sums) => (sums.step === step ? sums.amount : "0"));

  return [
    el("h4", "Channels: only what is claimed counts as volume"),
    facts({
      Deposited: moved("deposit"),
      Claimed: total(({ claimed }) => claimed),
      "Paid out": moved("settle"),
      Refunded: moved("refund"),
    }),
  ];
}
