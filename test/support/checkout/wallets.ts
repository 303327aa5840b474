// Browser wallets with real keys. injected.js is their side in the page.
import assert from "node:assert/strict";
import { sign } from "node:crypto";
import { readFile } from "node:fs/promises";
import { type TransactionInstruction, TransactionMessage, VersionedTransaction } from "@solana/web3.js";
import bs58 from "bs58";
import type { BrowserContext } from "playwright-core";
import { hashMessage, hashTypedData } from "viem";
import { CHAIN_ID } from "../../../src/devnet/evm/index.js";
import { type EvmAccount, signHash } from "../evm/payment.js";
import type { Json } from "../http.js";
import { type SolanaAccount, signedBy } from "../solana/payment.js";

export interface TestWallet {
  /** What the page's side needs. */
  info: { name: string; family: string; icon: string; chains?: string[]; announces?: boolean };
  methods: Record<string, (...params: Json[]) => unknown>;
  /** Requests to sign, whatever came of them. */
  prompts: number;
  /** The user, at a request to sign: it may wait, or throw. */
  onPrompt?: () => unknown;
}

/** EIP-1193's code. Wallet Standard has none, so there only the message tells. */
export const REJECTION = { code: 4001, message: "User rejected the request." };

function iconOf(colour: string) {
  const shapes = `<rect width="96" height="96" fill="${colour}"/><path d="M26 32h44v34H26zM56 49h14" fill="none" stroke="#fff" stroke-width="6" stroke-linejoin="round"/>`;
  return `data:image/svg+xml;base64,${btoa(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 96 96">${shapes}</svg>`)}`;
}

async function prompt(wallet: TestWallet) {
  wallet.prompts++;
  await wallet.onPrompt?.();
}

/** Like MetaMask, it gives its address in lower case, and signs only for the chain that it is on. */
export function evmWallet(
  account: EvmAccount,
  {
    name = "Copper",
    chainId = CHAIN_ID as number,
    knownChains = [CHAIN_ID as number],
    announces = true,
  } = {},
): TestWallet {
  const address = account.address.toLowerCase();
  const wallet: TestWallet = {
    info: { name, family: "evm", icon: iconOf("#e07b39"), announces },
    prompts: 0,
    methods: {
      eth_requestAccounts: () => [address],
      eth_chainId: () => `0x${chainId.toString(16)}`,
      wallet_switchEthereumChain({ chainId: wanted }) {
        assert.match(wanted, /^0x[1-9a-f][\da-f]*$/);
        // As MetaMask's phone app words it.
        const unknown = {
          code: -32603,
          message: "Unrecognized chain ID",
          data: { originalError: { code: 4902 } },
        };
        if (!knownChains.includes(Number(wanted))) throw unknown;
        chainId = Number(wanted);
        return null;
      },
      async eth_signTypedData_v4(signer, json) {
        const typedData = JSON.parse(json);
        assert.equal(signer.toLowerCase(), address);
        assert.equal(Number(typedData.domain.chainId), chainId);
        await prompt(wallet);
        // viem would infer a missing `EIP712Domain`, where a wallet takes it to be empty.
        return signHash(
          account,
          hashTypedData({ ...typedData, types: { EIP712Domain: [], ...typedData.types } }),
        );
      },
      async personal_sign(raw, signer) {
        assert.equal(signer.toLowerCase(), address);
        await prompt(wallet);
        return signHash(account, hashMessage({ raw }));
      },
    },
  };
  return wallet;
}

/** `adds` are appended before it signs, as Phantom and Solflare do with their Lighthouse assertions. */
export function solanaWallet(
  account: SolanaAccount,
  {
    name = "Violet",
    chains = ["solana:mainnet", "solana:devnet"],
    adds = [] as TransactionInstruction[],
  } = {},
): TestWallet {
  const wallet: TestWallet = {
    info: { name, family: "solana", icon: iconOf("#7c5ce0"), chains },
    prompts: 0,
    methods: {
      connect: () => ({ address: account.address, publicKey: [...bs58.decode(account.address)] }),
      async signTransaction(bytes) {
        let transaction = VersionedTransaction.deserialize(Uint8Array.from(bytes));
        await prompt(wallet);
        if (adds.length > 0) {
          const message = TransactionMessage.decompile(transaction.message);
          message.instructions.push(...adds);
          transaction = new VersionedTransaction(message.compileToV0Message());
        }
        return [...signedBy(transaction, [account]).serialize()];
      },
      async signMessage(bytes) {
        await prompt(wallet);
        return [...sign(null, Uint8Array.from(bytes), account.key)];
      },
    },
  };
  return wallet;
}

/** The script that makes a wallet appear in a page. */
export const injection = ({ info }: TestWallet) => `injectWallet(${JSON.stringify(info)})`;

/** Puts `wallets` in every page of the context. Those in `late` are reachable, but wait for their `injection`. */
export async function installWallets(
  context: BrowserContext,
  wallets: TestWallet[],
  late: TestWallet[] = [],
) {
  await context.exposeFunction("askWallet", async (name: string, method: string, params: Json[]) => {
    const answer = [...wallets, ...late].find(({ info }) => info.name === name)?.methods[method];
    if (!answer) return { error: { code: 4200, message: `${method} is not supported.` } };
    try {
      return { result: await answer(...params) };
    } catch ({ code, message, data }) {
      return { error: { code, message, data } };
    }
  });
  const script = await readFile(new URL("injected.js", import.meta.url), "utf8");
  await context.addInitScript([script, ...wallets.map(injection)].join(";\n"));
}
