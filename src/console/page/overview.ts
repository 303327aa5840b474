import { badge, byId, el, facts, patch } from "../../browser/dom.js";
import { amount, count, duration, roughAmount } from "../../browser/format.js";
import { channelTotals } from "./channels.js";
import { concernsOf, networkConcerns } from "./concerns.js";
import type { NetworkState } from "./networks.js";
import type { Activity, Wallet } from "./wire.js";

const YEAR_MS = 365 * 86_400_000;

export function showVerdict(tone: string, headline: string, lines: string[]): void {
  byId("verdict").className = tone;
  patch(byId("headline"), headline);
  patch(byId("concerns"), ...lines.map((line) => el("li", line)));
}

function walletRow({ address, retired, balance, paymentsLeft }: Wallet, network: NetworkState): HTMLElement {
  return el(
    "li",
    el("code", address),
    el("strong", roughAmount(balance, network.currency)),
    el("span.muted", retired ? "retired" : `${count(paymentsLeft)} payments left`),
  );
}

function runway({ lastsMs }: NetworkState): string {
  if (lastsMs === undefined) return "";
  return `, enough for ${lastsMs > YEAR_MS ? "over a year" : duration(lastsMs)} at this rate`;
}

function card(network: NetworkState): HTMLElement {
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

export function showOverview(networks: NetworkState[], { total, from, to, shortened }: Activity): void {
  const concerns = concernsOf(networks, total);
  const [worst] = concerns;
  const lines = concerns.map(({ text }) => text);
  const allWell = ["Every network is ready, the wallets are funded, and nothing is stuck."];
  if (worst?.tone === "bad") showVerdict("bad", "Payments are being turned away", lines);
  else if (worst) showVerdict("warn", "Something needs attention", lines);
  else if (total.settled > 0) showVerdict("good", "Payments are flowing", allWell);
  else showVerdict("idle", "Ready, with no payments in this period", allWell);

  const note = `Showing the last ${duration(to - from)}: the full period holds too many settlements.`;
  patch(byId("shortened"), shortened && note);
  patch(byId("networks"), ...networks.map(card));
}
