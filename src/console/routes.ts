import { LRUCache } from "lru-cache";
import { z } from "zod";
import type { Database } from "../database/database.js";
import { hasBearerToken } from "../http/bearer.js";
import { refuse } from "../http/errors.js";
import { pageHeaders, SHARED_FILES, sendFile, serveFiles } from "../http/pages.js";
import type { Server } from "../http/server.js";
import { Refusal } from "../protocol/errors.js";
import type { Monitor } from "../settlement/monitor.js";
import { readActivity } from "./activity.js";
import type { Activity, Health, Live } from "./page/wire.js";

interface Options {
  database: Database;
  monitors: Monitor[];
  adminToken?: string;
}

const HEADERS = pageHeaders();
const FILES = new URL("page/", import.meta.url);
const FOLDERS = ["links", "operator", "overview", "parts", "settlements", "webhooks"];
const OFF =
  "The console is off. To turn it on, set ADMIN_TOKEN to a long secret, such as the output of " +
  '"openssl rand -hex 32", and restart the node.\n';
const MINUTES = ["5", "60", "1440"] as const;
/** However many pages are open, they share one reading of the ledger for this long. */
const SHARED_MS = 1000;

function healthOf({ chain, problem }: Monitor): Health {
  const wallets = chain.wallets().map((wallet) => ({
    ...wallet,
    address: chain.display(wallet.address),
    balance: String(wallet.balance),
  }));
  return { problem: problem(), wallets };
}

/**
 * The page gets all else from `/v1`. These routes are its own and may change with it, so the API document leaves them
 * out.
 */
export function registerConsole(server: Server, { database, monitors, adminToken }: Options): void {
  const hidden = { hide: true };
  server.get("/console", { schema: hidden }, (_, reply) =>
    adminToken ? sendFile(reply, FILES, "index.html") : reply.code(404).headers(HEADERS).send(OFF),
  );
  if (!adminToken) return;

  serveFiles(server, "/console", FILES);
  for (const name of FOLDERS) serveFiles(server, `/console/${name}`, new URL(`${name}/`, FILES));
  serveFiles(server, "/console/uplot", new URL(".", import.meta.resolve("uplot")));
  serveFiles(server, "/browser", SHARED_FILES);

  const networks = monitors.map(({ chain }) => chain.network.id);
  const readings = new LRUCache<number, Activity>({
    max: MINUTES.length,
    ttl: SHARED_MS,
    fetchMethod: (minutes) => readActivity(database, networks, minutes * 60_000),
  });
  server.get(
    "/console/live",
    { schema: { ...hidden, querystring: z.object({ minutes: z.enum(MINUTES) }) } },
    async (request, reply) => {
      if (!hasBearerToken(request, adminToken)) {
        return refuse(reply, new Refusal("unauthorized", "Send ADMIN_TOKEN as Authorization: Bearer."));
      }
      const live: Live = {
        activity: await readings.forceFetch(Number(request.query.minutes)),
        health: Object.fromEntries(monitors.map((monitor) => [monitor.chain.network.id, healthOf(monitor)])),
      };
      return reply.headers(HEADERS).send(live);
    },
  );
}
