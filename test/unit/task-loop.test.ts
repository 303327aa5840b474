import assert from "node:assert/strict";
import { test } from "node:test";
import { createTaskLoop } from "../../src/settlement/queue/task-loop.js";

/** Each pass runs the next of `passes`. Those after the last find no work. */
function loopOver(passes, options = {}) {
  const counts = { passes: 0, jobs: 0 };
  const loop = createTaskLoop(async () => passes[counts.passes++]?.(loop), {
    queueJob: () => void counts.jobs++,
    isStopping: () => false,
    ...options,
  });
  return { ...loop, counts };
}

test("new work asks for a job only while no loop runs", async () => {
  const { wake, run, counts } = loopOver([]);
  wake();
  assert.deepEqual(counts, { passes: 0, jobs: 1 });
  await run();
  wake();
  assert.deepEqual(counts, { passes: 1, jobs: 2 });
});

test("work that arrives during a pass that found none gets another pass, and no job", async () => {
  const { run, counts } = loopOver([({ wake }) => wake()]);
  await run();
  assert.deepEqual(counts, { passes: 2, jobs: 0 });
});

test("work that arrives during a pass that fails gets a job", async () => {
  const { run, counts } = loopOver([
    ({ wake }) => {
      wake();
      throw new Error("no database");
    },
  ]);
  await assert.rejects(run(), /no database/);
  assert.deepEqual(counts, { passes: 1, jobs: 1 });
});

test("a pass that fails is not repeated at once for work that it had been told of", async () => {
  const { run, counts } = loopOver([({ wake }) => wake(), () => Promise.reject(new Error("no database"))]);
  await assert.rejects(run(), /no database/);
  assert.deepEqual(counts, { passes: 2, jobs: 0 });
});

test("a job whose time is up queues its successor, unless no work is left", async () => {
  for (const [pass, jobs] of [
    [() => 0, 1],
    [({ wake }) => wake(), 1],
    [() => undefined, 0],
  ]) {
    const { run, counts } = loopOver([pass], { jobMs: 0 });
    await run();
    assert.deepEqual(counts, { passes: 1, jobs });
  }
});

test("a shutdown ends the loop after the pass under way", async () => {
  const { run, counts } = loopOver([() => 0, () => 0], { isStopping: () => true });
  await run();
  assert.equal(counts.passes, 1);
});
