// A purchase or ten a second, each a /verify and then a /settle, on a quick chain behind a distant RPC.
import { setTimeout as sleep } from "node:timers/promises";
import type { Env } from "../../test/support/process.js";
import { type Arena, startArena } from "../arena.js";
import { type Load, perPayment } from "../load.js";
import { noteFailures, type Part, type Side, tell } from "./part.js";

const CHAIN = { blockTimeMs: 200, rpcDelayMs: 40 };
const SECONDS = 15;
const WARM_UP_SECONDS = 3;
/** Calls count until this long after the last payment, by when it is final. */
const TAIL_MS = 15_000;
const WINDOW = { BATCH_WINDOW_MS_BASE_SEPOLIA: "1000" };
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

type Turn = Load & { gas: number };
type Measures = Record<"one" | "ten" | "windowed", Turn>;

/**
 * On a strict beat, every purchase would come at the same point of a block, and chance would decide the median.
 * So each is put off by a part of a block, and the golden ratio spreads those parts evenly.
 */
const dueMs = (rate: number) => (index: number) =>
  (index * 1000) / rate + ((index * GOLDEN_RATIO) % 1) * Math.min(CHAIN.blockTimeMs, 1000 / rate);

async function startBuying(arena: Arena, side: Side, env?: Env) {
  const target = await (side === "peer" ? arena.startPeer() : arena.startTollkeeper(env));
  let counting: Promise<unknown> | undefined;

  /** Returns after the last payment, so that the other side's turn can run while this one's calls are still counted. */
  return async (rate: number, seconds = SECONDS) => {
    await counting;
    const bodies = await arena.sign(rate * seconds);
    const callsSince = target.countCalls();
    const options = { atOnce: bodies.length, dueMs: dueMs(rate), verifyFirst: true };
    const result = await arena.settle(target, bodies, options);
    noteFailures(side, `${rate} a second`, result);
    const tail = sleep(TAIL_MS);
    const gas = (await arena.gasUsed(result.transactions)) / result.count;
    const turn = tail.then(() => ({ ...result, gas, rpc: perPayment(callsSince(), result.count) }));
    counting = turn;
    return { turn };
  };
}

export const everyday: Part<Measures> = {
  title: "Everyday traffic, EVM",
  rows: [
    { name: "RPC calls per purchase at 1 a second", pick: (m) => m.one.rpc.calls, ratio: { atMost: 0.5 } },
    { name: "... at 10 a second", pick: (m) => m.ten.rpc.calls, ratio: { atMost: 0.35 } },
    { name: "Median time per purchase at 1 a second, ms", pick: (m) => m.one.p50, ratio: { atMost: 0.6 } },
    { name: "... at 10 a second", pick: (m) => m.ten.p50, ratio: { atMost: 0.8 } },
    { name: "Gas per purchase at 10 a second", pick: (m) => m.ten.gas },
    { name: "... with `BATCH_WINDOW_MS_<NAME>=1000`", pick: (m) => m.windowed.gas, ratio: { atMost: 0.68 } },
    { name: "... and its median time per purchase, ms", pick: (m) => m.windowed.p50 },
  ],
  calls: { "1 a second": (m) => m.one.rpc, "10 a second": (m) => m.ten.rpc },

  async measure({ rounds, withPeer }) {
    const arenas: Arena[] = [];
    async function start(side: Side, env?: Env) {
      const arena = await startArena("evm", CHAIN);
      arenas.push(arena);
      const buy = await startBuying(arena, side, env);
      await buy(10, WARM_UP_SECONDS);
      return buy;
    }

    try {
      const peer = withPeer ? await start("peer") : undefined;
      const [ours, windowed] = [await start("ours"), await start("ours", WINDOW)];
      const turns = [];
      for (let round = 1; round <= rounds; round++) {
        tell(`Everyday traffic, round ${round}`);
        const taken = [await peer?.(1), await ours(1), await peer?.(10), await windowed(10), await ours(10)];
        turns.push(Promise.all(taken.map((each) => each?.turn)));
      }
      const results = await Promise.all(turns);
      return {
        // The peer has no window to set.
        peer: withPeer ? results.map(([one, , ten]) => ({ one, ten, windowed: ten })) : [],
        ours: results.map(([, one, , windowed, ten]) => ({ one, ten, windowed })),
      };
    } finally {
      for (const arena of arenas) await arena.close();
    }
  },
};
