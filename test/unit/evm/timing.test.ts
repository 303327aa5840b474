import assert from "node:assert/strict";
import { test } from "node:test";
import { createPollSchedule } from "../../../src/evm/confirm/poll-schedule.js";
import { dueIfBefore } from "../../../src/evm/send/window.js";

const START = 1e12;

/** On a clock of its own, follows transactions one after another. `blockAfter` gives when the next block arrives. */
function follow(blockTimeMs: number, blockAfter: (time: number) => number) {
  const schedule = createPollSchedule(blockTimeMs);
  const transactions = 200;
  let [now, polls, lateMs] = [START, 0, 0];
  for (let index = 0; index < transactions; index++) {
    now += (index * 7919) % (2 * blockTimeMs);
    const [sentAt, minedAt] = [now, blockAfter(now)];
    for (let isMined = false; !isMined; polls++) {
      now = Math.max(now, schedule.nextPoll(sentAt, now));
      isMined = now >= minedAt;
      if (isMined) lateMs += now - minedAt;
      schedule.notePoll(now, [isMined ? "mined" : "unmined"], now + 40);
      now += 40;
    }
  }
  return { polls: polls / transactions, lateMs: lateMs / transactions };
}

const every = (ms: number) => (time: number) => (Math.floor(time / ms) + 1) * ms;

for (const blockTimeMs of [200, 2000, 12_000]) {
  test(`with blocks of ${blockTimeMs} ms, a transaction takes few polls and is seen soon after its block`, () => {
    const { polls, lateMs } = follow(blockTimeMs, every(blockTimeMs));
    assert.ok(polls <= 2 && lateMs <= Math.max(blockTimeMs / 10, 50), JSON.stringify({ polls, lateMs }));
  });
}

test("blocks that come at another pace than the chain file says are seen within half a block", () => {
  for (const realMs of [1300, 2100, 3100]) assert.ok(follow(2000, every(realMs)).lateMs < 1000);
});

test("a chain that mines at once is polled at once", () => {
  assert.deepEqual(
    follow(2000, (time) => time),
    { polls: 1, lateMs: 25 },
  );
});

test("a batch waits for the operator's window, unless a payment is about to expire", () => {
  const network = { blockTimeMs: 2000, expiryMarginSeconds: 6 };
  const waitMs = (batchWindowMs, lifeMs: number, isBusy: boolean) =>
    Math.max(
      START -
        dueIfBefore({ ...network, batchWindowMs }, [{ expiresAt: new Date(START + lifeMs) }], isBusy, START),
      0,
    );
  assert.deepEqual([waitMs(undefined, 60_000, false), waitMs(undefined, 60_000, true)], [0, 250]);
  assert.deepEqual(
    [waitMs(9000, 60_000, false), waitMs(9000, 6500, false), waitMs(0, 60_000, true)],
    [9000, 0, 0],
  );
});
