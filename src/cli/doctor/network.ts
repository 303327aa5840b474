import { isBase58Of32Bytes } from "../../config/addresses.js";
import type { Config } from "../../config/config.js";
import { formatAmount } from "../../config/currency.js";
import { networkVariables } from "../../config/reader.js";
import type { Chain } from "../../protocol/chain.js";
import { SetupError, Unavailable } from "../../protocol/errors.js";
import type { Network } from "../../protocol/network.js";
import { createEndpoint, EndpointFault } from "../../rpc/endpoint.js";
import { lackOf } from "../../settlement/top-ups.js";
import { inspectChain } from "../inspect.js";
import { findGaps, type Gap, gapFindings } from "./calls.js";
import { type Finding, fail, ok, warn } from "./finding.js";

const FEW_PAYMENTS = 100;
const FAULTS: Record<EndpointFault["kind"], string> = {
  connection: "cannot be reached. Check its host and port",
  timeout: "does not answer in time. Check the URL, or raise RPC_TIMEOUT_MS",
  rate_limited: "is over its rate limit. Use a plan or provider that allows more",
  out_of_quota: "is out of quota. Raise its plan, or wait for the quota to renew",
  bad_reply: "does not answer in JSON-RPC. Check its path and its API key",
};
/** A chain needs a wallet to be probed. These stand in while the real ones are misconfigured. */
const STAND_INS = { evm: `0x${"0".repeat(40)}`, solana: "1".repeat(32) };

async function askIdentity(family: Network["family"], url: string, timeoutMs: number): Promise<unknown> {
  const endpoint = createEndpoint(url, timeoutMs);
  try {
    return await endpoint.call(family === "evm" ? "eth_chainId" : "getGenesisHash", []);
  } finally {
    await endpoint.close();
  }
}

/** Says so if the URL is an RPC of the other family, and where it belongs if its network is served. */
async function diagnoseSwap(
  { family, name }: Network,
  url: string,
  config: Config,
): Promise<string | undefined> {
  const isEvm = family === "evm";
  const identity = await askIdentity(isEvm ? "solana" : "evm", url, config.rpcTimeoutMs).catch(
    () => undefined,
  );
  if (
    typeof identity !== "string" ||
    !(isEvm ? isBase58Of32Bytes(identity) : /^0x[0-9a-f]+$/i.test(identity))
  )
    return undefined;
  const owner = config.networks.find((other) =>
    other.family === "evm" ? other.chainId === Number(identity) : other.genesisHash === identity,
  );
  const [is, needs] = isEvm ? ["a Solana", "an EVM"] : ["an EVM", "a Solana"];
  const move = owner
    ? `. This one belongs in ${networkVariables("RPC_URL", [owner.name])[0]}: are the two swapped?`
    : "";
  return `is ${is} RPC, but ${name} needs ${needs} one${move || "."}`;
}

/** A probe says only that an RPC is unavailable. One plain call tells why, or gives nothing if the URL answers. */
async function diagnose(network: Network, url: string, config: Config): Promise<string | undefined> {
  try {
    await askIdentity(network.family, url, config.rpcTimeoutMs);
    return undefined;
  } catch (error) {
    const kind = error instanceof EndpointFault ? error.kind : undefined;
    const swap = !kind || kind === "bad_reply" ? await diagnoseSwap(network, url, config) : undefined;
    return swap ?? `${kind ? FAULTS[kind] : "refuses the call. Check its API key and its chain"}.`;
  }
}

async function probe(network: Network, config: Config): Promise<Chain | SetupError | Unavailable> {
  return inspectChain(network, config).catch((error) => {
    if (error instanceof SetupError || error instanceof Unavailable) return error;
    throw error;
  });
}

