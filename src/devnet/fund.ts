// Gives an address USDC on a chain of the `dev` that is running.
import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import { formatAmount } from "../config/currency.js";
import { SetupError } from "../protocol/errors.js";
import { fundOnEvm, isMarkedEvm } from "./dev-evm.js";
import { fundOnSolana, isMarkedSolana } from "./dev-solana.js";
import { devFolder, loadJson } from "./folder.js";
import { BUYER_BALANCE } from "./local-chain.js";
import { loadMarkers } from "./markers.js";
import { devFilePath } from "./running.js";
import { loadSecrets } from "./secrets.js";

const CHAINS = {
  evm: { name: "EVM", idPrefix: "eip155:", isMarked: isMarkedEvm, fund: fundOnEvm },
  solana: { name: "Solana", idPrefix: "solana:", isMarked: isMarkedSolana, fund: fundOnSolana },
};
const USDC = { symbol: "USDC", decimals: 6 };
/** dev.json is written a moment before the run is remembered. */
const [START_WAIT_MS, POLL_MS] = [5000, 250];

const devFile = z.object({ networks: z.record(z.string(), z.object({ rpcUrl: z.url() })) });

/** Resolves, once the funds are on chain, to a sentence that says what was done. */
export async function fundAddress(dataDir: string, address: string): Promise<string> {
  const { name, idPrefix, isMarked, fund } = CHAINS[address.startsWith("0x") ? "evm" : "solana"];
  const folder = devFolder(dataDir);
  const secrets = await loadSecrets(folder);

  /** dev.json only says where to look. The marker shows that what answers there is dev's chain. */
  async function findChain(): Promise<string> {
    for (const deadline = Date.now() + START_WAIT_MS; Date.now() < deadline; await sleep(POLL_MS)) {
      const { networks = {} } = (await loadJson(devFilePath(dataDir), devFile)) ?? {};
      const rpcUrl = Object.entries(networks).find(([id]) => id.startsWith(idPrefix))?.[1].rpcUrl;
      const { last } = await loadMarkers(folder, secrets);
      if (rpcUrl && last && (await isMarked(rpcUrl, last).catch(() => false))) return rpcUrl;
    }
    throw new SetupError(
      `The ${name} chain in dev.json does not answer as dev's own, so nothing was sent. Wait until tollkeeper dev is ready, or restart it.`,
    );
  }

  const balance = await fund(await findChain(), address, BUYER_BALANCE);
  return `Gave it ${formatAmount(BUYER_BALANCE, USDC)} on dev's ${name} chain. ${address} now holds ${formatAmount(balance, USDC)}.`;
}
