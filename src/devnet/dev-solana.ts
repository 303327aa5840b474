import { getAssociatedTokenAddressSync } from "@solana/spl-token";
import { Connection, Keypair, PublicKey } from "@solana/web3.js";
import bs58 from "bs58";
import { SetupError } from "../protocol/errors.js";
import { BUYER_BALANCE, type LocalChain, type LocalChainOptions } from "./local-chain.js";
import { choosePort } from "./ports.js";
import type { Secrets } from "./secrets.js";
import { provisionSolana, startSolanaDevnet } from "./solana/index.js";

const SLOT_MS = 400;

const publicKeyOf = (secret: Buffer): PublicKey => Keypair.fromSeed(secret).publicKey;
const addressOf = (secret: Buffer): string => publicKeyOf(secret).toBase58();
const privateKeyOf = (secret: Buffer): string => bs58.encode(Keypair.fromSeed(secret).secretKey);

export function solanaWalletKey(secrets: Secrets): string {
  return privateKeyOf(secrets("solana wallet"));
}

function connectTo(rpcUrl: string): Connection {
  const withTimeout: typeof fetch = (url, init) => fetch(url, { ...init, signal: AbortSignal.timeout(5000) });
  return new Connection(rpcUrl, { commitment: "confirmed", fetch: withTimeout });
}

export async function isMarkedSolana(rpcUrl: string, marker: Buffer): Promise<boolean> {
  return (await connectTo(rpcUrl).getBalance(publicKeyOf(marker))) > 0;
}

/** Opens the address's token account, adds `amount` of USDC, and gives the new balance. */
export async function fundOnSolana(rpcUrl: string, address: string, amount: bigint): Promise<bigint> {
  const { asset } = await provisionSolana(rpcUrl, {
    feePayers: [],
    buyers: [address],
    recipients: [],
    amount,
    adds: true,
  });
  const account = getAssociatedTokenAddressSync(new PublicKey(asset), new PublicKey(address), true);
  return BigInt((await connectTo(rpcUrl).getTokenAccountBalance(account)).value.amount);
}

export async function prepareSolana(options: LocalChainOptions): Promise<LocalChain> {
  const { secrets, markers } = options;
  const rpcUrl = options.rpcUrl ? await adopt(options.rpcUrl) : await start(options);
  const known = markers.last && (await isMarkedSolana(rpcUrl, markers.last));

  const payTo = addressOf(secrets("solana seller"));
  const { asset } = await provisionSolana(rpcUrl, {
    feePayers: [secrets("solana wallet"), markers.next].map(addressOf),
    buyers: [addressOf(secrets("solana buyer"))],
    recipients: [payTo],
    amount: BUYER_BALANCE,
  });
  const buyerPrivateKey = privateKeyOf(secrets("solana buyer"));
  return { rpcUrl, asset, payTo, buyerPrivateKey, blockTimeMs: SLOT_MS, fresh: !known };
}

async function start({ onStop, secrets, nodePort }: LocalChainOptions): Promise<string> {
  const devnet = await startSolanaDevnet({
    slotMs: SLOT_MS,
    port: await choosePort("Solana", secrets, nodePort),
  });
  onStop(devnet.close);
  return devnet.rpcUrl;
}

async function adopt(rpcUrl: string): Promise<string> {
  await connectTo(rpcUrl)
    .getGenesisHash()
    .catch(() => {
      throw new SetupError(
        "--solana-rpc: no Solana validator answers there. Start one, or leave the option out.",
      );
    });
  return rpcUrl;
}
