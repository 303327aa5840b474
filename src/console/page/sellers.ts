import { byId, el, offer, patch } from "../../browser/dom.js";
import { amount, count, roughAmount, type Unit } from "../../browser/format.js";
import { get } from "./api.js";
import { lookUp } from "./networks.js";
import type { Network, Usage } from "./wire.js";

const MAX_ROWS = 50;

interface Sum {
  units: bigint;
  unit: Unit | undefined;
  test: boolean;
}

/** Adds up amounts of the same kind across networks. Testnet money never joins real money. */
function totals(sums: Sum[], format: typeof amount): HTMLElement[] {
  const kinds = new Map<string, Sum>();
  for (const [index, sum] of sums.entries()) {
    const kind = sum.unit ? `${sum.unit.symbol} ${sum.unit.decimals} ${sum.test}` : String(index);
    kinds.set(kind, { ...sum, units: sum.units + (kinds.get(kind)?.units ?? 0n) });
  }
  if (kinds.size === 0) return [el("div", "–")];
  return [...kinds.values()].map(({ units, unit, test }) =>
    el("div", format(units, unit), test && el("span.muted", " test")),
  );
}

function cells({ verify, settle, volume, gas }: Usage, networks: Network[]): HTMLElement[] {
  const sumOf = (units: string, place: { network: string; asset?: string }): Sum => {
    const { token, currency, mode } = lookUp(networks, place);
    const mixed = networks.some((network) => network.mode !== "test");
    return { units: BigInt(units), unit: place.asset ? token : currency, test: mixed && mode === "test" };
  };
  return [
    el("td.number", count(volume.reduce((sum, { payments }) => sum + payments, 0))),
    el(
      "td.number",
      ...totals(
        volume.map((part) => sumOf(part.amount, part)),
        amount,
      ),
    ),
    el(
      "td.number.wide",
      ...totals(
        gas.map((part) => sumOf(part.fee, part)),
        roughAmount,
      ),
    ),
    el("td.number.wide", count(verify.requests + settle.requests)),
    el("td.number", count(verify.refusals + settle.refusals)),
    el("td.number.wide", count(verify.errors + settle.errors)),
  ];
}

function idle(seller: string): Usage {
  const none = { requests: 0, refusals: 0, errors: 0 };
  return { seller, verify: none, settle: none, volume: [], gas: [] };
}

/** Today's usage by the node's clock, busiest seller first. */
export async function refreshSellers(networks: Network[], now: number): Promise<void> {
  const today = new Date(now).toISOString().slice(0, 10);
  const [{ sellers }, { usage }] = await Promise.all([
    get<{ sellers: { name: string }[] }>("/v1/sellers"),
    get<{ usage: Usage[] }>("/v1/usage", { from: today, to: today }),
  ]);
  const bySeller = new Map(usage.map((each) => [each.seller, each]));
  const rows = sellers
    .map(({ name }) => bySeller.get(name) ?? idle(name))
    .sort((a, b) => b.settle.requests - a.settle.requests)
    .slice(0, MAX_ROWS)
    .map((each) => el("tr", el("td.clip", el("bdi", each.seller)), ...cells(each, networks)));
  patch(byId("seller-rows"), ...rows);
  patch(
    byId("more-sellers"),
    sellers.length > MAX_ROWS && `: the busiest ${MAX_ROWS} of ${count(sellers.length)}`,
  );
  const options = sellers.map(({ name }) => new Option(name, name));
  offer(byId("seller-filter"), new Option("All sellers", ""), ...options);
}
