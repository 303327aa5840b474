// Simulates many payments in one `eth_call`, by running Simulator.yul as creation code. Nothing is deployed.
import { coalesce } from "../../async/coalesce.js";
import { SetupError } from "../../protocol/errors.js";
import type { EvmNetwork } from "../../protocol/network.js";
import type { Rpc } from "../../rpc/client.js";
import { RpcError } from "../../rpc/endpoint.js";
import { quantity } from "../abi.js";
import { affordableBytes, callGasLimit, type GasSchedule } from "../gas/formulas.js";
import { isExecutionFailure, rpcFault } from "../rpc-errors.js";
import {
  decodeViews,
  encodeProbes,
  MAX_WALLETS,
  PROBE_BYTES_PER_CALL,
  type Probe,
  probeBytes,
  type View,
} from "./codec.js";

/** Only `justPassed` gives an earlier result. Every simulation also reads our wallets' balances. */
export interface Simulator {
  /** Runs one probe. Concurrent probes share an RPC call, but do not see each other's state changes. */
  inspect(probe: Probe): Promise<View>;
  /**
   * The result of an `inspect` of the same call that passed a moment ago: within half a block, and 100 ms at most. A
   * new one would be no fresher by the time a transaction arrived.
   */
  justPassed(probe: Probe): View | undefined;
  /** Runs a probe with the block time overridden. Undefined if the RPC does not support that. */
  inspectAt(probe: Probe, timestamp: number): Promise<View | undefined>;
  /** Tries probes in order, each on the state that the last left. Answers for as many as fit one call. */
  inSequence(probes: Probe[]): Promise<View[]>;
  readWallets(): Promise<void>;
  /** The highest gas limit that a call or an estimate may have. */
  callGas(): number;
  /** Our wallets' balances at the last simulation, by address. */
  balances: ReadonlyMap<string, bigint>;
  /** For how long the latest block has been seen to stay the same. */
  stillForMs(): number;
}

/** Under this, a call cannot try even one payment. */
const LEAST_CALL_GAS = 500_000;
/** For how long a provider's refusal of a call's gas is remembered. */
const GAS_CAP_MS = 10 * 60_000;

/** The simulator ran out of gas before it had answered for one probe. */
class TooLittleGas extends Error {}

/**
 * The provider rejects the call's gas limit as too high. Most lower it silently instead, which the simulator
 * notices.
 */
function isOverGasCap(error: unknown): boolean {
  const message = error instanceof RpcError && error.message;
  if (!message || isExecutionFailure(error)) return false;
  return /gas/i.test(message) && !/intrinsic|floor|too low/i.test(message);
}

export function createSimulator(
  rpc: Rpc,
  network: EvmNetwork,
  wallets: string[],
  schedule: () => GasSchedule,
): Simulator {
  if (wallets.length > MAX_WALLETS)
    throw new SetupError(`EVM_PRIVATE_KEYS: use at most ${MAX_WALLETS} wallets.`);
  const balances = new Map<string, bigint>();
  let latest = { height: -1, askedAt: 0, firstSeen: 0, lastSeen: 0 };
  const freshMs = Math.min(network.blockTimeMs / 2, 100);
  let recent: { at: number; probes: Probe[]; views: View[] }[] = [];
  let cap = { gas: 0, until: 0 };
  const callGas = (): number => (Date.now() < cap.until ? cap.gas : callGasLimit(network));

  const freshRuns = (): typeof recent => recent.filter(({ at }) => performance.now() - at < freshMs);

  /**
   * Answers arrive in any order, so one that was overtaken is ignored. A lower block alone does not show that, since
   * a chain can become shorter.
   */
  function observe(height: number, read: bigint[], askedAt: number): void {
    if (askedAt < latest.askedAt && height <= latest.height) return;
    for (const [index, wallet] of wallets.entries()) balances.set(wallet, read[index] as bigint);
    const now = Date.now();
    latest = {
      height,
      askedAt: Math.max(askedAt, latest.askedAt),
      firstSeen: height === latest.height ? latest.firstSeen : now,
      lastSeen: now,
    };
  }

  async function call(probes: Probe[], keep: boolean, gas: number, timestamp?: number): Promise<View[]> {
    const data = encodeProbes(probes, wallets, network.limits.gasPerPayment, keep);
    const overrides = timestamp === undefined ? [] : [{}, { time: quantity(timestamp) }];
    const askedAt = performance.now();
    const answer = await rpc.call<string>("eth_call", [{ data, gas: quantity(gas) }, "latest", ...overrides]);
    const result = decodeViews(answer, probes, wallets.length);
    observe(result.height, result.balances, askedAt);
    if (probes.length > 0 && result.views.length === 0)
      throw new TooLittleGas("The RPC allows a call too little gas.");
    return result.views;
  }

  /** Providers cap a call's size and gas, each at its own figure, so a refused one is halved. */
  async function runWhatFits(probes: Probe[], keep: boolean, gas = callGas()): Promise<View[]> {
    const maxBytes = Math.min(PROBE_BYTES_PER_CALL, affordableBytes(gas, schedule()));
    let bytes = 0;
    const tooMany = probes.findIndex((probe) => {
      bytes += probeBytes(probe);
      return bytes > maxBytes;
    });
    const fitting = tooMany < 0 ? probes : probes.slice(0, Math.max(tooMany, 1));
    try {
      const views = await call(fitting, keep, gas);
      if (gas < callGas()) cap = { gas, until: Date.now() + GAS_CAP_MS };
      return views;
    } catch (error) {
      if (isOverGasCap(error) && gas >> 1 >= LEAST_CALL_GAS) return runWhatFits(fitting, keep, gas >> 1);
      if ((error instanceof RpcError || error instanceof TooLittleGas) && fitting.length > 1)
        return runWhatFits(fitting.slice(0, fitting.length >> 1), keep, gas);
      throw rpcFault(network, error);
    }
  }

  async function runEach(probes: Probe[]): Promise<View[]> {
    const views: View[] = [];
    while (views.length < probes.length) {
      const rest = probes.slice(views.length);
      const answered = await runWhatFits(rest, false);
      recent = [{ at: performance.now(), probes: rest, views: answered }, ...freshRuns()];
      views.push(...answered);
    }
    return views;
  }

  function justPassed({ call }: Probe): View | undefined {
    if (!call) return undefined;
    const isSame = (probe: Probe): boolean => probe.call?.data === call.data && probe.call.to === call.to;
    const newest = freshRuns().find(({ probes }) => probes.some(isSame));
    const view = newest?.views[newest.probes.findIndex(isSame)];
    return view?.status === "passed" ? view : undefined;
  }

  return {
    balances,
    callGas,
    justPassed,
    // This many USDC payments, each run by itself, fit the gas of one call.
    inspect: coalesce(runEach, { size: 68, concurrency: 8 }),
    async inspectAt(probe, timestamp) {
      try {
        const [view] = await call([probe], false, callGas(), timestamp);
        return view?.timestamp === timestamp ? view : undefined;
      } catch (error) {
        if (error instanceof RpcError) return undefined;
        throw rpcFault(network, error);
      }
    },
    inSequence: (probes) => runWhatFits(probes, true),
    readWallets: async () => void (await runWhatFits([], false)),
    stillForMs: () => latest.lastSeen - latest.firstSeen,
  };
}
