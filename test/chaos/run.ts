import { setTimeout as sleep } from "node:timers/promises";
import { chunks } from "../../src/async/chunks.js";
import type { TestNode } from "../support/node.js";
import type { Stack } from "../support/stack.js";
import { type Evidence, nameOf, successesOf } from "./audit/evidence.js";
import { readChannels } from "./audit/read-channels.js";
import { evmNonces, readEvm } from "./audit/read-evm.js";
import { noncesTaken, openTransactions, readLedger } from "./audit/read-ledger.js";
import { readSolana } from "./audit/read-solana.js";
import { createKinds } from "./kinds/index.js";
import { planRun, type Settings } from "./plan.js";
import { type Played, play, type Strike, type Tell } from "./play.js";
import { createRandom, type Random } from "./random.js";
import { FLAT_RUN, type Tenth } from "./tenths.js";
import { openAccounts } from "./world/accounts.js";
import { createSeller, type Seller } from "./world/seller.js";
import { startGround, type World } from "./world/world.js";

export interface Run {
  settings: Settings;
  evidence: Evidence & { payments: Played[] };
  strikes: Strike[];
  tenths: Tenth[];
  /** Successes that no caller had when the faults ended, and that a last call fetched. */
  collected: number;
  seconds: number;
  crashes: string[];
  /** What each process printed. */
  logs: { role: string; text: string }[];
}

/** How long the node gets, after the last fault, to bring every row to its end. */
const QUIET_TIMEOUT_MS = 90_000;

/** Gives up in silence: what is still open then is the auditor's to report. */
async function untilQuiet({ stack }: World) {
  const isBusy = async () =>
    (await stack.sql("SELECT FROM settlements WHERE status NOT IN ('finalized', 'failed') LIMIT 1")).length >
      0 || (await openTransactions(stack)).length > 0;
  for (const deadline = Date.now() + QUIET_TIMEOUT_MS; Date.now() < deadline && (await isBusy()); )
    await sleep(250);
}

/** Asks once more for each payment that the chain shows as paid and nobody was told of, under each key it had. */
async function collect(payments: Played[], paid: Set<string>, seller: Seller, random: Random) {
  const owed = payments.filter((payment) => paid.has(nameOf(payment)) && successesOf(payment).length === 0);
  async function ask(order: Played) {
    for (const idempotencyKey of new Set(order.calls.map((call) => call.idempotencyKey)))
      await seller.settle({ ...order, idempotencyKey }, random);
  }
  for (const group of chunks(owed, 50)) await Promise.all(group.map(ask));
  return owed.filter((payment) => successesOf(payment).length > 0).length;
}

function readBalances({ evm, solana }: Stack) {
  return Promise.all([
    ...evm.wallets.map(async ({ address }) => ({
      network: evm.network,
      wallet: address.toLowerCase(),
      balance: await evm.client.getBalance({ address }),
    })),
    ...solana.wallets.map(async ({ address }) => ({
      network: solana.network,
      wallet: address,
      balance: await solana.lamportsOf(address),
    })),
  ]);
}

/** Puts payments through three replicas while faults strike, and gathers what an audit needs. */
export async function runChaos(settings: Settings, tell: Tell = () => {}): Promise<Run> {
  const ground = await startGround(settings.queue, settings.payments >= FLAT_RUN);
  try {
    const { stack } = ground;
    tell("Funding the payers");
    const steps = await planRun(settings, await createKinds(ground), stack.evm);
    const shops = steps.flatMap(({ shop }) => shop ?? []);
    const opening = await readBalances(stack);
    const world = await ground.open();
    const { miner, replicas, minimums } = world;
    const { keys, budgets } = await openAccounts(
      replicas.serving().map(({ node }) => node as TestNode),
      [...steps, ...shops].map(({ account }) => account),
    );
    const seller = createSeller(replicas, keys);
    const [started, firstBlock] = [Date.now(), miner.height()];

    tell("The replicas are ready");
    const { payments, strikes, tenths } = await play(steps, world, seller, settings, tell);
    tell("Waiting for every row to reach its end");
    await untilQuiet(world);
    tell("Reading the chains");
    const seconds = (Date.now() - started) / 1000;
    const evm = await readEvm(
      stack.evm,
      firstBlock,
      miner.height(),
      new Set(payments.map(({ nonce }) => nonce)),
    );
    const solana = await readSolana(stack.solana);
    const transfers = [...evm.transfers, ...solana.transfers];
    const paid = new Set(transfers.map(nameOf));
    tell("Collecting the successes that nobody has");
    const collected = await collect(payments, paid, seller, createRandom(settings.seed, "collect"));
    seller.close();

    const taken = await noncesTaken(stack);
    const evidence = {
      payments,
      transfers,
      orphaned: miner.orphaned,
      sent: [...evm.sent, ...solana.sent],
      losses: (await readBalances(stack)).map(({ balance, ...wallet }, index) => ({
        ...wallet,
        lost: String(opening[index].balance - balance),
      })),
      nonces: (await evmNonces(stack.evm)).map((each) => ({ ...each, taken: taken.get(each.wallet) ?? 0 })),
      kills: replicas.kills,
      minimums,
      budgets,
      ...(await readChannels(stack.evm, shops)),
      ...(await readLedger(stack)),
    };
    const logs = replicas.lives.map(({ role, node }) => ({ role, text: node.output() }));
    return { settings, evidence, strikes, tenths, collected, seconds, crashes: [...replicas.crashes], logs };
  } finally {
    await ground.close();
  }
}
