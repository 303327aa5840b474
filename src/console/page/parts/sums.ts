// Adds up amounts of the same kind across networks. Testnet money never joins real money.
import { el } from "../../../browser/dom.js";
import { amount, type Unit } from "../../../browser/format.js";
import { lookUp } from "../networks.js";
import { session } from "../session.js";

/** Without an asset, it is in the network's own coin. */
export interface Part {
  network: string;
  asset?: string;
  amount: string;
}

interface Sum {
  units: bigint;
  unit: Unit | undefined;
  /** Set only where real money is shown too. */
  test: boolean;
}

/** By a name for each kind. */
export function sumsOf(parts: Part[]): Map<string, Sum> {
  const mixed = session.networks.some(({ mode }) => mode !== "test");
  const sums = new Map<string, Sum>();
  for (const part of parts) {
    const { token, currency, mode } = lookUp(part);
    const [unit, test] = [part.asset ? token : currency, mixed && mode === "test"];
    const kind = unit ? `${unit.symbol} ${unit.decimals} ${test}` : `${part.network} ${part.asset}`;
    sums.set(kind, { unit, test, units: BigInt(part.amount) + (sums.get(kind)?.units ?? 0n) });
  }
  return sums;
}

/** A line for each kind. */
export function totals(parts: Part[], format = amount): HTMLElement {
  const lines = [...sumsOf(parts).values()].map(({ units, unit, test }) =>
    el("div", format(units, unit), test && el("span.muted", " test")),
  );
  return el("div", ...lines, lines.length === 0 && "–");
}
