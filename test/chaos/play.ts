import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { answerOf, successesOf } from "./audit/evidence.js";
import type { Fault } from "./faults/fault.js";
import type { Settings, Step } from "./plan.js";
import { createRandom, type Random } from "./random.js";
import { trade } from "./shops.js";
import type { Scene } from "./stories.js";
import { measureTenths } from "./tenths.js";
import type { Order, Seller } from "./world/seller.js";
import type { World } from "./world/world.js";

export interface Played extends Order {
  kind: string;
  story: string;
}

export interface Strike {
  name: string;
  started: number;
  ended: number;
  tookEffect: boolean;
}

/** Hears of each fault as it ends, and of each stage of the run. */
export type Tell = (news: string) => void;

/** When this many seconds' payments are open, new payments and faults wait, so a slow machine is not swamped. */
const OPEN_SECONDS = 4;
/** With more, at a rate that the machine cannot reach, every payment would wait until its deadline and be sent again. */
const MOST_OPEN = 240;
/** The shares of payments that come with each. */
const WITH_IDEMPOTENCY_KEY = 0.35;
const WITH_IDENTIFIER = 0.25;

/** Plays each step's story and fault, at the rate asked for. */
export async function play(
  steps: Step[],
  world: World,
  seller: Seller,
  { seed, rate }: Settings,
  tell: Tell,
) {
  const payments: Played[] = [];
  const strikes: Strike[] = [];
  const turns = new Map<string, Promise<void>>();

  async function strike(fault: Fault, random: Random, amount: bigint) {
    const started = Date.now();
    const tookEffect = await fault.strike(world, random, amount);
    strikes.push({ name: fault.name, started, ended: Date.now(), tookEffect });
    tell(`${payments.length} payments in: ${fault.name}${tookEffect ? "" : ", to no effect"}`);
  }

  function inTurn(fault: Fault, random: Random, amount: bigint) {
    const struck = Promise.resolve(fault.part && turns.get(fault.part)).then(() =>
      strike(fault, random, amount),
    );
    if (fault.part) turns.set(fault.part, struck);
    return struck;
  }

  async function pay({ kind, story, payer, amount, account }: Step, random: Random) {
    const scenes: Scene[] = [];
    let next = amount;

    async function another(changes: Partial<Order> = {}) {
      const own = changes.amount ?? String(next++);
      const signed = await payer.sign(BigInt(own), story.life ?? "usual");
      const { body, payTo, nonce, twin, deploys } = signed;
      const order: Played = {
        network: kind.network,
        payer: payer.address,
        payTo,
        amount: own,
        twin,
        nonce,
        deploys,
        kind: kind.name,
        story: story.name,
        sound: story.sound,
        soundPayer: !story.payer,
        seller: account?.name ?? null,
        idempotencyKey: random.chance(WITH_IDEMPOTENCY_KEY) ? randomUUID() : undefined,
        identifier: random.chance(WITH_IDENTIFIER) ? randomUUID() : undefined,
        path: story.path ?? "/settle",
        body,
        calls: [],
        ...changes,
      };
      const scene = { order, seller, payer, signed, random, world, another };
      payments.push(order);
      scenes.push(scene);
      return scene;
    }

    await story.play(await another());
    for (const { order, signed } of scenes) {
      if (order.calls.some((call) => answerOf(call)?.success === false))
        order.expired = await signed.hasExpired();
      // It will not be posted again, and the bodies would be most of a long run's heap.
      if (successesOf(order).length > 0) order.body = undefined;
    }
  }

  const open = new Set<Promise<unknown>>();
  const errors: unknown[] = [];
  function track(task: Promise<void>) {
    const tracked = task.catch((error) => errors.push(error)).finally(() => open.delete(tracked));
    open.add(tracked);
  }

  const tenths = measureTenths(world);
  const tenthOf = (index: number) => Math.floor((10 * index) / steps.length);
  let due = Date.now();
  for (const [index, step] of steps.entries()) {
    while (open.size >= Math.min(OPEN_SECONDS * rate, MOST_OPEN)) await sleep(10);
    if (errors.length > 0) break;
    // Time lost to a hold-up is not made up for, or the faults would bunch.
    due = Math.max(due + 1000 / rate, Date.now() - 500);
    if (due > Date.now()) await sleep(due - Date.now());
    if (tenthOf(index) > tenthOf(index - 1)) tenths.mark(payments.length);
    if (step.fault) track(inTurn(step.fault, createRandom(seed, `fault ${index}`), step.amount));
    if (step.shop) track(trade(step.shop, seller, createRandom(seed, `shop ${index}`), payments));
    track(pay(step, createRandom(seed, `payment ${index}`)));
  }
  tenths.mark(payments.length);
  await Promise.all(open);
  if (errors.length > 0) throw errors[0];
  return { payments, strikes, tenths: tenths.stop(payments) };
}
