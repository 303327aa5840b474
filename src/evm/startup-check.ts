import { decodeAbiParameters } from "viem/utils";
import { quoted, SetupError } from "../protocol/errors.js";
import type { EvmAsset, EvmNetwork } from "../protocol/network.js";
import type { Identify } from "../rpc/client.js";
import type { Hex } from "./abi.js";
import { readContract } from "./calls.js";
import type { Context } from "./context.js";
import { checksummed, selector, tokenDomain } from "./crypto.js";
import { GAS_PRICE_ORACLE } from "./gas/rollup-fees.js";
import { MULTICALL3 } from "./multicall.js";
import { TRANSFER_METHODS } from "./schemes/index.js";

export function identifyBy({ name, chainId }: EvmNetwork): Identify {
  return async (endpoint, setting) => {
    const actual = BigInt(await endpoint.call<Hex>("eth_chainId", []));
    if (actual === BigInt(chainId)) return;
    throw new SetupError(
      `${setting} serves chain id ${actual}, but ${name} is ${chainId}. Point it at ${name}.`,
    );
  };
}

async function hasCode({ rpc }: Context, address: Hex): Promise<boolean> {
  return (await rpc.call<Hex>("eth_getCode", [address, "latest"])).length > 2;
}

async function checkAsset(context: Context, asset: EvmAsset): Promise<void> {
  const { rpc, network } = context;
  const mismatch = (problem: string): SetupError =>
    new SetupError(
      `${asset.symbol} at ${checksummed(asset.address)} on ${network.name} ${problem}. Correct the asset in its chain file, or check the RPC.`,
    );

  /** Undefined if the token has no such function. */
  function ask(signature: string): Promise<Hex | undefined> {
    return readContract(rpc, { to: asset.address, data: selector(signature) });
  }
  async function askText(signature: string): Promise<string | undefined> {
    const answer = await ask(signature);
    return answer && answer.length > 66 ? decodeAbiParameters([{ type: "string" }], answer)[0] : undefined;
  }

  const [exists, decimals, separator] = await Promise.all([
    hasCode(context, asset.address),
    ask("decimals()"),
    asset.domain && ask("DOMAIN_SEPARATOR()"),
  ]);
  if (!exists) throw mismatch("has no code");
  if (decimals && Number(decimals) !== asset.decimals) {
    throw mismatch(`has ${Number(decimals)} decimals, not ${asset.decimals}`);
  }
  if (!asset.domain || separator === tokenDomain(asset, network.chainId)) return;

  const [name, version] = await Promise.all([askText("name()"), askText("version()")]);
  if (!separator && name === asset.domain.name && (version ?? asset.domain.version) === asset.domain.version)
    return;
  const listed = `name ${quoted(asset.domain.name)} and version ${quoted(asset.domain.version)}`;
  throw mismatch(
    `does not have the EIP-712 domain with ${listed}: it reports ${quoted(name)} and ${quoted(version)}`,
  );
}

/** Checks the RPCs and assets against the chain file, and finds which optional contracts are deployed. */
export async function checkAtStartup(context: Context): Promise<void> {
  await context.rpc.identify();
  const optional = new Set([
    MULTICALL3,
    GAS_PRICE_ORACLE,
    ...TRANSFER_METHODS.flatMap(({ contracts }) => contracts),
  ]);
  await Promise.all([
    ...context.network.assets.map((asset) => checkAsset(context, asset)),
    ...[...optional].map(
      async (address) => (await hasCode(context, address)) && context.deployed.add(address),
    ),
    context.fees.market(),
  ]);
}
