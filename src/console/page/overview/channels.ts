import { el, facts } from "../../../browser/dom.js";
import { amount } from "../../../browser/format.js";
import type { NetworkState } from "../networks.js";
import type { ChannelActivity, ChannelStep } from "../wire.js";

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
