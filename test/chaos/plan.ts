import { FAULTS, type Fault } from "./faults.js";
import type { Kind, Payer } from "./kinds.js";
import { createRandom, deal, type Random } from "./random.js";
import { STORIES, type Story } from "./stories.js";
import type { Queue } from "./world.js";

export interface Settings {
  seed: number;
  queue: Queue;
  payments: number;
  /** New payments a second, while the sellers keep up. */
  rate: number;
}

export interface Step {
  kind: Kind;
  story: Story;
  payer: Payer;
  amount: bigint;
  /** Strikes as the payment starts. */
  fault?: Fault;
}

const PAYMENTS_PER_FAULT = 60;
const SMALLEST_AMOUNT = 1_000_000n;
const SHARED_PAYERS = 8;
/** This many payments in a row draw on a poor payer, who can pay for one. */
const PAYMENTS_PER_POOR_PAYER = 3;

const byWeight = <T extends { weight: number }>(items: T[]) =>
  items.flatMap((item) => Array<T>(item.weight).fill(item));

const faultsFor = (queue: Queue) => FAULTS.filter(({ needsRedis }) => !needsRedis || queue === "redis");

/** Funds the payers that one kind's stories need, and names each story's. */
async function castPayers(kind: Kind, stories: Story[], largest: bigint, random: Random) {
  if (kind.paysOnce) return kind.payers(stories.length, largest);
  const count = (type: Story["payer"]) => stories.filter(({ payer }) => payer === type).length;
  const shared = await kind.payers(SHARED_PAYERS, largest * BigInt(stories.length + 1));
  const own = await kind.payers(count("own"), largest);
  const poor = await kind.payers(Math.ceil(count("poor") / PAYMENTS_PER_POOR_PAYER), largest);
  const rare = { own, poor: poor.flatMap((payer) => Array<Payer>(PAYMENTS_PER_POOR_PAYER).fill(payer)) };
  return stories.map(({ payer }) => (payer ? rare[payer].shift() : random.pick(shared)) as Payer);
}

/** What the seed decides: each payment's kind and story, and which fault comes when. */
export async function planRun({ seed, queue, payments }: Settings, kinds: Kind[]): Promise<Step[]> {
  const random = createRandom(seed, "plan");
  const order = deal(random, byWeight(kinds), payments);
  const steps: Step[] = [];
  for (const kind of kinds) {
    const places = order.flatMap((each, place) => (each === kind ? place : []));
    const stories = deal(random, byWeight(STORIES), places.length);
    const payers = await castPayers(kind, stories, SMALLEST_AMOUNT + BigInt(payments), random);
    for (const [index, place] of places.entries())
      steps[place] = {
        kind,
        story: stories[index],
        payer: payers[index],
        amount: SMALLEST_AMOUNT + BigInt(place),
      };
  }

  const deck = faultsFor(queue);
  const faults = deal(random, deck, Math.max(deck.length, Math.floor(payments / PAYMENTS_PER_FAULT)));
  for (const [index, fault] of faults.entries())
    steps[Math.floor(((index + 1) * payments) / (faults.length + 1))].fault = fault;
  return steps;
}
