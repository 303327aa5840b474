// npm run bench:scale [-- memory idle ledger key takeover]
import { setTimeout as sleep } from "node:timers/promises";
import { memoryMb } from "../test/support/usage.js";
import { type Arena, startArena } from "./arena.js";
import { load, quantile } from "./load.js";
import { figure, printMachine, printTable, verdict } from "./report.js";
import { measureTakeover } from "./takeover.js";

const atOnce = 1000;
const ROUNDS = 3;
const IDLE_SECONDS = 40;
/** Payments are then finalized while later ones are measured, as on a node that is always busy. */
const QUICK_FINALITY = { finalityDepth: 2 };

async function withNode<T>(run: (arena: Arena, node) => Promise<T>): Promise<T> {
  const arena = await startArena("evm", QUICK_FINALITY);
  try {
    const node = await arena.startTollkeeper();
    await arena.settle(node, await arena.sign(2000), { atOnce });
    return await run(arena, node);
  } finally {
    await arena.close();
  }
}

async function settleRate(arena: Arena, node, headers?) {
  const { perSecond, failures } = await arena.settle(node, await arena.sign(4000), { atOnce, headers });
  if (Object.keys(failures).length > 0) throw new Error(`Payments failed: ${JSON.stringify(failures)}`);
  return perSecond;
}

/** Takes turns, so that a drift of the machine falls on both alike. */
async function compare(
  what: string,
  base: () => Promise<number>,
  other: () => Promise<number>,
  atLeast: number,
) {
  const [bases, others] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    bases.push(await base());
    others.push(await other());
  }
  const [a, b] = [quantile(bases, 0.5), quantile(others, 0.5)];
  return [what, `${figure(b)} against ${figure(a)}: ${figure(b / a)}x`, verdict(b / a, { atLeast }, "x")];
}

/** Copies of a real row, with ids, keys, payers and hashes spread as real ones are. */
const FILL_LEDGER = `
  INSERT INTO settlements SELECT twin.*
  FROM (SELECT s AS model, asset FROM settlements s LIMIT 1) one, generate_series($1::int, $2::int) n,
    encode(sha256(('payer' || n % 50000)::bytea), 'hex') payer, jsonb_populate_record(model, jsonb_build_object(
    'id', lpad(to_hex(1700000000000 + n), 12, '0') || '7' || substr(md5(n::text), 1, 19),
    'key', one.asset || ':0x' || substr(payer, 1, 40) || ':0x' || encode(sha256(('nonce' || n)::bytea), 'hex'),
    'payer', '0x' || substr(payer, 1, 40), 'funds_account', '0x' || substr(payer, 1, 40),
    'transaction_hash', '0x' || encode(sha256(('batch' || n / 80)::bytea), 'hex'), 'status', 'finalized')) twin`;

const checks = {
  memory: () =>
    withNode(async (arena, node) => {
      const resident = [];
      for (let round = 0; round < 10; round++) {
        await settleRate(arena, node);
        resident.push(memoryMb(node.pid, "now"));
      }
      const peak = memoryMb(node.pid, "peak");
      const growth = quantile(resident.slice(-3), 0.5) / quantile(resident.slice(1, 4), 0.5);
      return [
        ["Peak memory with 1,000 settles waiting, MB", figure(peak), verdict(peak, { atMost: 400 })],
        ["Memory after each 4,000 of 40,000 payments, MB", resident.map(figure).join(", "), ""],
        [
          "... the last three against the second to fourth",
          `${figure(growth)}x`,
          verdict(growth, { atMost: 1.1 }, "x"),
        ],
      ];
    }),

  async idle() {
    const rows = [];
    for (const family of ["evm", "solana"] as const) {
      const arena = await startArena(family, QUICK_FINALITY);
      const node = await arena.startTollkeeper();
      await arena.settle(node, await arena.sign(10), { atOnce });
      while ((await arena.stack.sql("SELECT FROM settlements WHERE status <> 'finalized'")).length > 0)
        await sleep(500);
      const callsSince = node.countCalls();
      await sleep(IDLE_SECONDS * 1000);
      const calls = (callsSince().total * 10) / IDLE_SECONDS;
      rows.push([`RPC calls in 10 idle seconds, ${family}`, figure(calls), verdict(calls, { atMost: 1 })]);
      await arena.close();
    }
    return rows;
  },

  ledger: () =>
    withNode((empty, emptyNode) =>
      withNode(async (full, fullNode) => {
        for (let from = 0; from < 1_000_000; from += 100_000)
          await full.stack.sql(FILL_LEDGER, [from, from + 99_999]);
        await full.stack.sql("VACUUM ANALYZE settlements");
        await full.stack.sql("CHECKPOINT");
        const what = "`/settle` per second with a million rows, against none";
        return [
          await compare(
            what,
            () => settleRate(empty, emptyNode),
            () => settleRate(full, fullNode),
            0.85,
          ),
        ];
      }),
    ),

  key: () =>
    withNode(async (arena, node) => {
      const { stdout } = await arena.stack.run(["keys", "create", "--seller", "bench", "--json"]);
      const headers = { authorization: `Bearer ${JSON.parse(stdout).key}` };
      const bodies = await arena.sign(8000);
      const verifyRate = async (headers?) =>
        (await load(node, "/verify", bodies, { atOnce: 128, headers })).perSecond;
      return [
        await compare(
          "`/verify` per second with a key, against none",
          verifyRate,
          () => verifyRate(headers),
          0.9,
        ),
        await compare(
          "`/settle` per second with a key, against none",
          () => settleRate(arena, node),
          () => settleRate(arena, node, headers),
          0.9,
        ),
      ];
    }),

  async takeover() {
    const rows = [];
    for (const queue of ["Postgres", "Redis"] as const) {
      for (const signal of ["SIGKILL", "SIGSTOP"] as const) {
        const seconds = await measureTakeover(signal, queue);
        rows.push([
          `Seconds to take over after ${signal}, on ${queue}`,
          figure(seconds),
          verdict(seconds, { atMost: 10 }),
        ]);
      }
    }
    return rows;
  },
};

printMachine();
const rows = [];
for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(checks))
  rows.push(...(await checks[name]()));
printTable(["Check", "Measured", "Target"], rows);
