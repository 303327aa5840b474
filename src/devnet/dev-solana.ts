import { Connection, Keypair, type PublicKey } from "@solana/web3.js";
import bs58 from "bs58";
import { SetupError } from "../protocol/errors.js";
import { BUYER_BALANCE, type LocalChain, type LocalChainOptions } from "./local-chain.js";
import type { Secrets } from "./secrets.js";
import { provisionSolana, startSolanaDevnet } from "./solana/index.js";

const SLOT_MS = 400;

const publicKeyOf = (secret: Buffer): PublicKey => Keypair.fromSeed(secret).publicKey;
const addressOf = (secret: Buffer): string => publicKeyOf(secret).toBase58();
const privateKeyOf = (secret: Buffer): string => bs58.encode(Keypair.fromSeed(secret).secretKey);

export function solanaWalletKey(secrets: Secrets): string {
  return privateKeyOf(secrets("solana wallet"));
}

export async function prepareSolana(options: LocalChainOptions): Promise<LocalChain> {
  const { secrets, markers } = options;
  const rpcUrl = options.rpcUrl ? await adopt(options.rpcUrl) : await start(options);
  const connection = new Connection(rpcUrl, "confirmed");
  const known = markers.last && (await connection.getBalance(publicKeyOf(markers.last))) > 0;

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

async function start({ onStop }: LocalChainOptions): Promise<string> {
  const devnet = await startSolanaDevnet({ slotMs: SLOT_MS });
  onStop(devnet.close);
  return devnet.rpcUrl;
}

async function adopt(rpcUrl: string): Promise<string> {
  const impatient: typeof fetch = (url, init) => fetch(url, { ...init, signal: AbortSignal.timeout(5000) });
  await new Connection(rpcUrl, { fetch: impatient }).getGenesisHash().catch(() => {
    throw new SetupError(
      "--solana-rpc: no Solana validator answers there. Start one, or leave the option out.",
    );
  });
  return rpcUrl;
}
