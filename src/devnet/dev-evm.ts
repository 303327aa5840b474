import { PERMIT2_ADDRESS } from "@x402/evm";
import { type Address, encodeFunctionData, erc20Abi, maxUint256, parseEther, toHex } from "viem";
import { privateKeyToAddress } from "viem/accounts";
import { SetupError } from "../protocol/errors.js";
import {
  type AnvilClient,
  CHAIN_ID,
  createAnvilClient,
  fundWithEth,
  mintUsdc,
  provisionChannels,
  provisionEvm,
  provisionPermit2,
  sendAs,
  startAnvil,
  USDC,
} from "./evm/index.js";
import { BUYER_BALANCE, type LocalChain, type LocalChainOptions } from "./local-chain.js";
import { choosePort } from "./ports.js";
import type { Secrets } from "./secrets.js";

const ANVIL_DEFAULT_CHAIN_ID = 31337;
const IDLE_BLOCK_MS = 2000;

const addressOf = (secret: Buffer): Address => privateKeyToAddress(toHex(secret));

export function evmWalletKey(secrets: Secrets): string {
  return toHex(secrets("evm wallet"));
}

export function channelAuthorizerKey(secrets: Secrets): string {
  return toHex(secrets("channel authorizer"));
}

export async function isMarkedEvm(rpcUrl: string, marker: Buffer): Promise<boolean> {
  return (await createAnvilClient(rpcUrl).getBalance({ address: addressOf(marker) })) > 0n;
}

const usdcOf = (client: AnvilClient, owner: Address): Promise<bigint> =>
  client.readContract({ address: USDC, abi: erc20Abi, functionName: "balanceOf", args: [owner] });

/** Adds `amount` of USDC, and gives the new balance. */
export async function fundOnEvm(rpcUrl: string, address: string, amount: bigint): Promise<bigint> {
  const owner = address.toLowerCase() as Address;
  if (owner === USDC.toLowerCase())
    throw new SetupError("ADDRESS is USDC itself. Give a buyer's or a seller's.");
  await mintUsdc(rpcUrl, [owner], amount);
  return usdcOf(createAnvilClient(rpcUrl), owner);
}

export async function prepareEvm(options: LocalChainOptions): Promise<LocalChain> {
  const { secrets, markers } = options;
  const rpcUrl = options.rpcUrl ? await adopt(options.rpcUrl) : await start(options);
  const client = createAnvilClient(rpcUrl);
  const known = markers.last && (await isMarkedEvm(rpcUrl, markers.last));

  await Promise.all([provisionEvm(rpcUrl), provisionPermit2(client), provisionChannels(client)]);
  await fundWithEth(rpcUrl, [secrets("evm wallet"), markers.next].map(addressOf), parseEther("100"));
  const buyer = addressOf(secrets("evm buyer"));
  const held = await usdcOf(client, buyer);
  if (held < BUYER_BALANCE) await mintUsdc(rpcUrl, [buyer], BUYER_BALANCE - held);
  await approvePermit2(client, buyer);

  return {
    rpcUrl,
    asset: USDC,
    payTo: addressOf(secrets("evm seller")),
    buyerPrivateKey: toHex(secrets("evm buyer")),
    blockTimeMs: 200,
    fresh: !known,
  };
}

/** So that the buyer can also pay a seller who sponsors no permit. It leaves the buyer some ETH, too. */
async function approvePermit2(client: AnvilClient, buyer: Address): Promise<void> {
  const args = [PERMIT2_ADDRESS, maxUint256] as const;
  await sendAs(client, buyer, USDC, encodeFunctionData({ abi: erc20Abi, functionName: "approve", args }));
}

async function start({ onStop, secrets, nodePort }: LocalChainOptions): Promise<string> {
  const anvil = await startAnvil({ port: await choosePort("EVM", secrets, nodePort) });
  onStop(anvil.close);
  const client = createAnvilClient(anvil.rpcUrl);
  // Empty blocks keep the chain's clock and finality moving. Whoever turns automine off wants none.
  const mineIdleBlock = async (): Promise<void> => {
    if (await client.getAutomine()) await client.mine({ blocks: 1, interval: 0 });
  };
  // An Anvil that has died shows in /ready.
  const timer = setInterval(() => mineIdleBlock().catch(() => undefined), IDLE_BLOCK_MS);
  onStop(() => clearInterval(timer));
  return anvil.rpcUrl;
}

async function adopt(rpcUrl: string): Promise<string> {
  const client = createAnvilClient(rpcUrl);
  const [chainId] = await Promise.all([client.getChainId(), client.getAutomine()]).catch(() => {
    throw new SetupError("--evm-rpc: no Anvil answers there. Start one, or leave the option out.");
  });
  if (chainId === ANVIL_DEFAULT_CHAIN_ID) {
    await client.request<{ Parameters: [number]; ReturnType: null }>({
      method: "anvil_setChainId",
      params: [CHAIN_ID],
    });
    console.error(`The Anvil at --evm-rpc now has chain id ${CHAIN_ID}, as Base Sepolia does.`);
  } else if (chainId !== CHAIN_ID) {
    throw new SetupError(
      `--evm-rpc: that Anvil has chain id ${chainId}. Start it with --chain-id ${CHAIN_ID}.`,
    );
  }
  return rpcUrl;
}
