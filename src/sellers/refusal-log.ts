// Gathers refused requests in memory, and writes them to the database once a second.
import { randomBytes } from "node:crypto";
import { repeat } from "../async/repeat.js";
import type { Database } from "../database/database.js";
import { type CountRow, type EntryRow, KEPT_OF_A_KIND, storeRefusals } from "../ledger/refusal-log.js";
import { Refusal } from "../protocol/errors.js";
import type { Logger } from "../telemetry/logger.js";
import type { Directory } from "./directory.js";
import { detailsOf, type RefusedRequest } from "./refusal-entry.js";

export interface RefusalLog {
  /**
   * Waits for nothing. `key` names the seller of a request that was refused before its key was read, as one with a
   * broken body is.
   */
  note(request: RefusedRequest, key?: string): void;
  stop(): Promise<void>;
}

const FLUSH_MS = 1000;
const MINUTE_MS = 60_000;
/** Past this many unwritten entries, a seller's refusals are only counted, except for the first of each kind. */
const UNWRITTEN_OF_A_SELLER = 200;

export function startRefusalLog(database: Database, directory: Directory, log: Logger): RefusalLog {
  const process = randomBytes(8).toString("hex");
  const counts = new Map<string, CountRow>();
  /** What each count was when it was last stored. */
  const stored = new WeakMap<CountRow, number>();
  const entries: EntryRow[] = [];
  /** How many of `entries` each seller and each kind has. */
  const unwritten = new Map<string, number>();
  let serial = 0;

  const kindOf = (row: Pick<EntryRow, "seller_id" | "mode" | "reason" | "link_id">): string =>
    `${row.seller_id}\n${row.mode} ${row.reason} ${row.link_id === undefined}`;

  function tally(entry: EntryRow): void {
    for (const name of [entry.seller_id, kindOf(entry)]) unwritten.set(name, (unwritten.get(name) ?? 0) + 1);
  }

  /** The 32 hex digits of a UUID, in order of time. */
  const idOf = (now: number, place: number): string =>
    now.toString(16).padStart(12, "0") + (place % 0x10000).toString(16).padStart(4, "0") + process;

  function add(request: RefusedRequest, refusal: Refusal, now: number, place: number): void {
    const { seller = "", mode = "", phase, link } = request;
    const row = { seller_id: seller, mode, phase, reason: refusal.reason };
    const minute = now - (now % MINUTE_MS);
    const name = `${minute} ${mode} ${phase} ${row.reason} ${seller}`;
    const counted = counts.get(name);
    if (counted) counted.count++;
    else counts.set(name, { ...row, minute: new Date(minute), process, count: 1 });

    const ofKind = unwritten.get(kindOf({ ...row, link_id: link })) ?? 0;
    const isFull = ofKind >= KEPT_OF_A_KIND || (unwritten.get(seller) ?? 0) >= UNWRITTEN_OF_A_SELLER;
    if (isFull && ofKind > 0) return;
    const entry = { ...row, id: idOf(now, place), at: new Date(now), ...detailsOf(request, refusal) };
    entries.push(entry);
    tally(entry);
  }

  /** Takes nothing out of memory until it is stored, so what an outage held back is written after it. */
  async function flush(): Promise<void> {
    for (const [name, row] of counts) {
      const isOver = row.minute.getTime() < Date.now() - 2 * MINUTE_MS;
      if (isOver && stored.get(row) === row.count) counts.delete(name);
    }
    const changed = [...counts.values()].filter((row) => stored.get(row) !== row.count);
    if (changed.length === 0) return;
    const [copies, batch] = [changed.map((row) => ({ ...row })), [...entries]];
    await storeRefusals(database, copies, batch);
    for (const [place, row] of changed.entries()) stored.set(row, (copies[place] as CountRow).count);
    entries.splice(0, batch.length);
    unwritten.clear();
    entries.forEach(tally);
  }

  async function withSeller(request: RefusedRequest, key?: string): Promise<RefusedRequest> {
    const account = await directory.identify(key).catch(() => undefined);
    if (!account || account instanceof Refusal) return request;
    return { ...request, seller: account.seller, mode: account.mode ?? request.mode };
  }

  const onError = (err: unknown): void => log.debug({ err }, "refusals not yet stored");
  const stopFlushing = repeat(flush, FLUSH_MS, onError);

  return {
    note(request, key) {
      const { refusal } = request.verdict;
      // A pending payment will probably be paid.
      if (!refusal || refusal.reason === "settlement_pending") return;
      // These two come from reading the key, so reading it again would tell nothing.
      const keyWasRead = refusal.reason === "unauthorized" || refusal.reason === "database_unavailable";
      const named = request.seller || keyWasRead ? Promise.resolve(request) : withSeller(request, key);
      const [now, place] = [Date.now(), serial++];
      named.then((each) => add(each, refusal, now, place)).catch(onError);
    },
    stop: () => stopFlushing().then(flush).catch(onError),
  };
}