function balanceFindings(chain: Chain, config: Config, toppedUp = 0n): Finding[] {
  const { network, treasury } = chain;
  const format = (amount: bigint): string => formatAmount(amount, network.currency);
  const rule = config.treasuries[network.id]?.rule;

  function topUpComes(balance: bigint): boolean {
    const lack = rule ? lackOf(balance, rule) : 0n;
    return lack > 0n && lack < (treasury?.balance() ?? 0n) && toppedUp + lack <= (rule?.dailyCap ?? 0n);
  }

  const findings = chain.wallets().map(({ address, retired, balance, paymentsLeft }) => {
    const holds = `${chain.display(address)} holds ${format(balance)}, for about ${paymentsLeft} payments.`;
    if (retired) return ok(`${holds} It is retired: "tollkeeper wallets" shows when it can go.`);
    if (paymentsLeft >= FEW_PAYMENTS) return ok(holds);
    if (topUpComes(balance)) return ok(`${holds} A running node tops it up.`);
    return (paymentsLeft > 0 ? warn : fail)(
      `${holds} Send it ${network.currency.symbol} on ${network.name}.`,
    );
  });
  if (!treasury) return findings;

  const holds = `The treasury ${chain.display(treasury.address)} holds ${format(treasury.balance())}`;
  if (!rule) return [...findings, ok(`${holds}. Top-ups are off on this network.`)];
  const today = `${holds}, and has given ${format(toppedUp)} of today's ${format(rule.dailyCap)}.`;
  if (treasury.balance() <= rule.target)
    return [...findings, warn(`${today} Fund it: it cannot fill an empty wallet.`)];
  if (toppedUp + rule.target / 2n < rule.dailyCap) return [...findings, ok(today)];
  return [...findings, warn(`${today} No top-up fits before 00:00 UTC, unless you raise the cap.`)];
}

interface UrlReport {
  label: string;
  finding: Finding;
  chain?: Chain;
  /** Nothing, if the URL did not get as far as its calls being tried. */
  gaps?: Gap[];
}

async function checkUrl(network: Network, config: Config, index: number): Promise<UrlReport> {
  const [variable = ""] = networkVariables("RPC_URL", [network.name]);
  const label = network.rpcUrls.length > 1 ? `URL ${index + 1} of ${variable}` : variable;
  const url = network.rpcUrls[index] as string;
  const alone = { ...network, rpcUrls: [url], assets: [] };
  const chain = await probe(alone, config);
  if (chain instanceof SetupError) return { label, finding: fail(chain.message.replace(variable, label)) };
  if (!(chain instanceof Unavailable))
    return {
      label,
      finding: ok(`${label} serves ${network.id}.`),
      chain,
      gaps: await findGaps(alone, config),
    };
  if (chain.reason === "wallet_unavailable") return { label, finding: fail(chain.message) };
  const problem = await diagnose(network, url, config);
  if (problem) return { label, finding: fail(`${label} ${problem}`) };
  const finding = fail(
    `${label} answers, but not every call that the node needs to start. Use a full node, or another provider.`,
  );
  return { label, finding, gaps: await findGaps(alone, config) };
}

/** Each URL and each token is probed by itself, so that one bad one hides no other. */
export async function checkNetwork(network: Network, given: Config, toppedUp?: bigint): Promise<Finding[]> {
  const { family, rpcUrls, assets } = network;
  const hasWallets = given.wallets[family].some(({ retired }) => !retired);
  const standIn = { ...given.wallets, [family]: [{ address: STAND_INS[family], retired: false }] };
  const config = hasWallets ? given : { ...given, wallets: standIn };

  const results = await Promise.all(rpcUrls.map((_, index) => checkUrl(network, config, index)));
  const allGaps = results.flatMap(({ gaps }) => (gaps ? [gaps] : []));
  const findings = results.flatMap(({ label, finding, gaps }) => [
    finding,
    ...(gaps ? gapFindings(label, gaps, allGaps) : []),
  ]);
  const chain = results.find((result) => result.chain)?.chain;
  if (!chain) return [...findings, warn("Tokens and balances are not checked without an RPC.")];

  for (const asset of assets) {
    const result = await probe({ ...chain.network, assets: [asset] } as Network, config);
    findings.push(
      result instanceof Error ? fail(result.message) : ok(`${asset.symbol} agrees with its chain file.`),
    );
  }
  return hasWallets ? [...findings, ...balanceFindings(chain, config, toppedUp)] : findings;
}
