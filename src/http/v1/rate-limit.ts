// Limits on calls a minute to `/v1`. Each replica counts for itself, in memory, so a flood costs no query.
import { LRUCache } from "lru-cache";
import { Refusal } from "../../protocol/errors.js";

/** Counts one call by `caller`, and refuses it if that caller has used up its minute. */
export type RateLimit = (caller: string) => Refusal | undefined;

/** Callers with valid credentials are counted apart from all others, so no stranger can use up their minute. */
export type RateLimits = Record<"seller" | "operator" | "stranger", RateLimit>;

const MINUTE_MS = 60_000;
const MAX_CALLERS = 50_000;

/** A caller's minute starts with its first call. `what` ends the sentence "The limit is 30 ...". */
export function createRateLimit(perMinute: number, what: string): RateLimit {
  const minutes = new LRUCache<string, { calls: number; endsAt: number }>({
    maxSize: MAX_CALLERS,
    sizeCalculation: () => 1,
  });
  return (caller) => {
    const now = performance.now();
    let minute = minutes.get(caller);
    if (!minute || minute.endsAt <= now) {
      minute = { calls: 0, endsAt: now + MINUTE_MS };
      minutes.set(caller, minute);
    }
    if (++minute.calls <= perMinute) return undefined;
    const seconds = Math.ceil((minute.endsAt - now) / 1000);
    return new Refusal("rate_limited", `The limit is ${perMinute} ${what}. Retry in ${seconds} s.`, seconds);
  };
}

export function createRateLimits(): RateLimits {
  return {
    seller: createRateLimit(6000, "/v1 calls a minute for a seller"),
    operator: createRateLimit(6000, "/v1 calls a minute for the operator"),
    stranger: createRateLimit(1200, "/v1 calls a minute from one address without a valid key or token"),
  };
}
