// Tells the operator what to fund while no wallet can pay on a network, and when one can again.
import type { Config } from "../config/config.js";
import { formatAmount } from "../config/currency.js";
import { localUrl } from "../config/values.js";
import type { Chain } from "../protocol/chain.js";
import type { Monitor } from "../settlement/monitor.js";
import type { Logger } from "../telemetry/logger.js";

const PAYMENTS = 1000;
/** A check reads only what the monitor has in memory. */
const CHECK_MS = 1000;
const REMINDER_MS = 10 * 60_000;
/** A wallet on the edge of one payment's fee can run dry with every change in the gas price. */
const LEAST_GAP_MS = 60_000;

/** Up to one significant digit. */
function roundUp(amount: bigint): bigint {
  const step = 10n ** BigInt(`${amount}`.length - 1);
  return ((amount + step - 1n) / step) * step;
}

function whereConsoleIs({ adminToken, role, publicUrl, host }: Config, port: number): string {
  if (role === "worker") return "The console is at /console on a replica that serves the API.";
  const url = `${publicUrl ?? localUrl(host, port)}/console`;
  return adminToken ? `The console is at ${url}` : `Once ADMIN_TOKEN is set, the console is at ${url}`;
}

function whatToFund(chain: Chain, wallets: string[], config: Config): string {
  const { id, name, currency, testnet } = chain.network;
  const amount = formatAmount(roundUp(chain.feePerPayment() * BigInt(PAYMENTS)), currency);
  const treasury = config.treasuries[id];
  return [
    `No wallet can pay fees on ${name}, so its payments get 503.`,
    `Send about ${amount}${testnet ? " from a faucet" : ""} to ${wallets.join(" or ")} on ${name}, for some ${PAYMENTS} payments.`,
    ...(treasury?.rule
      ? [`The treasury ${chain.display(treasury.address)} tops it up if it has the funds.`]
      : []),
  ].join(" ");
}

function watch({ chain, isReachable }: Monitor, config: Config, port: number, log: Logger): () => void {
  const { id: network, name } = chain.network;
  let warnedAt = Number.NEGATIVE_INFINITY;
  let isWarned = false;

  return () => {
    const active = chain.wallets().filter(({ retired }) => !retired);
    if (!isReachable() || active.length === 0) return;
    const funded = active.find(({ paymentsLeft }) => paymentsLeft > 0);
    if (funded && isWarned) {
      const wallet = chain.display(funded.address);
      log.info(
        { network, wallet },
        `${name} is funded: ${wallet} can pay for about ${funded.paymentsLeft} payments.`,
      );
      isWarned = false;
    }
    if (funded || Date.now() - warnedAt < (isWarned ? REMINDER_MS : LEAST_GAP_MS)) return;
    const wallets = active.map(({ address }) => chain.display(address));
    log.warn({ network, wallets }, `${whatToFund(chain, wallets, config)} ${whereConsoleIs(config, port)}`);
    [warnedAt, isWarned] = [Date.now(), true];
  };
}

/** `port` is the one on which the node listens. The function returned stops the notices. */
export function startFundingNotices(
  monitors: Monitor[],
  config: Config,
  port: number,
  log: Logger,
): () => void {
  const timers = monitors.map((monitor) => {
    const check = watch(monitor, config, port, log);
    check();
    return setInterval(check, CHECK_MS).unref();
  });
  return () => timers.forEach(clearInterval);
}
