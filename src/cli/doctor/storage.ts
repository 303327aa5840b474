import type { Config } from "../../config/config.js";
import type { Database, Schema } from "../../database/database.js";
import { findInstalledPackage } from "../../database/embedded/binaries.js";
import { NOT_OWNER, READ_ONLY } from "../../database/migrations.js";
import type { Mode } from "../../ledger/networks.js";
import { toppedUpToday } from "../../ledger/top-ups.js";
import { findWalletWork } from "../../ledger/wallet-work.js";
import type { Teardown } from "../../node/teardown.js";
import { strandedOf } from "../../node/wallet-upkeep.js";
import { listKeys } from "../../sellers/keys.js";
import type { Policy } from "../../sellers/policy.js";
import { listSellers } from "../../sellers/sellers.js";
import { inspectLedger } from "../inspect.js";
import { type Finding, fail, ok, warn } from "./finding.js";

/** What the checks of networks need from the ledger. */
export interface LedgerFacts {
  /** Of the API keys that can pay. */
  keyModes: Set<Mode>;
  /** Those with a live key that can spend gas, by paying or through a link. */
  liveSellers: { name: string; policy: Policy }[];
  /** Today, by network. */
  toppedUp: Map<string, bigint>;
}

function schemaFindings({ applied, pending, unknown, writable, mayCreate }: Schema): Finding[] {
  const findings: Finding[] = [];
  if (!writable) findings.push(fail(READ_ONLY));
  if (pending.length > 0 && !mayCreate) {
    findings.push(fail(NOT_OWNER));
  }
  if (unknown.length > 0) {
    findings.push(warn(`A newer tollkeeper has applied ${unknown.join(", ")}. Upgrade this one.`));
  }
  if (pending.length === 0) return [...findings, ok("Every migration is applied.")];
  if (applied.length === 0)
    return [...findings, ok(`It is empty. The first start applies ${pending.length} migrations.`)];
  return [
    ...findings,
    warn(`Migrations are pending: ${pending.join(", ")}. Back up; the next start applies them.`),
  ];
}

async function workFindings(database: Database, config: Config): Promise<Finding[]> {
  const work = await findWalletWork(database);
  const stranded = strandedOf(work, config).map(({ network, address, queued, pending, unfinalized }) =>
    (queued + pending > 0 ? fail : warn)(
      `${address} has open work on ${network} (${queued} queued, ${pending} pending, ${unfinalized} unfinalized), ` +
        "but its key is gone. Put the key back, and its address in RETIRED_WALLETS.",
    ),
  );
  const unserved = new Set(work.map(({ network }) => network));
  for (const { id } of config.networks) unserved.delete(id);
  const left = [...unserved].map((id) =>
    warn(`${id} has open work, but is not in NETWORKS. Unless another worker serves it, add it again.`),
  );
  return [...stranded, ...left];
}

/** Gives no facts for a ledger that is partly migrated, whose tables may not be as this version reads them. */
export async function checkLedger(
  config: Config,
  teardown: Teardown,
): Promise<{ findings: Finding[]; facts?: LedgerFacts; writable?: Database }> {
  const facts: LedgerFacts = { keyModes: new Set(), liveSellers: [], toppedUp: new Map() };
  const ledger = await inspectLedger(config, teardown);
  if (!ledger) {
    findInstalledPackage();
    return { findings: [ok(`The first start creates an embedded Postgres in ${config.dataDir}.`)], facts };
  }
  const { database, schema } = ledger;
  const findings = [
    ok(`${config.databaseUrl ? "Postgres" : "The embedded Postgres"} answers.`),
    ...schemaFindings(schema),
  ];
  const writable = schema.writable ? database : undefined;
  if (schema.applied.length === 0) return { findings, facts, writable };
  findings.push(...(await workFindings(database, config)));
  if (schema.pending.length > 0) return { findings, writable };

  const active = (await listKeys(database)).filter(({ status }) => status === "active");
  facts.keyModes = new Set(active.filter(({ scopes }) => scopes.includes("pay")).map(({ mode }) => mode));
  const spending = active.filter(
    ({ mode, scopes }) => mode === "live" && scopes.some((scope) => scope !== "read"),
  );
  const live = new Set(spending.map(({ seller }) => seller));
  facts.liveSellers = (await listSellers(database)).filter(({ name }) => live.has(name));
  for (const { id } of config.networks) facts.toppedUp.set(id, await toppedUpToday(database, id));
  return { findings, facts, writable };
}
