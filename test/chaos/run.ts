import { setTimeout as sleep } from "node:timers/promises";
import { chunks } from "../../src/async/chunks.js";
import { type Evidence, nameOf, successesOf } from "./evidence.js";
import type { Fault } from "./faults.js";
import { createKinds } from "./kinds.js";
import { planRun, type Settings, type Step } from "./plan.js";
import { createRandom, type Random } from "./random.js";
import { createSeller, type Order, type Seller } from "./seller.js";
import { evmTransfers, ledgerRows, openTransactions, solanaTransfers, walletNonces } from "./witness.js";
import { startGround, type World } from "./world.js";

export interface Played extends Order {
  kind: string;
  story: string;
  sound: boolean;
}

interface Strike {
  name: string;
  started: number;
  ended: number;
  tookEffect: boolean;
}

export interface Run {
  settings: Settings;
  evidence: Evidence & { payments: Played[] };
  strikes: Strike[];
  /** Successes that no caller had when the faults ended, and that a last call fetched. */
  collected: number;
  seconds: number;
  crashes: string[];
  /** What each process printed. */
  logs: { role: string; text: string }[];
}

/** Hears of each fault as it ends, and of each stage of the run. */
type Tell = (news: string) => void;

/** When this many seconds' payments are open, new payments and faults wait, so a slow machine is not swamped. */
const OPEN_SECONDS = 4;
/** How long the node gets, after the last fault, to bring every row to its end. */
const QUIET_TIMEOUT_MS = 90_000;

async function play(steps: Step[], world: World, seller: Seller, { seed, rate }: Settings, tell: Tell) {
  const payments: Played[] = [];
  const strikes: Strike[] = [];
  const turns = new Map<string, Promise<void>>();

  async function strike(fault: Fault, random: Random) {
    const started = Date.now();
    const tookEffect = await fault.strike(world, random);
    strikes.push({ name: fault.name, started, ended: Date.now(), tookEffect });
    tell(`${payments.length} payments in: ${fault.name}${tookEffect ? "" : ", to no effect"}`);
  }

  function inTurn(fault: Fault, random: Random) {
    const struck = Promise.resolve(fault.part && turns.get(fault.part)).then(() => strike(fault, random));
    if (fault.part) turns.set(fault.part, struck);
    return struck;
  }

  async function pay({ kind, story, payer, amount }: Step, random: Random) {
    const signed = await payer.sign(amount, story.shortLived ?? false);
    const order: Played = {
      network: kind.network,
      payer: payer.address,
      payTo: signed.payTo,
      amount: String(amount),
      kind: kind.name,
      story: story.name,
      sound: story.sound ?? false,
      path: story.path ?? "/settle",
      body: signed.body,
      calls: [],
    };
    payments.push(order);
    await story.play({ order, seller, payer, signed, random });
  }

  const open = new Set<Promise<unknown>>();
  const errors: unknown[] = [];
  function track(task: Promise<void>) {
    const tracked = task.catch((error) => errors.push(error)).finally(() => open.delete(tracked));
    open.add(tracked);
  }

  let due = Date.now();
  for (const [index, step] of steps.entries()) {
    while (open.size >= OPEN_SECONDS * rate) await sleep(10);
    if (errors.length > 0) break;
    // Time lost to a hold-up is not made up for, or the faults would bunch.
    due = Math.max(due + 1000 / rate, Date.now() - 500);
    if (due > Date.now()) await sleep(due - Date.now());
    if (step.fault) track(inTurn(step.fault, createRandom(seed, `fault ${index}`)));
    track(pay(step, createRandom(seed, `payment ${index}`)));
  }
  await Promise.all(open);
  if (errors.length > 0) throw errors[0];
  return { payments, strikes };
}

/** Gives up in silence: what is still open then is the auditor's to report. */
async function untilQuiet({ stack }: World) {
  const isBusy = async () =>
    (await stack.sql("SELECT FROM settlements WHERE status NOT IN ('finalized', 'failed') LIMIT 1")).length >
      0 || (await openTransactions(stack)).length > 0;
  for (const deadline = Date.now() + QUIET_TIMEOUT_MS; Date.now() < deadline && (await isBusy()); )
    await sleep(250);
}

/** Asks once more for each payment that the chain shows as paid and nobody was told of. */
async function collect(payments: Played[], paid: Set<string>, seller: Seller, random: Random) {
  const owed = payments.filter((payment) => paid.has(nameOf(payment)) && successesOf(payment).length === 0);
  for (const group of chunks(owed, 50)) await Promise.all(group.map((order) => seller.settle(order, random)));
  return owed.filter((payment) => successesOf(payment).length > 0).length;
}

/** Puts payments through three replicas while faults strike, and gathers what an audit needs. */
export async function runChaos(settings: Settings, tell: Tell = () => {}): Promise<Run> {
  const ground = await startGround(settings.queue);
  try {
    const { stack } = ground;
    const steps = await planRun(settings, await createKinds(stack));
    const world = await ground.open();
    const { miner, replicas } = world;
    const seller = createSeller(replicas);
    const [started, firstBlock] = [Date.now(), miner.height()];
    const readTransfers = async () => [
      ...(await evmTransfers(stack.evm, firstBlock, miner.height())),
      ...(await solanaTransfers(stack.solana)),
    ];

    tell("The replicas are ready");
    const { payments, strikes } = await play(steps, world, seller, settings, tell);
    tell("Waiting for every row to reach its end");
    await untilQuiet(world);
    tell("Reading the chains");
    const seconds = (Date.now() - started) / 1000;
    const transfers = await readTransfers();
    const paid = new Set(transfers.map(nameOf));
    const collected = await collect(payments, paid, seller, createRandom(settings.seed, "collect"));
    seller.close();

    const evidence = {
      payments,
      transfers,
      orphaned: miner.orphaned,
      nonces: await walletNonces(stack),
      kills: replicas.kills,
      rows: await ledgerRows(stack),
      openTransactions: await openTransactions(stack),
    };
    const logs = replicas.lives.map(({ role, node }) => ({ role, text: node.output() }));
    return { settings, evidence, strikes, collected, seconds, crashes: [...replicas.crashes], logs };
  } finally {
    await ground.close();
  }
}
