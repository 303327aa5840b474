// As many payments as each side can take, and single ones for comparison.

import { memoryMb } from "../../test/support/usage.js";
import { type Arena, type Family, startArena } from "../arena.js";
import { type Load, load } from "../load.js";
import { figure } from "../report.js";
import { noteFailures, type Part, type Row, type Side, tell } from "./part.js";

const VERIFY = { atOnce: 128, seconds: 10, pool: 20_000 };
/** Signing takes time, so the pool is no larger than this many times what the side's last rate would use. */
const POOL_MARGIN = 4;
/** On Solana the peer must get through them all within one blockhash's life. */
const SETTLES = { evm: 4000, solana: 2000 };
const SETTLES_AT_ONCE = 1000;

type Measures = Record<"verifyAlone" | "verify" | "settleAlone" | "settle" | "sale", Load> & {
  gas?: number;
  memory: number;
};

async function warmUp(arena: Arena, family: Family, side: Side) {
  const target = await (side === "peer" ? arena.startPeer() : arena.startTollkeeper());

  /** Leaves this side and its chain nothing to do during the other's turn. */
  async function rest() {
    if (side === "ours") await arena.finalize();
    await arena.pause();
  }

  let verify = await load(target, "/verify", await arena.sign(3000), { atOnce: VERIFY.atOnce, seconds: 3 });
  await arena.settle(target, await arena.sign(2000), { atOnce: 500 });
  await rest();

  return {
    side,

    async settleAlone() {
      await arena.resume();
      const result = await arena.settle(target, await arena.sign(15), { atOnce: 1 });
      await rest();
      return result;
    },

    async takeTurn(settleAlone: Load): Promise<Measures> {
      await arena.resume();
      const verifyAlone = await load(target, "/verify", await arena.sign(100), { atOnce: 1 });
      const pool = Math.min(VERIFY.pool, Math.ceil(verify.perSecond * VERIFY.seconds * POOL_MARGIN));
      verify = await load(target, "/verify", await arena.sign(pool), VERIFY);
      const settle = await arena.settle(target, await arena.sign(SETTLES[family]), {
        atOnce: SETTLES_AT_ONCE,
      });
      const sale = await arena.settle(target, await arena.sign(1000), { atOnce: 500, verifyFirst: true });
      const gas = family === "evm" ? (await arena.gasUsed(settle.transactions)) / settle.count : undefined;
      await rest();

      const loads = { verifyAlone, verify, settleAlone, settle, sale };
      for (const [step, result] of Object.entries(loads)) noteFailures(side, `${family}, ${step}`, result);
      return { ...loads, gas, memory: memoryMb(target.pid, "peak") };
    },
  };
}

function rowsFor(family: Family): Row<Measures>[] {
  const evm = family === "evm";
  const onEvm = (atMost: number) => (evm ? { atMost } : undefined);
  const settles = `${figure(SETTLES_AT_ONCE)} at once, ${figure(SETTLES[family])} in all`;
  const fewCalls = { atMost: evm ? 0.05 : 0.5 };
  return [
    {
      name: `\`/verify\` per second, ${VERIFY.atOnce} at once`,
      pick: (m) => m.verify.perSecond,
      ratio: { atLeast: evm ? 15 : 5 },
    },
    { name: "... p50, ms", pick: (m) => m.verify.p50 },
    { name: "... p99, ms", pick: (m) => m.verify.p99 },
    { name: "... CPU per payment, ms", pick: (m) => m.verify.cpuMs },
    { name: "One `/verify` alone, median, ms", pick: (m) => m.verifyAlone.p50, ratio: onEvm(0.5) },
    {
      name: `\`/settle\` per second, ${settles}`,
      pick: (m) => m.settle.perSecond,
      ratio: { atLeast: evm ? 9 : 4 },
    },
    { name: "... p50, ms", pick: (m) => m.settle.p50 },
    { name: "... p99, ms", pick: (m) => m.settle.p99 },
    { name: "... CPU per payment, ms", pick: (m) => m.settle.cpuMs },
    { name: "One `/settle` alone, median, ms", pick: (m) => m.settleAlone.p50, ratio: onEvm(1.1) },
    ...(evm ? [{ name: "Gas per payment under load", pick: (m) => m.gas, ratio: { atMost: 0.62 } }] : []),
    { name: "RPC calls per settled payment", pick: (m) => m.settle.rpc.calls, ratio: fewCalls },
    { name: "... with a `/verify` before each, 500 at once", pick: (m) => m.sale.rpc.calls, ratio: fewCalls },
    { name: "Peak memory, MB", pick: (m) => m.memory, own: { atMost: 400 }, highest: true },
  ];
}

export const saturated = (family: Family, title: string): Part<Measures> => ({
  title,
  rows: rowsFor(family),
  calls: { "`/settle`": (m) => m.settle.rpc, "With a `/verify`": (m) => m.sale.rpc },

  async measure({ rounds, withPeer }) {
    const arenas: Arena[] = [];
    try {
      const sides = [];
      for (const side of withPeer ? (["peer", "ours"] as const) : (["ours"] as const)) {
        const arena = await startArena(family);
        arenas.push(arena);
        sides.push(await warmUp(arena, family, side));
      }
      const results = { peer: [], ours: [] };
      for (let round = 1; round <= rounds; round++) {
        tell(`${title}, round ${round}`);
        // A lone settle only waits for its block, so the two sides make theirs at the same time.
        const alone = await Promise.all(sides.map(({ settleAlone }) => settleAlone()));
        for (const [index, { side, takeTurn }] of sides.entries())
          results[side].push(await takeTurn(alone[index]));
      }
      return results;
    } finally {
      for (const arena of arenas) await arena.close();
    }
  },
});
