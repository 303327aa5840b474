import { repeat } from "../../async/repeat.js";
import type { AllowPrivate } from "../../config/config.js";
import type { Database } from "../../database/database.js";
import type { Queues } from "../../settlement/queue/queues.js";
import type { Logger } from "../../telemetry/logger.js";
import type { Reply } from "../outbound.js";
import { type Attempt, recordAttempts, takeAttempts, webhooksWithWork } from "./deliveries.js";
import { createWebhookClient } from "./post.js";

interface Options {
  database: Database;
  queues: Queues;
  allowPrivate: AllowPrivate;
  log: Logger;
}

const SWEEP_MS = 500;
/** After this long a job goes to the back of the queue, so that a busy webhook keeps no other waiting. */
const JOB_MS = 5000;
/** A webhook has one job at a time, so all of a seller's together take few of these. */
const CONCURRENCY = 64;

/** Sends the events that the ledger's trigger has stored. A job only names a webhook, so losing one loses no event. */
export function startWebhookSender({ database, queues, allowPrivate, log }: Options): () => Promise<void> {
  const queue = queues.open<{ id: string }>("webhooks");
  const client = createWebhookClient(allowPrivate);
  let stopping = false;

  const send = async (attempt: Attempt): Promise<[Attempt, Reply]> => [attempt, await client.post(attempt)];

  queue.work(async (_, { id }) => {
    const ends = Date.now() + JOB_MS;
    while (!stopping && Date.now() < ends) {
      const attempts = await takeAttempts(database, id);
      if (attempts.length === 0) return;
      await recordAttempts(database, id, await Promise.all(attempts.map(send)));
    }
  }, CONCURRENCY);

  async function sweep(): Promise<void> {
    for (const id of await webhooksWithWork(database))
      await queue.add("deliver", { id }, { deduplication: { id } });
  }
  const stopSweeping = repeat(sweep, SWEEP_MS, (err) => log.warn({ err }, "webhook sweep failed"));

  return async () => {
    stopping = true;
    await Promise.all([stopSweeping(), client.close()]);
  };
}
