// Identifies a caller by its API key, from an in-memory copy of the keys, policies and deny list.
import { setTimeout as sleep } from "node:timers/promises";
import { coalesce } from "../async/coalesce.js";
import { repeat } from "../async/repeat.js";
import { within } from "../async/within.js";
import type { Database } from "../database/database.js";
import type { Mode } from "../ledger/networks.js";
import { Refusal, Unavailable } from "../protocol/errors.js";
import type { Logger } from "../telemetry/logger.js";
import { hashKey, KEY_FORMAT, type Scope } from "./keys.js";
import type { Policy } from "./policy.js";
import { KEYLESS } from "./sellers.js";

/** Whom a request is from, and what they may do. */
export interface Account {
  /** The seller's id, which outlasts a change of its name. */
  seller: string;
  /** Unset for keyless callers, whose mode is that of the network they name. */
  mode?: Mode;
  scopes: Scope[];
  policy: Policy;
}

export type KeyAccount = Account & { mode: Mode };

/** A known key costs no query. Unknown keys share one refresh, and so cannot flood the database. */
export interface Directory {
  /** Without a key, the keyless account. Throws `Unavailable` rather than answer from an old copy. */
  identify(key: string | undefined): Promise<Account | Refusal>;
  /** The account under which the node settles for this seller's links. Throws `Unavailable` as `identify` does. */
  accountOf(seller: string, mode: Mode): Promise<KeyAccount>;
  /** The current name of the seller with this id. */
  nameOf(seller: string): string;
  isDenied(address: string): boolean;
  stop(): Promise<void>;
}

interface Snapshot {
  version: string;
  policies: [string, Policy][];
  renamed: [id: string, name: string][];
  keys: { hash: string; seller: string; mode: Mode; scopes: Scope[]; expiresAt: number | null }[];
  denied: string[];
}

const POLL_MS = 500;
/** An older copy is refreshed before use, so this is the longest that a revoked key goes on working. */
const MAX_AGE_MS = 1500;
/** However many unknown keys arrive, the database is asked no more often than this. */
const MIN_GAP_MS = 100;
const REFRESH_TIMEOUT_MS = 3000;

const SNAPSHOT = `SELECT version,
    ARRAY(SELECT json_build_array(name, policy) FROM sellers) AS policies,
    ARRAY(SELECT json_build_array(name, current_name) FROM sellers WHERE current_name IS NOT NULL) AS renamed,
    ARRAY(SELECT json_build_object('hash', hash, 'seller', seller_id, 'mode', mode, 'scopes', scopes,
            'expiresAt', extract(epoch FROM expires_at) * 1000)
          FROM api_keys WHERE revoked_at IS NULL) AS keys,
    ARRAY(SELECT address FROM denied_addresses) AS denied
  FROM access_version WHERE version IS DISTINCT FROM $1`;

export function startDirectory(database: Database, log: Logger): Directory {
  let version: string | undefined;
  let keyless: Account;
  let keys = new Map<string, Account & { expiresAt: number | null }>();
  let policies = new Map<string, Policy>();
  let renamed = new Map<string, string>();
  let denied = new Set<string>();
  let askedAt = Number.NEGATIVE_INFINITY;
  let currentAt = Number.NEGATIVE_INFINITY;

  function adopt(snapshot: Snapshot): void {
    policies = new Map(snapshot.policies);
    const policyOf = (seller: string): Policy => policies.get(seller) ?? {};
    version = snapshot.version;
    keyless = { seller: KEYLESS, scopes: ["pay"], policy: policyOf(KEYLESS) };
    keys = new Map(snapshot.keys.map(({ hash, ...key }) => [hash, { ...key, policy: policyOf(key.seller) }]));
    renamed = new Map(snapshot.renamed);
    denied = new Set(snapshot.denied);
  }

  const refresh = coalesce<void, true>(
    async (waiting) => {
      await sleep(Math.max(askedAt + MIN_GAP_MS - performance.now(), 0));
      askedAt = performance.now();
      const [changed] = await database.query<Snapshot>(SNAPSHOT, [version]);
      if (changed) adopt(changed);
      currentAt = askedAt;
      return waiting.map(() => true);
    },
    { size: Number.POSITIVE_INFINITY, concurrency: 1 },
  );

  async function catchUp(): Promise<void> {
    if (await within(REFRESH_TIMEOUT_MS, refresh())) return;
    throw new Unavailable("database_unavailable", "The database is not answering. Retry shortly.");
  }

  const onError = (err: unknown): void => log.debug({ err }, "keys and policies not refreshed");
  database.listen("tollkeeper_access", () => void refresh().catch(onError));

  return {
    async identify(key) {
      if (key !== undefined && !KEY_FORMAT.test(key)) {
        const message = "This is not an API key. One is tk_test_ or tk_live_, and 48 hex digits.";
        return new Refusal("unauthorized", message);
      }
      const hash = key && hashKey(key);
      // An unknown key may have been created a moment ago, through another replica.
      if (performance.now() - currentAt > MAX_AGE_MS || (hash && !keys.has(hash))) await catchUp();
      if (!hash) return keyless;
      const account = keys.get(hash);
      if (!account) return new Refusal("unauthorized", "The API key is unknown or has been revoked.");
      const expired = account.expiresAt !== null && account.expiresAt <= Date.now();
      return expired ? new Refusal("unauthorized", "The API key has expired. Ask for a new one.") : account;
    },
    async accountOf(seller, mode) {
      if (performance.now() - currentAt > MAX_AGE_MS || !policies.has(seller)) await catchUp();
      return { seller, mode, scopes: ["pay"], policy: policies.get(seller) ?? {} };
    },
    nameOf: (seller) => renamed.get(seller) ?? seller,
    isDenied: (address) => denied.has(address),
    stop: repeat(refresh, POLL_MS, onError),
  };
}

export function refuseScope({ scopes }: Account, scope: Scope): Refusal | undefined {
  return scopes.includes(scope)
    ? undefined
    : new Refusal("forbidden", `The API key lacks the scope "${scope}".`);
}
