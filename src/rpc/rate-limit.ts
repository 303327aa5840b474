// One limit on calls a second: the operator's, or a lower one learnt from the requests that a provider turned away.

export interface Sent {
  at: number;
  calls: number;
  /** How many of them were turned away for the rate. */
  refused: number;
}

export interface RateLimit {
  /** The ceiling, until a refusal has taught otherwise. */
  perSecond(): number;
  /** How long until so many calls may leave. */
  waitMs(calls: number): number;
  /** Whether the last second used all that is allowed. */
  isFull(): boolean;
  /** Whether even lone calls have been turned away for a while, with none accepted. */
  refusesAll(): boolean;
  noteSent(sent: Sent): void;
  noteAccepted(): void;
  noteRefused(sent: Sent, retryAfterMs: number): void;
  forget(): void;
}

/** A little over a second, since calls do not arrive as evenly as they leave. */
const SECOND_MS = 1050;
const LONGEST_PAUSE_MS = 10_000;
/** After the first, second and later refusals in a row. Together they outlast a one-second window. */
const PAUSES_MS = [250, 500, 1000, 1000];
const KEEP_MS = 2 * LONGEST_PAUSE_MS + SECOND_MS;
/** A refusal among fewer calls than this says nothing about the rate limit. */
const ENOUGH_CALLS = 4;
const REMEMBER_MS = { seenOnce: 30_000, confirmed: 600_000 };

export function createRateLimit(ceiling = Number.POSITIVE_INFINITY): RateLimit {
  let log: Sent[] = [];
  let limit = ceiling;
  /** The last limit that was used in full without a refusal. */
  let proven = 0;
  /** How much the limit is raised next. It doubles with each rise. */
  let step = 0;
  let [changedAt, forgetAt, pausedUntil] = [0, 0, 0];
  /** The span over which the provider seems to count, going by its Retry-After. */
  let windowMs = SECOND_MS;
  let hasHeldBack = false;
  let refusalsInRow = 0;
  /**
   * The current round of refusals. It is evaluated when the pause ends, once the calls sent together have their
   * replies.
   */
  let round: { at: number; batch: number } | undefined;

  function totalSince(time: number): { offered: number; accepted: number } {
    const total = { offered: 0, accepted: 0 };
    for (let index = log.length - 1; index >= 0; index--) {
      const { at, calls, refused } = log[index] as Sent;
      if (at <= time) break;
      total.offered += calls;
      total.accepted += calls - refused;
    }
    return total;
  }

  const refusesAll = (): boolean => refusalsInRow >= PAUSES_MS.length;

  function forget(): void {
    [limit, proven, round] = [ceiling, 0, undefined];
  }

  function learn({ at, batch }: { at: number; batch: number }, now: number): void {
    // A URL that refuses everything is out of service, and its rate is unknown.
    if (refusesAll()) {
      forget();
      return;
    }
    const { offered, accepted } = totalSince(at - windowMs);
    const isConfirmed = limit < ceiling;
    const isMeasured = accepted > 0 && refusalsInRow <= 1 && (isConfirmed || offered >= ENOUGH_CALLS);
    if (batch <= 1 && !isMeasured) return;
    const beforeRise = proven < Math.floor(limit) ? proven : 0;
    const estimate = Math.max(Math.floor((accepted * SECOND_MS) / windowMs), batch >> 1, beforeRise, 1);
    limit = Math.min(estimate, Math.floor(limit));
    proven = Math.min(proven, limit);
    step = isConfirmed || windowMs > SECOND_MS ? limit / 64 : limit;
    forgetAt = now + (isConfirmed ? REMEMBER_MS.confirmed : REMEMBER_MS.seenOnce);
  }

  function update(now: number): void {
    if (now < pausedUntil) return;
    if (round) {
      learn(round, now);
      [round, changedAt, hasHeldBack] = [undefined, now, false];
    }
    if (now >= forgetAt) forget();
    else if (hasHeldBack && now - changedAt >= 2 * windowMs) {
      // Calls had to wait and none was refused, so the limit may be too low.
      [proven, limit, step] = [Math.floor(limit), Math.min(limit + step, ceiling), 2 * step];
      [changedAt, hasHeldBack] = [now - windowMs, false];
    }
  }

  return {
    refusesAll,
    forget,
    perSecond() {
      update(Date.now());
      return Math.floor(limit);
    },
    waitMs(calls) {
      const now = Date.now();
      update(now);
      if (now < pausedUntil) return pausedUntil - now;
      if (!Number.isFinite(limit)) return 0;
      let room = Math.max(Math.floor(limit) - calls, 0);
      for (let index = log.length - 1; index >= 0; index--) {
        const sent = log[index] as Sent;
        if (sent.at <= now - SECOND_MS) break;
        room -= sent.calls - sent.refused;
        if (room >= 0) continue;
        hasHeldBack = true;
        return sent.at + SECOND_MS - now;
      }
      return 0;
    },
    isFull: () => totalSince(Date.now() - SECOND_MS).offered >= Math.floor(limit),
    noteSent(sent) {
      if (log[0] && log[0].at < sent.at - 2 * KEEP_MS) log = log.filter(({ at }) => at > sent.at - KEEP_MS);
      log.push(sent);
    },
    noteAccepted() {
      refusalsInRow = 0;
    },
    noteRefused(sent, retryAfterMs) {
      const now = Date.now();
      update(now);
      const batch = sent.refused === sent.calls ? sent.calls : 1;
      if (!round) {
        round = { at: now, batch };
        pausedUntil = now + (PAUSES_MS[refusalsInRow] ?? SECOND_MS);
        if (batch === 1) refusalsInRow++;
      }
      round.batch = Math.max(round.batch, batch);
      const asked = Math.min(retryAfterMs, LONGEST_PAUSE_MS);
      pausedUntil = Math.max(pausedUntil, now + asked);
      windowMs = Math.max(asked, SECOND_MS);
    },
  };
}
