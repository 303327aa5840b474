// Saturated EVM `/settle` with the wallet's key in a signer 30 ms away, against the same with a local key.

import { fileURLToPath } from "node:url";
import { type Env, startProcess, type TestProcess } from "../../test/support/process.js";
import { type Arena, startArena } from "../arena.js";
import type { Load } from "../load.js";
import { figure } from "../report.js";
import { noteFailures, type Part, tell } from "./part.js";

const SIGNER_DELAY_MS = 30;
/** A turn ends on a block's boundary, so a short one would measure mostly that. */
const SETTLES = 8000;
const AT_ONCE = 1000;

function spawnKms({ stack }: Arena) {
  const script = fileURLToPath(new URL("../kms.ts", import.meta.url));
  const env = { DELAY_MS: `${SIGNER_DELAY_MS}`, PRIVATE_KEY: stack.evm.wallets[0].privateKey };
  return startProcess(process.execPath, ["--import", "tsx", script], { cwd: process.cwd(), env });
}

async function settingsOf(kms: TestProcess): Promise<Env> {
  await kms.until("its settings", () => kms.stdout().endsWith("\n"));
  return { ...JSON.parse(kms.stdout()), EVM_PRIVATE_KEYS: undefined };
}

/** Gives the function that takes one turn. Between turns, the side and its chain have nothing to do. */
async function warmUp(arena: Arena, env?: Env) {
  const target = await arena.startTollkeeper(env);
  async function settle(count: number): Promise<Load> {
    const bodies = await arena.sign(count);
    await arena.resume();
    const result = await arena.settle(target, bodies, { atOnce: AT_ONCE });
    noteFailures("ours", env ? "remote signer" : "local key", result);
    await arena.finalize();
    await arena.pause();
    return result;
  }
  await settle(2000);
  return () => settle(SETTLES);
}

export const signers: Part<Load> = {
  title: "Saturated EVM, by signer",
  sides: ["Local key", `Signer ${SIGNER_DELAY_MS} ms away`],
  rows: [
    {
      name: `\`/settle\` per second, ${figure(AT_ONCE)} at once, ${figure(SETTLES)} in all`,
      pick: (m) => m.perSecond,
      ratio: { atLeast: 0.9 },
    },
    { name: "... p50, ms", pick: (m) => m.p50 },
    { name: "... p99, ms", pick: (m) => m.p99 },
    { name: "... CPU per payment, ms", pick: (m) => m.cpuMs },
  ],
  calls: { "`/settle`": (m) => m.rpc },

  async measure({ rounds, withPeer }) {
    let kms: TestProcess | undefined;
    const arenas: Arena[] = [];
    try {
      const turns = [];
      for (const side of withPeer ? (["peer", "ours"] as const) : (["ours"] as const)) {
        const arena = await startArena("evm");
        arenas.push(arena);
        if (side === "ours") kms = spawnKms(arena);
        turns.push({ side, take: await warmUp(arena, kms && (await settingsOf(kms))) });
      }
      const results = { peer: [], ours: [] };
      for (let round = 1; round <= rounds; round++) {
        tell(`Signers, round ${round}`);
        for (const { side, take } of turns) results[side].push(await take());
      }
      return results;
    } finally {
      for (const arena of arenas) await arena.close();
      await kms?.kill();
    }
  },
};
