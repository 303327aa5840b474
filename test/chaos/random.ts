import { createHash } from "node:crypto";

export type Random = ReturnType<typeof createRandom>;

/** Each payment and fault draws from a stream of its own, so that timing cannot change what another draws. */
export function createRandom(seed: number, stream: string) {
  let drawn = 0;
  const next = () =>
    createHash("md5").update(`${seed}/${stream}/${drawn++}`).digest().readUInt32BE() / 2 ** 32;
  /** Both ends included. */
  const between = (least: number, most: number) => least + Math.floor(next() * (most - least + 1));
  return {
    between,
    chance: (probability: number) => next() < probability,
    pick: <T>(items: readonly T[]) => items[between(0, items.length - 1)] as T,
    shuffle: <T>(items: readonly T[]) =>
      items
        .map((item) => ({ item, place: next() }))
        .sort((a, b) => a.place - b.place)
        .map(({ item }) => item),
  };
}

/** Deals `count` items from shuffled decks, so that each comes up once before any comes up twice. */
export function deal<T>(random: Random, deck: readonly T[], count: number): T[] {
  const decks = Array.from({ length: Math.ceil(count / deck.length) }, () => random.shuffle(deck));
  return decks.flat().slice(0, count);
}
