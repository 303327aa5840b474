// A payment for a proxy is delivered only once the upstream has answered. Until then, one request at a time may try.
import { setTimeout as sleep } from "node:timers/promises";
import { repeat } from "../async/repeat.js";
import type { Database } from "../database/database.js";
import { Refusal } from "../protocol/errors.js";

export interface UpstreamTry {
  /** Lets the next request try. Never throws. */
  end(): Promise<void>;
  /** Makes the success undelivered again, for an answer that the upstream broke off. Never throws. */
  giveBack(): Promise<void>;
}

export const MAX_TRIES = 5;
const HOLD = "5 seconds";
const RENEW_MS = 1000;
/** Longer than the hold of a replica that has died. */
const WAIT_MS = 10_000;
const POLL_MS = 250;

const REFUSALS = {
  delivered: new Refusal("duplicate_settlement", "This payment has been served. Sign a new one."),
  exhausted: new Refusal(
    "tries_exhausted",
    `This payment was charged, and ${MAX_TRIES} calls to the seller's server have failed. Ask the seller for a refund.`,
  ),
  wait: new Refusal("settlement_pending", "Another request is using this payment. Send it again shortly."),
};

/** Waits for another request's try to end, for a while and only as long as `mayWait`. */
export async function startTry(
  database: Database,
  settlementId: string,
  recipient: string,
  mayWait: () => boolean,
): Promise<UpstreamTry | Refusal> {
  const ours = [settlementId, recipient];
  for (const until = Date.now() + WAIT_MS; ; await sleep(POLL_MS)) {
    const [row] = await database.query<{ verdict: keyof typeof REFUSALS | "started" }>(
      "SELECT start_upstream_try($1, $2, $3, $4) AS verdict",
      [...ours, MAX_TRIES, HOLD],
    );
    const verdict = row?.verdict ?? "wait";
    if (verdict === "started") break;
    if (verdict !== "wait" || Date.now() > until || !mayWait()) return REFUSALS[verdict];
  }

  const holdFor = (interval: string): Promise<unknown> =>
    database.query(
      "UPDATE link_purchases SET held_until = now() + $3::interval WHERE settlement_id = $1 AND held_by = $2",
      [...ours, interval],
    );
  // Without the database the hold runs out by itself, and still only one request is given the success.
  const ignore = (): void => {};
  const stopRenewing = repeat(() => holdFor(HOLD), RENEW_MS, ignore);
  return {
    end: () => stopRenewing().then(() => holdFor("-1 second").then(ignore, ignore)),
    giveBack: () =>
      database
        .query("SELECT undeliver(network, id, $2) FROM settlements WHERE id = $1", ours)
        .then(ignore, ignore),
  };
}
