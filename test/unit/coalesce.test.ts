import assert from "node:assert/strict";
import { type TestContext, test } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import { coalesce } from "../../src/async/coalesce.js";

/** Starts two runs that never end, and gives the size of every group that has left. */
async function busy(t: TestContext, size: number) {
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const groups: number[] = [];
  const call = coalesce<void, void>((inputs) => new Promise(() => groups.push(inputs.length)), {
    size,
    concurrency: 8,
  });
  async function add(count: number) {
    for (let left = count; left > 0; left--) void call();
    await nextTurn();
  }
  await add(1);
  await add(1);
  return { groups, add };
}

test("two calls leave at once, and later ones gather for a moment while those are under way", async (t) => {
  const { groups, add } = await busy(t, 100);
  await add(1);
  await add(2);
  assert.deepEqual(groups, [1, 1]);
  t.mock.timers.tick(10);
  assert.deepEqual(groups, [1, 1, 3]);
});

test("a large group does not wait, and the next gathers for its own moment", async (t) => {
  const { groups, add } = await busy(t, 100);
  await add(1);
  t.mock.timers.tick(9);
  await add(21);
  t.mock.timers.tick(9);
  assert.deepEqual(groups, [1, 1, 20]);
  t.mock.timers.tick(1);
  assert.deepEqual(groups, [1, 1, 20, 2]);
});

test("a full group does not wait, however small", async (t) => {
  const { groups, add } = await busy(t, 1);
  await add(1);
  assert.deepEqual(groups, [1, 1, 1]);
});
