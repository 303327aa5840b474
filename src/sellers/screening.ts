import { LRUCache } from "lru-cache";
import { Unavailable } from "../protocol/errors.js";
import type { PaymentRequest } from "../protocol/payment.js";
import type { Logger } from "../telemetry/logger.js";
import { createOutbound } from "./outbound.js";

export interface Screening {
  /** Throws `Unavailable` unless the service gives a clear yes or no. */
  allows(network: string, address: string, phase: PaymentRequest["phase"]): Promise<boolean>;
  close(): Promise<void>;
}

const TIMEOUT_MS = 3000;
const CACHED_PAYERS = 100_000;
const CACHE_MS = 10 * 60_000;

function verdictIn(text: string): unknown {
  try {
    return JSON.parse(text).allowed;
  } catch {
    return undefined;
  }
}

export function createScreening(url: string, log: Logger): Screening {
  // The operator chose this URL, and such a service is often on its own network.
  const outbound = createOutbound({ timeoutMs: TIMEOUT_MS, allowPrivate: true });
  const verdicts = new LRUCache<string, boolean>({
    max: CACHED_PAYERS,
    ttl: CACHE_MS,
    noDeleteOnFetchRejection: true,
    async fetchMethod(question) {
      const reply = await outbound.post(url, question);
      const allowed = "status" in reply && reply.status === 200 ? verdictIn(reply.text) : undefined;
      if (typeof allowed === "boolean") return allowed;
      log.warn("status" in reply ? { status: reply.status } : reply, "the screening service gave no verdict");
      throw new Unavailable("screening_unavailable", "The payer could not be screened. Retry shortly.");
    },
  });

  return {
    allows(network, address, phase) {
      const question = JSON.stringify({ network, address });
      // `/verify` renews a verdict early, so that it is still there once the buyer has been served.
      const forceRefresh = phase === "verify" && verdicts.getRemainingTTL(question) < CACHE_MS / 2;
      return verdicts.forceFetch(question, { forceRefresh });
    },
    close: outbound.close,
  };
}
