import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { TestContext } from "node:test";
import { createTools } from "../../../src/buyer/agent/tools.js";
import { createBuyer } from "../../../src/buyer/buyer.js";
import { loadBuyerConfig } from "../../../src/buyer/config.js";
import { createHttpClient } from "../../../src/buyer/http.js";
import type { Limits } from "../../../src/buyer/limits.js";
import { openPurchaseLog } from "../../../src/buyer/store/purchases.js";
import type { Json } from "../http.js";
import type { Env } from "../process.js";

export const MAX_BODY_BYTES = 1000;

/** The agent's tools in the test's own process, on a new DATA_DIR. `env` must name loopback RPCs. */
export function openAgent(t: TestContext, env: Env, resolve?: (hostname: string) => Promise<string[]>) {
  const dataDir = mkdtempSync(join(tmpdir(), "tollkeeper-test-"));
  const config = loadBuyerConfig({ DATA_DIR: dataDir, BUYER_DAILY_BUDGET: "1", ...env });
  const buyer = createBuyer(config, createHttpClient(resolve));
  t.after(() => buyer.close().then(() => rmSync(dataDir, { recursive: true })));
  const [fetch, price, budget] = createTools(buyer, MAX_BODY_BYTES).map(
    ({ run }) =>
      (
        input: Json = {},
        limits: Partial<Limits> = {},
        signal = new AbortController().signal,
      ): Promise<Json> =>
        run(input, { hostLists: [], allowPrivate: true, ...limits }, signal),
  );
  function purchases() {
    const log = openPurchaseLog(config.folder);
    return log.days().flatMap(log.read);
  }
  return { fetch, price, budget, purchases, folder: config.folder };
}
