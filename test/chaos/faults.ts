import { setTimeout as sleep } from "node:timers/promises";
import { keccak256, parseGwei } from "viem";
import { type Interceptor, onMethod, faults as rpc } from "../support/rpc-proxy.js";
import type { Random } from "./random.js";
import type { Replica } from "./replicas.js";
import { staleEvm, staleSolana } from "./stale.js";
import type { Family, World } from "./world.js";

export interface Fault {
  name: string;
  /** Faults that name the same part take turns. */
  part?: string;
  needsRedis?: boolean;
  /** Resolves once the fault is over, to whether anything of the node's ran into it. */
  strike(world: World, random: Random): Promise<boolean>;
}

const FAMILIES = { evm: "EVM", solana: "Solana" };
/** How long a fault that needs a transaction under way waits for one. */
const AIM_MS = 5000;

const spell = (random: Random) => sleep(random.between(1000, 4000));

async function onceItHits(attempt: () => number | Promise<number>) {
  for (const deadline = Date.now() + AIM_MS; Date.now() < deadline; await sleep(90))
    if ((await attempt()) > 0) return true;
  return false;
}

/** Befalls half of the calls or all of them, at the first RPC URL or at both. */
function rpcFault(family: Family, name: string, make: (world: World, random: Random) => Interceptor): Fault {
  return {
    name: `${FAMILIES[family]} RPC: ${name}`,
    async strike(world, random) {
      const proxies = world.proxies[family].slice(0, random.between(1, 2));
      const share = random.pick([0.5, 1]);
      const interceptor = make(world, random);
      const over = spell(random);
      let hit = false;
      const removals = proxies.map((proxy) =>
        proxy.intercept((call, forward) => {
          const outcome = random.chance(share) ? interceptor(call, forward) : undefined;
          hit ||= outcome !== undefined;
          return outcome;
        }),
      );
      await over;
      await onceItHits(() => Number(hit));
      for (const remove of removals) remove();
      return hit;
    },
  };
}

function replicaFault(name: string, harm: (world: World, replica: Replica, random: Random) => Promise<void>) {
  return {
    name,
    part: name,
    async strike(world: World, random: Random) {
      const replica = random.pick(world.replicas.awake());
      if (replica) await harm(world, replica, random);
      return replica !== undefined;
    },
  };
}

function postgresFault(name: string, crash: boolean): Fault {
  return {
    name,
    part: "postgres",
    async strike({ stack }, random) {
      await stack.postgres.stop({ crash });
      await sleep(random.between(0, 2000));
      await stack.postgres.start();
      return true;
    },
  };
}

export const FAULTS: Fault[] = [
  ...(["evm", "solana"] as const).flatMap((family) => [
    rpcFault(family, "delays", (_, random) => (call, forward) => {
      return rpc.delay(random.between(50, 2500))(call, forward);
    }),
    rpcFault(family, "cut replies", rpc.cutReply),
    rpcFault(family, "429s", rpc.rateLimit),
  ]),
  rpcFault("evm", "stale reads", ({ miner }, random) => {
    const lag = random.between(2, 12);
    return staleEvm(() => miner.height() - lag);
  }),
  rpcFault("solana", "stale reads", () => staleSolana),
  rpcFault("evm", "dropped transactions", () =>
    onMethod(
      "eth_sendRawTransaction",
      rpc.swallow(({ params }) => keccak256(params[0])),
    ),
  ),
  rpcFault("solana", "dropped transactions", () =>
    onMethod(
      "sendTransaction",
      rpc.swallow(() => "1".repeat(64)),
    ),
  ),
  { name: "EVM: mempool forgotten", strike: ({ miner }) => onceItHits(miner.forgetMempool) },
  {
    name: "EVM: fee spike",
    part: "fees",
    async strike({ miner, proxies }, random) {
      const sends = () => proxies.evm.reduce((sum, proxy) => sum + proxy.count("eth_sendRawTransaction"), 0);
      const before = sends();
      // The last is over the node's cap.
      miner.holdBaseFee(parseGwei(random.pick(["5", "40", "150"])));
      await spell(random);
      const hit = await onceItHits(() => sends() - before);
      miner.holdBaseFee();
      return hit;
    },
  },
  {
    name: "EVM: reorg",
    strike: ({ miner }, random) => onceItHits(() => miner.reorg(random.between(1, 8), random)),
  },
  { name: "Solana: lost fork", strike: ({ stack }) => onceItHits(() => stack.solana.rollBack().length) },
  ...(["SIGKILL", "SIGTERM"] as const).map((signal) =>
    replicaFault(signal, ({ replicas }, replica, random) =>
      replicas.stop(replica, signal, random.between(0, 3000)),
    ),
  ),
  replicaFault("SIGSTOP", ({ replicas }, replica, random) =>
    replicas.freeze(replica, random.between(1000, 9000)),
  ),
  postgresFault("Postgres: restart", false),
  postgresFault("Postgres: crash", true),
  ...(["flush", "restart"] as const).map((harm) => ({
    name: `Redis: ${harm}`,
    part: "redis",
    needsRedis: true,
    async strike({ redis }: World) {
      await redis?.[harm]();
      return redis !== undefined;
    },
  })),
];
