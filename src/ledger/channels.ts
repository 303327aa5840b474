// The ledger's part in payment channels: the order of their steps, and who owns those that the node signs for.
import { LRUCache } from "lru-cache";
import { coalesce } from "../async/coalesce.js";
import type { Database } from "../database/database.js";
import type { ChannelBook, StepOrder, StepSubject } from "../protocol/book.js";

const GROUP = { size: 200, concurrency: 2 };

/** The SQL functions that it calls are in `migrations/functions/channels.sql`. */
export function createChannelBook(database: Database, network: string): ChannelBook {
  /** An owner never changes, so a voucher's check seldom needs the database. */
  const owners = new LRUCache<string, string>({ max: 100_000 });

  const readOwner = coalesce<string, string | undefined>(async (ids) => {
    const rows = await database.query<{ id: string; seller: string }>(
      "SELECT channel_id AS id, seller_id AS seller FROM channel_owners WHERE network = $1 AND channel_id = ANY ($2)",
      [network, ids],
    );
    for (const { id, seller } of rows) owners.set(id, seller);
    return ids.map((id) => owners.get(id));
  }, GROUP);

  return {
    order: coalesce<StepSubject, StepOrder>(async (subjects) => {
      const steps = subjects.map(({ id, key, step, payTo, asset, channels }) => ({
        id,
        key,
        step,
        payTo,
        asset,
        channels,
      }));
      const rows = await database.query<{ value: StepOrder }>("SELECT order_steps($1, $2) AS value", [
        network,
        JSON.stringify(steps),
      ]);
      return rows.map(({ value }) => value);
    }, GROUP),

    owner: async (channelId) => owners.get(channelId) ?? readOwner(channelId),

    async take(channelId, sellerId) {
      // The update changes nothing, but unlike a read it sees a row that another replica has just written.
      const [row] = await database.query<{ seller: string }>(
        `INSERT INTO channel_owners AS o VALUES ($1, $2, $3)
         ON CONFLICT (network, channel_id) DO UPDATE SET seller_id = o.seller_id RETURNING seller_id AS seller`,
        [network, channelId, sellerId],
      );
      return row?.seller as string;
    },

    async releaseKey(key, height) {
      await database.query("SELECT release_step_key($1, $2, $3)", [network, key, height]);
    },
  };
}

/** The open statuses in which some step has been for longer than given. */
export async function findLateSteps(
  database: Database,
  network: string,
  { queuedMs, submittedMs }: { queuedMs: number; submittedMs: number },
): Promise<string[]> {
  const rows = await database.query<{ status: string }>(
    `SELECT DISTINCT status FROM settlements
     WHERE step IS NOT NULL AND status IN ('queued', 'submitted') AND unindexed(network) = $1
       AND extract(epoch FROM now()) * 1000 - (history -> -1 -> 'at')::float8
         > CASE status WHEN 'queued' THEN $2::float8 ELSE $3::float8 END`,
    [network, queuedMs, submittedMs],
  );
  return rows.map(({ status }) => status);
}
