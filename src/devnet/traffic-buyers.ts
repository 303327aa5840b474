import { randomBytes } from "node:crypto";
import { createTransferCheckedInstruction, getAssociatedTokenAddressSync } from "@solana/spl-token";
import {
  ComputeBudgetProgram,
  Connection,
  Keypair,
  PublicKey,
  TransactionInstruction,
  TransactionMessage,
  VersionedTransaction,
} from "@solana/web3.js";
import type { PaymentRequirements } from "@x402/core/types";
import { ExactEvmScheme } from "@x402/evm/exact/client";
import { type Address, erc20Abi, type LocalAccount, parseEther } from "viem";
import { generatePrivateKey, privateKeyToAccount } from "viem/accounts";
import { programs } from "../solana/address.js";
import { createAnvilClient, fundWithEth, mintUsdc, USDC } from "./evm/index.js";
import { BUYER_BALANCE, type LocalChain } from "./local-chain.js";
import { provisionSolana } from "./solana/index.js";
import { USDC_DECIMALS } from "./solana/usdc.js";

/** Gives the `payload` of a payment. */
type Buyer = (terms: PaymentRequirements) => Promise<unknown>;

/** Made-up accounts on one chain, so that the balances in dev.json stay the developer's own. */
export interface Crowd {
  buyers: Buyer[];
  /** Has no tokens. */
  pauper: Buyer;
  /** On EVM: a funded account that opens channels. */
  depositor?: LocalAccount;
  /** One for each seller. */
  recipients: string[];
  /** Tops up the buyers, and the node's wallets. */
  fund(): Promise<void>;
}

interface CrowdOptions {
  chain: LocalChain;
  wallets: string[];
  sellers: number;
}

const BUYERS = 8;
const WALLET_WEI = parseEther("100");

const some = <T>(length: number, make: () => T): T[] => Array.from({ length }, make);

export function evmCrowd({ chain: { rpcUrl }, wallets, sellers }: CrowdOptions): Crowd {
  const client = createAnvilClient(rpcUrl);
  const newAccount = (): ReturnType<typeof privateKeyToAccount> => privateKeyToAccount(generatePrivateKey());
  const accounts = some(BUYERS, newAccount);
  const buyerFor =
    (account: ReturnType<typeof newAccount>): Buyer =>
    async (terms) =>
      (await new ExactEvmScheme(account).createPaymentPayload(2, terms)).payload;

  return {
    buyers: accounts.map(buyerFor),
    pauper: buyerFor(newAccount()),
    depositor: accounts[0],
    recipients: some(sellers, () => newAccount().address),
    async fund() {
      const short: Address[] = [];
      for (const { address } of accounts) {
        const held = await client.readContract({
          address: USDC,
          abi: erc20Abi,
          functionName: "balanceOf",
          args: [address],
        });
        if (held < BUYER_BALANCE / 2n) short.push(address);
      }
      await mintUsdc(rpcUrl, short, BUYER_BALANCE);
      for (const address of wallets as Address[]) {
        if ((await client.getBalance({ address })) < WALLET_WEI / 2n)
          await fundWithEth(rpcUrl, [address], WALLET_WEI);
      }
    },
  };
}

export function solanaCrowd({ chain: { rpcUrl, asset }, wallets, sellers }: CrowdOptions): Crowd {
  const connection = new Connection(rpcUrl, "confirmed");
  const mint = new PublicKey(asset);
  const keypairs = some(BUYERS, Keypair.generate);
  const pauper = Keypair.generate();
  const addressOf = ({ publicKey }: Keypair): string => publicKey.toBase58();
  const recipients = some(sellers, Keypair.generate).map(addressOf);

  const buyerFor =
    (keypair: Keypair): Buyer =>
    async ({ payTo, amount, extra }) => {
      const from = getAssociatedTokenAddressSync(mint, keypair.publicKey);
      const to = getAssociatedTokenAddressSync(mint, new PublicKey(payTo));
      const memo = Buffer.from(randomBytes(16).toString("hex"));
      const message = new TransactionMessage({
        payerKey: new PublicKey(extra.feePayer as string),
        recentBlockhash: (await connection.getLatestBlockhash()).blockhash,
        instructions: [
          ComputeBudgetProgram.setComputeUnitLimit({ units: 40_000 }),
          ComputeBudgetProgram.setComputeUnitPrice({ microLamports: 1 }),
          createTransferCheckedInstruction(from, mint, to, keypair.publicKey, BigInt(amount), USDC_DECIMALS),
          new TransactionInstruction({ programId: new PublicKey(programs.memo), keys: [], data: memo }),
        ],
      });
      const transaction = new VersionedTransaction(message.compileToV0Message());
      transaction.sign([keypair]);
      return { transaction: Buffer.from(transaction.serialize()).toString("base64") };
    };

  return {
    buyers: keypairs.map(buyerFor),
    pauper: buyerFor(pauper),
    recipients,
    async fund() {
      await provisionSolana(rpcUrl, {
        feePayers: wallets,
        buyers: keypairs.map(addressOf),
        recipients: [...recipients, addressOf(pauper)],
        amount: BUYER_BALANCE,
      });
    },
  };
}
