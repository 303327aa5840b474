import type { TestEvm } from "../support/evm/chain.js";
import type { Fault } from "./faults/fault.js";
import { FAULTS } from "./faults/index.js";
import type { Kind } from "./kinds/kind.js";
import type { Payer } from "./kinds/payer.js";
import { createRandom, deal, type Random } from "./random.js";
import { planShops, type ShopPlan } from "./shops.js";
import { STORIES, type Story } from "./stories.js";
import { FLAT_RUN } from "./tenths.js";
import { type Account, drawAccount } from "./world/accounts.js";
import type { Queue } from "./world/world.js";

export interface Settings {
  seed: number;
  queue: Queue;
  payments: number;
  /** New payments a second, while the sellers keep up. */
  rate: number;
  paymentsPerFault?: number;
}

export interface Step {
  kind: Kind;
  story: Story;
  payer: Payer;
  /** The story's further payments take the amounts just above. */
  amount: bigint;
  /** Unset for a keyless caller. */
  account?: Account;
  /** Strikes as the payment starts. */
  fault?: Fault;
  /** Starts to trade as the payment starts. */
  shop?: ShopPlan;
}

export const PAYMENTS_PER_FAULT = 60;
const PAYMENTS_PER_SHOP = 50;
const SMALLEST_AMOUNT = 1_000_000n;
/** Between one step's amount and the next. */
const AMOUNT_STEP = 13n;
const SHARED_PAYERS = 8;
/** This many payments in a row draw on a poor payer, who can pay for one. */
const PAYMENTS_PER_POOR_PAYER = 3;

const byWeight = <T extends { weight: number }>(items: T[]) =>
  items.flatMap((item) => Array<T>(item.weight).fill(item));

const amountAt = (place: number) => SMALLEST_AMOUNT + AMOUNT_STEP * BigInt(place);

const faultsFor = (queue: Queue) => FAULTS.filter(({ needsRedis }) => !needsRedis || queue === "redis");

/** Each fault comes at least once. In a run that must be flat, each comes equally often in every tenth. */
function dealFaults({ queue, payments, paymentsPerFault = PAYMENTS_PER_FAULT }: Settings, random: Random) {
  const deck = faultsFor(queue);
  const count = Math.floor(payments / paymentsPerFault);
  if (payments < FLAT_RUN) return deal(random, deck, Math.max(deck.length, count));
  const tenDecks = 10 * deck.length;
  return deal(random, deck, Math.max(1, Math.round(count / tenDecks)) * tenDecks);
}

/** Funds the payers that one kind's stories need, and names each story's. */
async function castPayers(kind: Kind, stories: Story[], largest: bigint, random: Random) {
  if (kind.story) return kind.payers(stories.length, largest * BigInt(kind.story.payments ?? 1));
  if (kind.paysOnce) return kind.payers(stories.length, largest);
  const count = (type: Story["payer"]) => stories.filter(({ payer }) => payer === type).length;
  const shared = await kind.payers(SHARED_PAYERS, 2n * largest * BigInt(stories.length + 1));
  const own = await kind.payers(count("own"), largest);
  const poor = await kind.payers(Math.ceil(count("poor") / PAYMENTS_PER_POOR_PAYER), largest);
  const rare = { own, poor: poor.flatMap((payer) => Array<Payer>(PAYMENTS_PER_POOR_PAYER).fill(payer)) };
  return stories.map(({ payer }) => (payer ? rare[payer].shift() : random.pick(shared)) as Payer);
}

/** What the seed decides: each payment's kind, story and seller, and which fault comes when. */
export async function planRun(settings: Settings, kinds: Kind[], evm: TestEvm): Promise<Step[]> {
  const { seed, payments } = settings;
  const random = createRandom(seed, "plan");
  const order = deal(random, byWeight(kinds), payments);
  const steps: Step[] = [];
  for (const kind of kinds) {
    const places = order.flatMap((each, place) => (each === kind ? place : []));
    const stories = deal(random, kind.story ? [kind.story] : byWeight(STORIES), places.length);
    const payers = await castPayers(kind, stories, amountAt(payments), random);
    for (const [index, place] of places.entries())
      steps[place] = {
        kind,
        story: stories[index],
        payer: payers[index],
        amount: amountAt(place),
        account: drawAccount(random, place, stories[index].seller),
      };
  }

  const faults = dealFaults(settings, random);
  for (const [index, fault] of faults.entries())
    steps[Math.floor(((index + 1) * payments) / (faults.length + 1))].fault = fault;

  const shops = await planShops(evm, Math.floor(payments / PAYMENTS_PER_SHOP), createRandom(seed, "shops"));
  for (const [index, shop] of shops.entries()) steps[index * PAYMENTS_PER_SHOP].shop = shop;
  return steps;
}
