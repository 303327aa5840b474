import { setTimeout as sleep } from "node:timers/promises";
import type { Payer, Signed } from "./kinds.js";
import type { Random } from "./random.js";
import type { Order, Seller } from "./seller.js";

interface Scene {
  order: Order;
  seller: Seller;
  payer: Payer;
  signed: Signed;
  random: Random;
}

/** What befalls one payment, at the hands of its seller, its payer or a stranger. */
export interface Story {
  name: string;
  /** Its share of the mix. */
  weight: number;
  /** Nothing is wrong with the payment, and its seller waits for the verdict. */
  sound?: boolean;
  /** Default: one of those that all payments of its kind share, who never run out. */
  payer?: "own" | "poor";
  path?: string;
  shortLived?: boolean;
  play(scene: Scene): Promise<unknown>;
}

const settle = ({ seller, order, random }: Scene) => seller.settle(order, random);
const hangUp = ({ seller, order, random }: Scene) => seller.call(order, random, random.between(1, 700));

/** Anywhere from before the payment's admission to after its broadcast. */
function racing(meddle: (scene: Scene) => unknown) {
  return (scene: Scene) => {
    const lead = scene.random.between(-150, 250);
    return Promise.all([
      sleep(Math.max(lead, 0)).then(() => meddle(scene)),
      sleep(Math.max(-lead, 0)).then(() => settle(scene)),
    ]);
  };
}

export const STORIES: Story[] = [
  { name: "plain", weight: 22, sound: true, play: settle },
  { name: "through /solo", weight: 2, sound: true, path: "/solo/settle", play: settle },
  {
    name: "sent three times at once",
    weight: 3,
    sound: true,
    play: (scene) => Promise.all([scene, scene, scene].map(settle)),
  },
  {
    name: "sent again after its verdict",
    weight: 2,
    sound: true,
    play: (scene) => settle(scene).then(() => settle(scene)),
  },
  { name: "hung up on, then retried", weight: 3, play: (scene) => hangUp(scene).then(() => settle(scene)) },
  { name: "abandoned", weight: 2, play: hangUp },
  { name: "short-lived", weight: 2, shortLived: true, play: settle },
  { name: "landed by a stranger", weight: 1, play: racing(({ signed }) => signed.land?.()) },
  { name: "cancelled", weight: 1, play: racing(({ signed }) => signed.cancel?.()) },
  { name: "payer drained", weight: 1, payer: "own", play: racing(({ payer }) => payer.drain()) },
  { name: "payer overspent", weight: 1, payer: "poor", play: settle },
];
