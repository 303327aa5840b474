// npm run bench [-- --family evm|solana] [--no-peer]
import { parseArgs } from "node:util";
import { type Family, startArena } from "./arena.js";
import { load } from "./load.js";
import { figure, type Limit, printMachine, printTable, verdict } from "./report.js";
import { memoryMb } from "./usage.js";

const VERIFY = { atOnce: 128, seconds: 10, pool: 20_000 };
/** On Solana the peer must get through them all within one blockhash's life. */
const SETTLES = { evm: 4000, solana: 2000 };
const SETTLES_AT_ONCE = 1000;

type Measures = Awaited<ReturnType<typeof measure>>;

async function measure(family: Family, who: "startPeer" | "startTollkeeper") {
  const arena = await startArena(family);
  try {
    const target = await arena[who]();
    await load(target, "/verify", await arena.sign(3000), { atOnce: VERIFY.atOnce, seconds: 3 });
    await arena.settle(target, await arena.sign(2000), { atOnce: 500 });

    const verifyAlone = await load(target, "/verify", await arena.sign(100), { atOnce: 1 });
    const verify = await load(target, "/verify", await arena.sign(VERIFY.pool), VERIFY);
    const settleAlone = await arena.settle(target, await arena.sign(15), { atOnce: 1 });
    const settle = await arena.settle(target, await arena.sign(SETTLES[family]), { atOnce: SETTLES_AT_ONCE });
    const sale = await arena.settle(target, await arena.sign(1000), { atOnce: 500, verifyFirst: true });
    const gas = family === "evm" ? (await arena.gasUsed(settle.transactions)) / settle.count : undefined;

    for (const [step, { failures, chargedAndRefused }] of Object.entries({
      verifyAlone,
      verify,
      settleAlone,
      settle,
      sale,
    })) {
      if (Object.keys(failures).length === 0) continue;
      console.log(`${family}, ${who.slice(5)}, ${step}: not counted`, failures, { chargedAndRefused });
      if (who === "startTollkeeper") process.exitCode = 1;
    }
    return { verifyAlone, verify, settleAlone, settle, sale, gas, memory: memoryMb(target.pid, "peak") };
  } finally {
    await arena.close();
  }
}

function rowsFor(family: Family): [string, (measures: Measures) => number, Limit?][] {
  const evm = family === "evm";
  const settles = `${figure(SETTLES_AT_ONCE)} at once, ${figure(SETTLES[family])} in all`;
  return [
    [
      `\`/verify\` per second, ${VERIFY.atOnce} at once`,
      (m) => m.verify.perSecond,
      { atLeast: evm ? 10 : 3 },
    ],
    ["... p50, ms", (m) => m.verify.p50],
    ["... p99, ms", (m) => m.verify.p99],
    ["... CPU per payment, ms", (m) => m.verify.cpuMs],
    ["One `/verify` alone, median, ms", (m) => m.verifyAlone.p50, evm ? { atMost: 0.5 } : {}],
    [`\`/settle\` per second, ${settles}`, (m) => m.settle.perSecond, { atLeast: evm ? 6 : 2 }],
    ["... p50, ms", (m) => m.settle.p50],
    ["... p99, ms", (m) => m.settle.p99],
    ["... CPU per payment, ms", (m) => m.settle.cpuMs],
    ["One `/settle` alone, median, ms", (m) => m.settleAlone.p50, evm ? { atMost: 1.1 } : {}],
    ...(evm ? [["Gas per payment under load", (m) => m.gas, { atMost: 0.62 }]] : []),
    ["RPC calls per settled payment", (m) => m.settle.rpcCalls, { atMost: evm ? 0.05 : 0.5 }],
    ["... with a `/verify` before each, 500 at once", (m) => m.sale.rpcCalls, { atMost: evm ? 0.05 : 0.5 }],
    ["Peak memory, MB", (m) => m.memory],
  ];
}

const { values } = parseArgs({ options: { family: { type: "string" }, "no-peer": { type: "boolean" } } });
printMachine();
for (const family of (values.family ? [values.family] : ["evm", "solana"]) as Family[]) {
  const peer = values["no-peer"] ? undefined : await measure(family, "startPeer");
  const ours = await measure(family, "startTollkeeper");
  const rows = rowsFor(family).map(([name, pick, limit = {}]) => {
    if (!peer) return [name, "", figure(pick(ours)), "", ""];
    const ratio = pick(ours) / pick(peer);
    return [name, figure(pick(peer)), figure(pick(ours)), `${figure(ratio)}x`, verdict(ratio, limit, "x")];
  });
  printTable([family === "evm" ? "EVM" : "Solana", "Official", "tollkeeper", "Ratio", "Target"], rows);
}
