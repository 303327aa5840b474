import { channels } from "./channels.js";
import { rpcQueue } from "./rpc-queue.js";
import { settlements } from "./settlements.js";
import { wallets } from "./wallets.js";

export const dashboards = [settlements, channels, wallets, rpcQueue].map((dashboard) => ({
  file: new URL(`../../grafana/dashboards/${dashboard.uid}.json`, import.meta.url),
  dashboard,
}));
