import assert from "node:assert/strict";
import { test } from "node:test";
import { createRateLimit } from "../../src/http/v1/rate-limit.js";

test("a caller over its limit is served again after Retry-After, however often it has tried", (t) => {
  let now = 1000;
  t.mock.method(performance, "now", () => now);
  const limit = createRateLimit(2, "calls a minute");
  assert.deepEqual([limit("a"), limit("a")], [undefined, undefined]);
  now += 20_500;
  assert.equal(limit("a")?.retryAfterSeconds, 40);
  assert.equal(limit("b"), undefined);
  now += 39_000;
  assert.equal(limit("a")?.retryAfterSeconds, 1);
  now += 1000;
  assert.equal(limit("a"), undefined);
});
