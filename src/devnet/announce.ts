// What `dev` tells the developer once it is running.
import type { Devnet } from "./index.js";
import type { LocalChain } from "./local-chain.js";

/** The content of dev.json. People script against these names. */
interface DevFile {
  facilitatorUrl: string;
  adminToken?: string;
  networks: Record<string, Pick<LocalChain, "rpcUrl" | "asset" | "payTo" | "buyerPrivateKey">>;
}

export function describeDev({ config, chains }: Devnet, facilitatorUrl: string): DevFile {
  const networks = [...chains].map(([id, { rpcUrl, asset, payTo, buyerPrivateKey }]) => [
    id,
    { rpcUrl, asset, payTo, buyerPrivateKey },
  ]);
  return { facilitatorUrl, adminToken: config.adminToken, networks: Object.fromEntries(networks) };
}

export function banner(
  { facilitatorUrl, adminToken, networks }: DevFile,
  path: string,
  sampleLink?: string,
): string {
  const all = Object.entries(networks);
  return [
    "",
    `tollkeeper is ready at ${facilitatorUrl}`,
    "",
    ...all.flatMap(([id, { rpcUrl, asset }]) => [`  ${id}`, `    RPC   ${rpcUrl}`, `    USDC  ${asset}`]),
    "",
    `Console: ${facilitatorUrl}/console#token=${adminToken}`,
    ...(sampleLink ? [`Sample link: ${sampleLink}`] : []),
    "",
    "In your seller:",
    "",
    `  const facilitator = new HTTPFacilitatorClient({ url: "${facilitatorUrl}" });`,
    "  const accepts = [",
    ...all.map(
      ([id, { payTo }]) => `    { scheme: "exact", price: "$0.01", network: "${id}", payTo: "${payTo}" },`,
    ),
    "  ];",
    "",
    "To use an address of your own, as a buyer or as payTo on Solana: tollkeeper fund ADDRESS",
    "The EVM chain also takes Permit2, upto and batch-settlement, on stand-ins for x402's contracts.",
    `The keys of funded buyers are in ${path}. Ctrl-C stops everything.`,
    "",
  ].join("\n");
}
