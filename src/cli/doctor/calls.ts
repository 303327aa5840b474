// Tries, on one URL, every call that the node relies on.

import type { Config } from "../../config/config.js";
import { Unavailable } from "../../protocol/errors.js";
import { createEvents } from "../../protocol/events.js";
import type { Network } from "../../protocol/network.js";
import { createRpc, OverLimit } from "../../rpc/client.js";
import { RpcError } from "../../rpc/endpoint.js";
import { createLogger } from "../../telemetry/logger.js";
import type { CallCheck } from "./call-check.js";
import { evmChecks } from "./calls-evm.js";
import { solanaChecks } from "./calls-solana.js";
import { type Finding, fail, ok, warn } from "./finding.js";

export interface Gap {
  check: CallCheck;
  /** Completes "URL 1 ...", before the call's name. Never the provider's own words, which may hold a key. */
  how: string;
}

function howOf(error: unknown): string {
  if (error instanceof OverLimit) return "is over its limits for";
  if (error instanceof Unavailable) return "gives no usable answer to";
  if (!(error instanceof RpcError)) return "gives a wrong answer to";
  return error.kind === "no_method" ? "does not serve" : "refuses";
}

/** `network` has one URL, whose chain the caller has checked. */
export async function findGaps(network: Network, { rpcTimeoutMs, wallets }: Config): Promise<Gap[]> {
  const events = createEvents();
  const options = { network, rpcTimeoutMs, events, log: createLogger("silent") };
  const rpc = createRpc(options, async () => {}, [
    network.family === "evm" ? "eth_blockNumber" : "getSlot",
    [],
  ]);
  const wallet = wallets[network.family][0]?.address as string;
  const checks =
    network.family === "evm" ? evmChecks(rpc, network, wallet) : solanaChecks(rpc, events, wallet);
  const gaps: Gap[] = [];
  // One at a time, to stay within a free plan's rate.
  for (const check of checks) {
    const how = await check
      .run()
      .then((isRight) => (isRight === false ? howOf(undefined) : undefined), howOf);
    if (how) gaps.push({ check, how });
  }
  await rpc.close();
  return gaps;
}

/** `all` holds the gaps of every URL that answers. A call that another URL serves is only worth a warning. */
export function gapFindings(label: string, gaps: Gap[], all: Gap[][]): Finding[] {
  const findings = gaps.map(({ check: { name, cost, need }, how }) => {
    const text = `${label} ${how} ${name}.`;
    if (need === "optional") return ok(`${text} It is optional. Without it, ${cost}.`);
    if (all.some((others) => !others.some(({ check }) => check.name === name)))
      return warn(`${text} Another URL serves it. While that one is down, ${cost}.`);
    return (need === "vital" ? fail : warn)(`${text} Without it, ${cost}. Add a URL that serves it.`);
  });
  const isComplete = gaps.every(({ check }) => check.need === "optional");
  return isComplete ? [ok(`${label} answers every call that the node makes.`), ...findings] : findings;
}
