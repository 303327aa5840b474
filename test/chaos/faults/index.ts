import { setTimeout as sleep } from "node:timers/promises";
import { parseGwei } from "viem";
import type { Random } from "../random.js";
import type { Replica } from "../world/replicas.js";
import type { World } from "../world/world.js";
import { type Fault, onceItHits, spell } from "./fault.js";
import { RPC_FAULTS } from "./rpc.js";
import { SIGNER_FAULTS } from "./signers.js";

const EVM_SENDS = ["eth_sendRawTransaction", "eth_sendRawTransactionSync"];

type Harm = (world: World, replica: Replica, random: Random, amount: bigint) => Promise<void>;

function replicaFault(name: string, kind: "restart" | "freeze", harm: Harm): Fault {
  return {
    name,
    part: name,
    async strike(world, random, amount) {
      const replica = random.pick(world.replicas.exposedTo(kind));
      if (replica) await harm(world, replica, random, amount);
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
  ...RPC_FAULTS,
  ...SIGNER_FAULTS,
  { name: "EVM: mempool forgotten", strike: ({ miner }) => onceItHits(miner.forgetMempool) },
  {
    name: "EVM: fee spike",
    part: "fees",
    async strike({ miner, proxies }, random) {
      const sends = () =>
        proxies.evm.flatMap(({ count }) => EVM_SENDS.map(count)).reduce((sum, each) => sum + each);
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
    part: "reorg",
    strike: ({ miner }, random) => onceItHits(() => miner.reorg(random.between(1, 8), random)),
  },
  { name: "Solana: lost fork", strike: ({ stack }) => onceItHits(() => stack.solana.rollBack().length) },
  ...(["SIGKILL", "SIGTERM"] as const).map((signal) =>
    replicaFault(signal, "restart", ({ replicas }, replica, random) =>
      replicas.stop(replica, signal, random.between(0, 3000)),
    ),
  ),
  // Amounts only grow, so it is over every earlier payment and under every later one.
  replicaFault(
    "A restart with a higher minAmount",
    "restart",
    ({ replicas, raiseMinimum }, replica, _, amount) => {
      raiseMinimum(amount);
      return replicas.stop(replica, "SIGTERM", 0);
    },
  ),
  replicaFault("SIGSTOP", "freeze", ({ replicas }, replica, random) =>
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
