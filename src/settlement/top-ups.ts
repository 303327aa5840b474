import { LRUCache } from "lru-cache";
import { repeat } from "../async/repeat.js";
import type { TopUpRule } from "../config/config.js";
import { formatAmount } from "../config/currency.js";
import type { TopUps } from "../ledger/top-ups.js";
import type { Chain } from "../protocol/chain.js";
import type { Treasury } from "../protocol/treasury.js";
import type { Logger } from "../telemetry/logger.js";

interface Options {
  chain: Chain;
  treasury: Treasury;
  rule: TopUpRule;
  topUps: TopUps;
  log: Logger;
}

const LOOK_MS = 1000;
/** A try makes up to ten RPC calls. This far apart, tries that keep failing leave an idle node quiet. */
const LONGEST_REST_MS = 300_000;
const REPEAT_WARNING_MS = 600_000;

/** What a wallet is given: nothing until it is below half of the target, and then all that is missing. */
export function lackOf(balance: bigint, { target }: TopUpRule): bigint {
  return balance * 2n < target ? target - balance : 0n;
}

/**
 * Keeps one network's active wallets funded. Any number of replicas may run it at once. It goes by the balances
 * in memory and by the ledger, and calls the RPC only when both say that a top-up is due. Returns its stop.
 */
export function startTopUps({ chain, treasury, rule, topUps, log }: Options): () => Promise<void> {
  const { id: network, currency } = chain.network;
  const lack = (balance: bigint): bigint => lackOf(balance, rule);
  const warned = new LRUCache<string, true>({ max: 1000, ttl: REPEAT_WARNING_MS });
  let restMs = LOOK_MS;
  let restsUntil = 0;
  /** A top-up has been under way since the balances in memory were read. */
  let outdated = false;

  function warn(wallet: string, why: string): void {
    if (warned.has(wallet + why)) return;
    warned.set(wallet + why, true);
    log.warn({ network, wallet: chain.display(wallet) }, `wallet is low, but ${why}`);
  }

  /** The poorest wallet that is worth a fresh look. */
  async function findDue(): Promise<string | undefined> {
    const low = chain.wallets().filter(({ retired, balance }) => !retired && lack(balance) > 0n);
    if (low.length === 0) restMs = LOOK_MS;
    for (const { address, balance } of low.sort((a, b) => Number(a.balance - b.balance))) {
      const obstacle = await topUps.obstacle(address, lack(balance));
      if (obstacle === "under_way") outdated = true;
      else if (outdated) return address;
      if (obstacle === "capped") warn(address, "a top-up would pass today's cap");
      if (obstacle) continue;
      if (treasury.balance() > lack(balance)) return address;
      warn(address, "the treasury has too little");
    }
    return undefined;
  }

  async function look(): Promise<void> {
    if (Date.now() < restsUntil || !(await findDue())) return;
    // Set first, so that a try which throws also rests.
    restsUntil = Date.now() + restMs;
    restMs = Math.min(2 * restMs, LONGEST_REST_MS);

    await chain.probe();
    outdated = false;
    const wallet = await findDue();
    const topUp = wallet && (await treasury.sign(wallet, lack));
    // Write before send: bytes that the ledger does not hold never leave the process.
    if (!topUp || (await topUps.record(topUp))) return;
    [restMs, outdated] = [LOOK_MS, true];
    const { attempt, raw } = topUp.transaction;
    const amount = formatAmount(topUp.amount, currency);
    log.info({ network, wallet: chain.display(wallet), amount, transaction: attempt.hash }, "topping up");
    await treasury.broadcast(raw);
  }

  return repeat(look, LOOK_MS, (err) => log.warn({ err, network }, "top-up failed"));
}
