// Wires payment links into a node. It is loaded only with LINKS=true.
import type { AddressInfo } from "node:net";
import { repeat } from "../async/repeat.js";
import { localUrl } from "../config/values.js";
import { registerCheckout } from "../http/checkout.js";
import { registerLinkReading, registerLinkWriting } from "../http/links/manage.js";
import { registerJwks, registerKeyRotation } from "../http/links/pass-keys.js";
import { registerPay } from "../http/links/pay.js";
import type { Server } from "../http/server.js";
import { registerGuarded } from "../http/v1/access.js";
import { limitConnections } from "../http/v1/index.js";
import type { X402Options } from "../http/x402.js";
import { renewLinkListings } from "../ledger/listings.js";
import { createLinkManager } from "../links/manage.js";
import { openPassKeys } from "../links/pass-keys.js";
import { createPasses } from "../links/passes.js";
import { createProxy } from "../links/proxy.js";
import { createSales } from "../links/sales.js";
import { createFinder } from "../links/store.js";
import type { Parts } from "./seller-services.js";

type Options = Omit<Parts, "queues"> & Pick<X402Options, "sellers" | "events">;

const RENEW_MS = 600_000;

export async function startLinks(server: Server, options: Options): Promise<void> {
  const { config, database, facilitator, events, log, teardown } = options;
  const { directory, gate, meter, refusals } = options.sellers;
  const chainOf = facilitator.chain;
  // The port is known only once the server listens, and is no longer reported while it closes.
  let listeningUrl = "";
  server.server.once("listening", () => {
    listeningUrl = localUrl(config.host, (server.server.address() as AddressInfo).port);
  });
  const publicUrl = (): string => config.publicUrl ?? listeningUrl;

  const renew = (): Promise<void> => renewLinkListings(database);
  teardown.add(repeat(renew, RENEW_MS, (err) => log.warn({ err }, "listings of links not renewed")));
  const proxy = createProxy(config.allowPrivateWebhooks);
  teardown.add(proxy.close);
  const keys = await openPassKeys(database);
  const passes = createPasses(database, keys, publicUrl);
  const sales = createSales({ database, facilitator, directory, gate, passes, proxy });
  await registerPay(server, {
    find: createFinder(database),
    sales,
    chainOf,
    publicUrl,
    events,
    meter,
    refusals,
  });
  registerCheckout(server, facilitator);
  registerJwks(server, keys);

  const credentials = { directory, adminToken: config.adminToken };
  const limited = limitConnections(database);
  const links = createLinkManager({ config, database: limited, chainOf, publicUrl });
  await registerGuarded(server, "read or manage", credentials, (guarded) =>
    registerLinkReading(guarded, links, limited),
  );
  await registerGuarded(server, "manage", credentials, (guarded) => registerLinkWriting(guarded, links));
  if (!config.adminToken) return;
  await registerGuarded(server, "operator", credentials, (guarded) => registerKeyRotation(guarded, keys));
}
