import { setTimeout as sleep } from "node:timers/promises";
import type { TestNode } from "../../support/node.js";
import type { NodeOptions, Stack } from "../../support/stack.js";
import type { Evidence } from "../audit/evidence.js";

export interface Replica {
  /** One replica has each role, so this names it too. */
  role: NonNullable<NodeOptions["role"]>;
  /** Unset while it is dead. */
  node?: TestNode;
  frozen?: boolean;
}

export type Replicas = Awaited<ReturnType<typeof startReplicas>>;

const START_ATTEMPTS = 20;

/** With `keepOneRunning`, no fault restarts the replica "all", so that a leak has the whole run to show in it. */
export async function startReplicas(stack: Stack, options: NodeOptions, keepOneRunning: boolean) {
  const replicas: Replica[] = [{ role: "all" }, { role: "api" }, { role: "worker" }];
  const kills: Evidence["kills"] = [];
  const lives: { role: string; node: TestNode }[] = [];
  /** What each process that ended unasked printed last. */
  const crashes: string[] = [];

  async function start(replica: Replica, ready: boolean) {
    const node = await stack.startNode({ ...options, role: replica.role, ready });
    replica.node = node;
    lives.push({ role: replica.role, node });
    void node.exited.then(() => {
      if (replica.node !== node) return;
      replica.node = undefined;
      crashes.push(`${replica.role}: ${node.output().slice(-2000)}`);
    });
  }

  /** As a supervisor would: a node does not start while its database or queue is away. */
  async function restart(replica: Replica) {
    for (let attempt = 1; !replica.node; attempt++) {
      await start(replica, false).catch((error) =>
        attempt < START_ATTEMPTS ? sleep(500) : Promise.reject(error),
      );
    }
  }

  await Promise.all(replicas.map((replica) => start(replica, true)));

  return {
    kills,
    crashes,
    lives,
    /** Those that a seller can call. A frozen one still takes connections. */
    serving: () => replicas.filter(({ role, node }) => node && role !== "worker"),
    living: () => replicas.filter(({ node }) => node),
    /** Those that a fault may do this to. */
    exposedTo: (harm: "restart" | "freeze") =>
      replicas.filter(
        ({ role, node, frozen }) =>
          node && !frozen && !(keepOneRunning && harm === "restart" && role === "all"),
      ),

    async stop(replica: Replica, signal: "SIGKILL" | "SIGTERM", downMs: number) {
      const node = replica.node as TestNode;
      replica.node = undefined;
      if (signal === "SIGKILL") kills.push({ replica: replica.role, at: Date.now() });
      await node.stop(signal);
      await sleep(downMs);
      await restart(replica);
    },

    async freeze(replica: Replica, ms: number) {
      replica.frozen = true;
      replica.node?.signal("SIGSTOP");
      await sleep(ms);
      replica.node?.signal("SIGCONT");
      replica.frozen = false;
    },
  };
}
