// Keeps a slow remote signer from holding up a worker's pass, and with it the other wallets.
import { within } from "../async/within.js";
import type { Signing } from "../protocol/signing.js";
import type { Logger } from "../telemetry/logger.js";

export interface SlowWork {
  /** Waits for one wallet's work, but only briefly if its signer is remote. The work then goes on in the background. */
  waitFor(wallet: string, work: Promise<void>, settlementIds?: string[]): Promise<void>;
  /** The wallets whose work has not ended. They should be given no more. */
  wallets(): Set<string>;
  /** The settlements that this work is about. */
  settlementIds(): string[];
}

const WAIT_MS = 250;

export function createSlowWork({ signing, log }: { signing: Signing; log: Logger }): SlowWork {
  const running = new Set<{ wallet: string; settlementIds: string[] }>();

  return {
    async waitFor(wallet, work, settlementIds = []) {
      if (!signing.isRemote(wallet)) return work;
      const entry = { wallet, settlementIds };
      running.add(entry);
      const ended = work.then(() => true).finally(() => running.delete(entry));
      if (await within(WAIT_MS, ended)) return;
      ended.catch((err) => log.warn({ err, wallet }, "a wallet's work failed"));
    },
    wallets: () => new Set([...running].map(({ wallet }) => wallet)),
    settlementIds: () => [...running].flatMap(({ settlementIds }) => settlementIds),
  };
}
