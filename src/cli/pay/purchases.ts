import { z } from "zod";
import { loadBuyerFolder } from "../../buyer/config.js";
import { openPurchaseLog, type Purchase } from "../../buyer/store/purchases.js";
import { readEnvironment } from "../../config/load.js";
import { parseInput, printJson, printTable } from "../operate.js";

const day = z.iso.date("must be a day such as 2030-01-31");

/** The chain's word comes before the seller's. A payment with neither was only signed. */
function statusOf({ answer, chain }: Purchase): string {
  if (answer?.outcome === "paid") return "paid";
  return chain?.state ?? answer?.outcome ?? "signed";
}

export function listPurchases({ since, json }: { since?: string; json?: boolean }): void {
  const first = parseInput(day.optional(), since?.trim(), () => "--since") ?? "";
  const log = openPurchaseLog(loadBuyerFolder(readEnvironment()));
  const purchases = log
    .days()
    .filter((day) => day >= first)
    .flatMap(log.read)
    .map((purchase) => {
      const { format, trace, answer, chain, ...facts } = purchase;
      const transaction = chain?.transaction ?? answer?.transaction;
      return { ...facts, status: statusOf(purchase), reason: answer?.reason, transaction };
    });
  if (json) {
    printJson(purchases);
    return;
  }
  printTable(
    ["TIME", "STATUS", "PRICE", "NETWORK", "AGENT", "URL", "TO", "TRANSACTION"],
    purchases.map((one) => [
      `${one.time.slice(0, 19)}Z`,
      one.status,
      `${one.price} ${one.symbol}`,
      one.dev ? `${one.network} (dev)` : one.network,
      one.key?.name ?? "-",
      one.url.length > 80 ? `${one.url.slice(0, 77)}...` : one.url,
      one.payTo,
      one.transaction ?? "-",
    ]),
  );
}
