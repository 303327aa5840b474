// Decides when the follower polls. It learns from the polls when blocks arrive, and then asks only when one is due.

/** What a poll found of a wallet's transactions. "unconfirmed": mined, but lacking a receipt or confirmations. */
export type Sighting = "mined" | "unconfirmed" | "unmined";

/** All times are epoch milliseconds. */
interface PollSchedule {
  /** `sentAt` is that of the oldest transaction to be polled for. */
  nextPoll(sentAt: number, now: number): number;
  notePoll(startedAt: number, sightings: Sighting[], endedAt?: number): void;
}

/** A local chain mines at once, so while the arrival of blocks is unknown, a new transaction is polled soon. */
const FIRST_POLL_MS = 25;

export function createPollSchedule(blockTimeMs: number): PollSchedule {
  const stepMs = Math.min(Math.max(blockTimeMs / 10, 50), 500);
  /** Blocks drift from their nominal times, so an arrival is soon forgotten. */
  const holdsMs = Math.max(30 * blockTimeMs, 60_000);
  /** A time at which a block had just arrived. */
  let arrival = 0;
  let last = { startedAt: 0, endedAt: 0, found: "mined" as Sighting };

  const sinceBlock = (time: number): number => (((time - arrival) % blockTimeMs) + blockTimeMs) % blockTimeMs;
  const nextBlockAfter = (time: number): number => time - sinceBlock(time) + blockTimeMs;

  return {
    nextPoll(sentAt, now) {
      // Our clock may have been set back, and another replica's may be ahead of it.
      if (now < last.startedAt) return now;
      const isNew = sentAt > last.startedAt && sentAt <= now;
      if (now - arrival >= holdsMs) return isNew ? sentAt + FIRST_POLL_MS : last.startedAt + stepMs;
      if (isNew) return nextBlockAfter(sentAt);
      const { startedAt, found } = last;
      if (found === "unconfirmed") return startedAt + stepMs;
      if (found === "mined") return nextBlockAfter(startedAt + stepMs / 2);
      // The block may be a little late. Failing that, one poll between two blocks shows whether they have shifted.
      const late = sinceBlock(startedAt);
      if (late < stepMs) return startedAt + stepMs;
      return late < blockTimeMs / 2 ? startedAt - late + blockTimeMs / 2 : nextBlockAfter(startedAt);
    },

    notePoll(startedAt, sightings, endedAt = Date.now()) {
      const found = (["unconfirmed", "mined"] as const).find((each) => sightings.includes(each)) ?? "unmined";
      if (found !== "unmined" && last.found === "unmined") {
        // A block arrived between two polls, which dates it only if they were close together.
        arrival = startedAt - last.endedAt <= 1.5 * stepMs ? startedAt : 0;
      } else if (found === "mined" && last.found === "mined" && startedAt - arrival < holdsMs) {
        // It was there at the first try, so the next try is a little earlier.
        arrival -= stepMs / 8;
      }
      last = { startedAt, endedAt, found };
    },
  };
}
