import { type Address, erc20Abi, parseEther, toHex } from "viem";
import { privateKeyToAddress } from "viem/accounts";
import { SetupError } from "../protocol/errors.js";
import {
  CHAIN_ID,
  createAnvilClient,
  fundWithEth,
  mintUsdc,
  provisionEvm,
  startAnvil,
  USDC,
} from "./evm/index.js";
import { BUYER_BALANCE, type LocalChain, type LocalChainOptions } from "./local-chain.js";
import type { Secrets } from "./secrets.js";

const ANVIL_DEFAULT_CHAIN_ID = 31337;
const IDLE_BLOCK_MS = 2000;

const addressOf = (secret: Buffer): Address => privateKeyToAddress(toHex(secret));

export function evmWalletKey(secrets: Secrets): string {
  return toHex(secrets("evm wallet"));
}

export async function prepareEvm(options: LocalChainOptions): Promise<LocalChain> {
  const { secrets, markers } = options;
  const rpcUrl = options.rpcUrl ? await adopt(options.rpcUrl) : await start(options);
  const client = createAnvilClient(rpcUrl);
  const known = markers.last && (await client.getBalance({ address: addressOf(markers.last) })) > 0n;

  await provisionEvm(rpcUrl);
  await fundWithEth(rpcUrl, [secrets("evm wallet"), markers.next].map(addressOf), parseEther("100"));
  const buyer = addressOf(secrets("evm buyer"));
  const held = await client.readContract({
    address: USDC,
    abi: erc20Abi,
    functionName: "balanceOf",
    args: [buyer],
  });
  if (held < BUYER_BALANCE) await mintUsdc(rpcUrl, [buyer], BUYER_BALANCE - held);

  return {
    rpcUrl,
    asset: USDC,
    payTo: addressOf(secrets("evm seller")),
    buyerPrivateKey: toHex(secrets("evm buyer")),
    blockTimeMs: 200,
    fresh: !known,
  };
}

async function start({ onStop }: LocalChainOptions): Promise<string> {
  const anvil = await startAnvil();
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
