// Asks each URL by itself about transactions that the usual poll does not show, and remembers the answers.
import { setTimeout as sleep } from "node:timers/promises";
import { LRUCache } from "lru-cache";
import { chunks } from "../../async/chunks.js";
import { STATUSES_PER_CALL, type Status } from "../cluster.js";
import type { Context } from "../context.js";
import { LAG_SLOTS } from "../slots.js";
import type { SolanaUrl } from "../urls.js";
import { absentAt, extend, isComplete, type Reading, type Streak } from "./absence.js";

/** A transaction to search for. */
export interface Sought {
  hash: string;
  /** It cannot be in a slot before this one. */
  from: number;
  /** A finalized chain that has not reached this slot proves nothing. */
  notBefore: number;
}

/** A URL's finalized slot, and whether the transaction could still land after it. */
export interface Finality {
  slot: number;
  open: boolean;
}

export interface HistorySearch<T> {
  /** Asks every URL that is not still answering and was not asked in the last second. Never throws. */
  ask(sought: T[]): Promise<void>;
  /** The confirmed statuses that URLs have given since the last call. */
  takeStatuses(sought: T): Status[];
  /** The finalized slot at which the transaction is proven absent, if it is. */
  absentAt(sought: T): number | undefined;
}

interface Findings {
  streaks: (Streak | undefined)[];
  statuses: Status[];
  warned?: boolean;
}

/** Just under the second between slow polls, so that each of them starts a round. */
const ROUND_MS = 900;
/** A validator's status cache covers its last 300 finalized blocks, and `from` may be a little too high. */
const CACHED_SLOTS = 300 - LAG_SLOTS;
/** A transaction that nobody has asked about for this long has its outcome. If not, its search only starts anew. */
const FORGET_MS = 300_000;

const keyOf = ({ hash, from }: Sought): string => `${hash} ${from}`;

export function isConfirmed(status: Status | null | undefined): status is Status {
  return status?.confirmationStatus === "confirmed" || status?.confirmationStatus === "finalized";
}

/** `readFinality` may leave transactions out, to keep its calls few. */
export function createHistorySearch<T extends Sought>(
  { urls, network, log }: Context,
  readFinality: (url: SolanaUrl, sought: T[]) => Promise<(one: T) => Finality | undefined>,
): HistorySearch<T> {
  const findings = new LRUCache<string, Findings>({ max: 50_000, ttl: FORGET_MS, updateAgeOnGet: true });
  const idleFrom = urls.map(() => 0);

  function findingsOf(sought: T): Findings {
    const key = keyOf(sought);
    const found = findings.get(key) ?? { streaks: urls.map(() => undefined), statuses: [] };
    findings.set(key, found);
    return found;
  }

  /**
   * The finalized slot was read before the statuses, so a node at or past that slot has seen all that landed by
   * then.
   */
  async function read(
    url: SolanaUrl,
    sought: T[],
    finalityOf: (one: T) => Finality | undefined,
  ): Promise<Reading[]> {
    const hashes = sought.map(({ hash }) => hash);
    const history = sought.some((one) => finalityOf(one)?.open === false);
    // With one URL, the usual poll has just asked the same.
    const first = history || urls.length > 1 ? await url.statuses(hashes, history) : undefined;
    const answer = first === "no history" ? await url.statuses(hashes, false) : first;
    if (!answer || answer === "no history") return sought.map(() => ({ kind: "unknown" }));

    const { statuses, nodeSlot } = answer;
    const closed = (one: T): boolean => {
      const finality = finalityOf(one);
      return finality?.open === false && finality.slot >= one.notBefore;
    };
    const missing = sought.some((one, index) => !statuses[index] && closed(one));
    const oldest = first === "no history" ? Infinity : missing ? await url.oldestSlot() : undefined;

    return sought.map((one, index): Reading => {
      const [status, finality] = [statuses[index], finalityOf(one)];
      if (isConfirmed(status)) findingsOf(one).statuses.push(status);
      if (status) return { kind: "shown" };
      if (finality?.open) return { kind: "open", slot: finality.slot };
      if (!finality || !closed(one) || nodeSlot < finality.slot || oldest === undefined) {
        return { kind: "unknown" };
      }
      if (oldest > one.from) return { kind: "out of reach" };
      return { kind: "absent", slot: finality.slot, cached: nodeSlot - one.from <= CACHED_SLOTS };
    });
  }

  async function askOne(url: SolanaUrl, urlIndex: number, sought: T[]): Promise<void> {
    if (Date.now() < (idleFrom[urlIndex] ?? 0)) return;
    idleFrom[urlIndex] = Infinity;
    findings.purgeStale();
    try {
      const finalityOf = await readFinality(url, sought);
      for (const [number, part] of chunks(sought, STATUSES_PER_CALL).entries()) {
        if (number > 0) await sleep(ROUND_MS, undefined, { ref: false });
        for (const [index, reading] of (await read(url, part, finalityOf)).entries()) {
          const { streaks } = findingsOf(part[index] as T);
          streaks[urlIndex] = extend(streaks[urlIndex], reading, Date.now());
        }
      }
    } catch (err) {
      log.warn({ err, network: network.id, endpoint: urlIndex + 1 }, "a history search failed");
    } finally {
      idleFrom[urlIndex] = Date.now() + ROUND_MS;
    }
  }

  return {
    async ask(sought) {
      if (sought.length > 0) await Promise.all(urls.map((url, urlIndex) => askOne(url, urlIndex, sought)));
    },
    takeStatuses: (sought) => findings.get(keyOf(sought))?.statuses.splice(0) ?? [],
    absentAt(sought) {
      const found = findingsOf(sought);
      const slot = absentAt(found.streaks);
      const overdue = found.streaks.some((streak) => streak && isComplete(streak) && streak.spaced > 6);
      if (slot === undefined && overdue && !found.warned) {
        found.warned = true;
        log.warn(
          {
            network: network.id,
            transaction: sought.hash,
            urls: found.streaks.map((streak) => streak?.kind),
          },
          "a transaction is missing, and stays open until every RPC URL answers and one has its history",
        );
      }
      return slot;
    },
  };
}
