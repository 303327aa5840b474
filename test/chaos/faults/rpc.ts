import { setTimeout as sleep } from "node:timers/promises";
import { keccak256, toHex } from "viem";
import type { Interceptor } from "../../support/rpc/interceptor.js";
import {
  evmProviders,
  failWith,
  keepsNoHistory,
  type Profile,
  solanaProviders,
} from "../../support/rpc/providers/index.js";
import { onMethod, faults as rpc } from "../../support/rpc/proxy.js";
import { loseSends } from "../../support/solana/faults.js";
import type { Random } from "../random.js";
import { EVM_BLOCK_MS, LONGEST_LAG_BLOCKS } from "../world/miner.js";
import type { Family, World } from "../world/world.js";
import { type Fault, onceItHits, spell } from "./fault.js";
import { solanaBehind, staleEvm, staleSolana, trailingIndex } from "./stale.js";

interface Reach {
  /** How many URLs it befalls, from the first. Default: one or both. */
  urls?: number;
  /** Of their calls. Default: half or all. */
  share?: number;
  /** Added to the fault's length. */
  longerMs?: number;
}

const { infura, drpc } = evmProviders;
const { helius, quicknode } = solanaProviders;
const FAMILIES = { evm: "EVM", solana: "Solana" };
const EVERY_CALL = { urls: 2, share: 1 };
/** Agave's status cache covers 300 finalized slots. */
const PAST_STATUS_CACHE = 340;

/** `make` is called once, so the URLs share what its interceptor keeps. */
function rpcFault(
  family: Family,
  name: string,
  make: (world: World, random: Random) => Interceptor,
  reach: Reach = {},
): Fault {
  return {
    name: `${FAMILIES[family]} RPC: ${name}`,
    async strike(world, random) {
      const { urls = random.between(1, 2), share = random.pick([0.5, 1]), longerMs = 0 } = reach;
      const interceptor = make(world, random);
      const over = spell(random).then(() => sleep(longerMs));
      let hit = false;
      const removals = world.proxies[family].slice(0, urls).map((proxy) =>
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

/** None is a verdict on the call, and the node cannot know them all. */
const UNKNOWN_ERRORS = [
  rpc.error("upstream pool is being rebalanced", -32099),
  rpc.error("internal error", -32603),
  rpc.error("backend unhealthy", -32000),
  failWith({ status: 403, code: 4031, message: "This project is paused" }),
];

/** Receipts and logs come this late, for long enough that the node must wait that out. */
const trailingBy = (seconds: number, reach: Reach) =>
  rpcFault(
    "evm",
    `receipts and logs ${seconds} s late`,
    ({ miner }) => trailingIndex(() => miner.height() - (seconds * 1000) / EVM_BLOCK_MS),
    { ...reach, longerMs: seconds * 1000 },
  );

/** The first Solana URL, or both, have one of a provider's limits. */
function solanaLimit(name: string, limit: Partial<Profile>): Fault {
  return {
    name: `Solana RPC: ${name}`,
    part: "Solana's profile",
    async strike({ proxies }, random) {
      const limited = proxies.solana.slice(0, random.between(1, 2));
      const turnedAway = () => limited.reduce((sum, proxy) => sum + proxy.turnedAway(), 0);
      const before = turnedAway();
      const ends = limited.map((proxy) => proxy.behaveAs({ family: "solana", ...limit }));
      await spell(random);
      const hit = await onceItHits(() => turnedAway() - before);
      for (const end of ends) end();
      return hit;
    },
  };
}

/**
 * The chain moves past the status cache during an outage, here in one leap. Each URL's first search after it
 * misses what only the long-term store has, as Agave's does when that store errs.
 */
const nullHistory: Fault = {
  name: "Solana RPC: an outage, then a history search that gives null",
  part: "leap",
  async strike({ proxies, stack }, random) {
    const outages = proxies.solana.map((proxy) => proxy.intercept(rpc.down()));
    await sleep(random.between(300, 1000));
    stack.solana.advance(PAST_STATUS_CACHE);
    const searched = new Set<unknown>();
    const removals = proxies.solana.map((proxy) =>
      proxy.intercept((call, forward) => {
        if (!call.params[1]?.searchTransactionHistory || searched.has(proxy)) return undefined;
        searched.add(proxy);
        return forward({ ...call, params: [call.params[0]] });
      }),
    );
    for (const end of outages) end();
    await spell(random);
    const hit = await onceItHits(() => searched.size);
    for (const remove of removals) remove();
    return hit;
  },
};

export const RPC_FAULTS: Fault[] = [
  ...(["evm", "solana"] as const).flatMap((family) => [
    rpcFault(family, "delays", (_, random) => (call, forward) => {
      return rpc.delay(random.between(50, 2500))(call, forward);
    }),
    rpcFault(family, "cut replies", rpc.cutReply),
    rpcFault(family, "429s", rpc.rateLimit),
    rpcFault(family, "402s", () => failWith(infura.outOfQuota), { urls: 1, share: 1 }),
    rpcFault(family, "408s", () => failWith(drpc.timedOut), { urls: 1 }),
    rpcFault(family, "unknown errors", (_, random) => random.pick(UNKNOWN_ERRORS)),
  ]),

  rpcFault("evm", "stale reads", ({ miner }, random) => {
    const lag = random.between(2, 12);
    return staleEvm(() => miner.height() - lag);
  }),
  rpcFault(
    "evm",
    "a balancer's node 12 s behind",
    ({ miner }) => staleEvm(() => miner.height() - LONGEST_LAG_BLOCKS),
    {
      share: 0.5,
      longerMs: 5000,
    },
  ),
  trailingBy(4, {}),
  trailingBy(18, EVERY_CALL),
  rpcFault(
    "evm",
    "one absurd transaction count",
    (_, random) =>
      onMethod(
        "eth_getTransactionCount",
        rpc.rewrite((count) => toHex(Number(count) + random.pick([20, 50_000, 2 ** 40]))),
        1,
      ),
    EVERY_CALL,
  ),
  rpcFault("evm", "dropped transactions", () =>
    onMethod(
      "eth_sendRawTransaction",
      rpc.swallow(({ params }) => keccak256(params[0])),
    ),
  ),

  rpcFault("solana", "stale reads", () => staleSolana),
  rpcFault(
    "solana",
    "some slots behind",
    ({ blockhashes }, random) => solanaBehind(random.between(5, 20), blockhashes),
    { share: 1 },
  ),
  rpcFault("solana", "dropped transactions", () => loseSends()),
  nullHistory,
  rpcFault("solana", "no history", () => keepsNoHistory, { urls: 1, share: 1, longerMs: 4000 }),
  solanaLimit("413 for over five accounts", { accounts: quicknode.accounts }),
  solanaLimit("five sends a second", {
    rates: helius.rates.filter(({ method }) => method === "sendTransaction"),
  }),
];
