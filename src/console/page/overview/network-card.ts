import { badge, el, facts } from "../../../browser/dom.js";
import { amount, count, duration, roughAmount } from "../../../browser/format.js";
import type { NetworkState } from "../networks.js";
import { copyable } from "../parts/copy.js";
import type { Wallet } from "../wire.js";
import { channelTotals } from "./channels.js";
import { networkConcerns } from "./concerns.js";

const YEAR_MS = 365 * 86_400_000;

function walletRow({ address, retired, balance, paymentsLeft }: Wallet, network: NetworkState): HTMLElement {
  return el(
    "li",
    copyable(address, "the wallet's address"),
    el("strong", roughAmount(balance, network.currency)),
    el("span.muted", retired ? "retired" : `${count(paymentsLeft)} payments left`),
  );
}

function runway({ lastsMs }: NetworkState): string {
  if (lastsMs === undefined) return "";
  return `, enough for ${lastsMs > YEAR_MS ? "over a year" : duration(lastsMs)} at this rate`;
}

export function networkCard(network: NetworkState): HTMLElement {
  const { name, mode, assets, volume, fees, currency, queued, submitted, oldestMs, wallets } = network;
  const moved = assets.filter(({ address }, index) => index === 0 || volume[address]);
  const tone = networkConcerns(network)[0]?.tone ?? "good";
  return el(
    "article.card.network",
    el(
      "header",
      el("h3", name),
      mode === "test" && el("span.muted", "testnet"),
      badge({ good: "ready", warn: "needs attention", bad: "down" }[tone], tone),
    ),
    facts({
      Volume: el("span", ...moved.map((asset) => el("div", amount(volume[asset.address] ?? 0n, asset)))),
      "Fees paid": roughAmount(fees, currency),
      Queued: count(queued),
      "In flight": count(submitted),
      "Longest wait": oldestMs === null ? "–" : duration(Math.max(oldestMs, 0)),
    }),
    ...channelTotals(network),
    el("h4", wallets.length > 0 ? `Wallets${runway(network)}` : "The wallets have not been read yet"),
    el("ul.wallets", ...wallets.map((wallet) => walletRow(wallet, network))),
  );
}
