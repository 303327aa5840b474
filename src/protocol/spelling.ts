// Finds the name that a mistyped one was meant to be.

/** Insertions, deletions, replacements and swaps of two neighbouring letters. */
export function editDistance(from: string, to: string): number {
  const rows = [Array.from({ length: to.length + 1 }, (_, column) => column)];
  const at = (row: number, column: number): number => rows[row]?.[column] ?? Number.POSITIVE_INFINITY;
  for (let i = 1; i <= from.length; i++) {
    const row = [i];
    rows.push(row);
    for (let j = 1; j <= to.length; j++) {
      const isSwap = from[i - 1] === to[j - 2] && from[i - 2] === to[j - 1];
      const replaced = at(i - 1, j - 1) + (from[i - 1] === to[j - 1] ? 0 : 1);
      row.push(
        Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, replaced, isSwap ? at(i - 2, j - 2) + 1 : replaced),
      );
    }
  }
  return at(from.length, to.length);
}

export const wordsOf = (name: string): string[] => name.toLowerCase().match(/[a-z0-9]+/g) ?? [];

/** The item of the lowest finite cost, and the first of those that tie. */
export function cheapest<T>(items: readonly T[], costOf: (item: T) => number): T | undefined {
  const costs = items.map(costOf);
  const least = Math.min(...costs);
  return Number.isFinite(least) ? items[costs.indexOf(least)] : undefined;
}

/** A network as the configuration has it, or as the ledger does. */
type Named = { id: string } & ({ name: string; aliases: string[] } | { names: string[] });

const MAX_NAME_LENGTH = 64;
const TESTNET_WORD = /^(testnet|test|devnet|dev|sepolia|goerli|amoy|mumbai|fuji)$/;

const namesOf = (network: Named): string[] =>
  "names" in network ? network.names : [network.name, ...network.aliases];

function distanceToName(typed: string[], name: string[]): number {
  const wanted = name.join("");
  const orders = typed.map((_, start) => [...typed.slice(start), ...typed.slice(0, start)].join(""));
  const edits = Math.min(...orders.map((order) => editDistance(order, wanted)));
  if (edits <= (wanted.length < 8 ? 1 : 2)) return edits;
  // "base-mainnet" for base, and "base-testnet" for base-sepolia.
  const [kind = "", ...others] = typed.filter((word) => word !== name[0]);
  if (typed.length !== 2 || others.length > 0) return Number.POSITIVE_INFINITY;
  const isSameKind = name[1] ? [kind, name[1]].every((word) => TESTNET_WORD.test(word)) : kind === "mainnet";
  return isSameKind ? 3 : Number.POSITIVE_INFINITY;
}

/** An id's own part must be exact: a chain id that is one digit off is another chain. */
function matchesId(typed: string[], id: string): boolean {
  const [namespace = "", reference = ""] = wordsOf(id);
  const last = typed.at(-1) ?? "";
  // A Solana id holds the first 32 characters of the genesis hash.
  const isSame = last === reference || (namespace === "solana" && last.startsWith(reference));
  const before = typed.slice(0, -1).join("");
  return isSame && (before === "" || editDistance(before, namespace) <= 2);
}

/** The network that `typed` most nearly names, if any does. */
export function meantNetwork<N extends Named>(typed: string, networks: readonly N[]): N | undefined {
  if (typed.length > MAX_NAME_LENGTH) return undefined;
  const words = wordsOf(typed);
  return cheapest(networks, (network) =>
    matchesId(words, network.id)
      ? 0
      : Math.min(...namesOf(network).map((name) => distanceToName(words, wordsOf(name)))),
  );
}

/** A sentence to append to the refusal of a network's name, with its leading space. Empty if no name is near. */
export function suggestNetwork(typed: string, networks: readonly Named[]): string {
  const meant = meantNetwork(typed, networks);
  return meant ? ` Did you mean ${namesOf(meant)[0]}?` : "";
}
