import { createPublicKey, type KeyObject, randomBytes, sign } from "node:crypto";
import { createTransferCheckedInstruction } from "@solana/spl-token";
import {
  type AddressLookupTableAccount,
  ComputeBudgetProgram,
  PublicKey,
  TransactionInstruction,
  TransactionMessage,
  VersionedTransaction,
} from "@solana/web3.js";
import bs58 from "bs58";
import { DEVNET_USDC } from "../../../src/devnet/solana/usdc.js";
import { ed25519Key } from "../../../src/signers/local.js";
import { programs, tokenAccountOf } from "../../../src/solana/address.js";
import { envelope } from "../envelope.js";
import type { Json } from "../http.js";

export const SOLANA_NETWORK = "solana:EtWTRABZaYq6iMfeYKouRu166VU2xqa1";

export interface SolanaAccount {
  address: string;
  /** 64 bytes in base58, as wallets export it. */
  privateKey: string;
  key: KeyObject;
}

export interface Token {
  mint: string;
  program: string;
}

export const USDC: Token = { mint: DEVNET_USDC, program: programs.token };

/** What the official client puts in a payment, in its order. */
type Parts = Record<"limit" | "price" | "transfer" | "memo", TransactionInstruction>;

export interface SolanaPaymentOptions {
  feePayer: string;
  blockhash: string;
  /** Both asked for and signed. */
  payTo: string;
  /** Both asked for and signed. Default: one cent. */
  amount?: bigint;
  /** Both asked for and signed. Default: USDC. */
  token?: Token;
  /** Both asked for and signed. By default the buyer signs a random one. */
  memo?: string;
  /** Of x402. Default: 2. */
  version?: 1 | 2;
  /** Whose token account pays, when the buyer is only its delegate. */
  owner?: string;
  legacy?: boolean;
  tables?: AddressLookupTableAccount[];
  /** Changes what the buyer signs, and not what the seller asks for. */
  instructions?: (parts: Parts) => TransactionInstruction[];
  /** Signers beside the buyer. */
  signers?: SolanaAccount[];
  /** Changes what the seller asks for, and not what the buyer signs. */
  requirements?: Record<string, unknown>;
}

interface SolanaPayment {
  /** For POST /verify and POST /settle. */
  body: Json;
  /** With the fee payer's signature blank. */
  transaction: VersionedTransaction;
}

export function newSolanaAccount(): SolanaAccount {
  const seed = randomBytes(32);
  const key = ed25519Key(seed);
  const point = createPublicKey(key).export({ format: "der", type: "spki" }).subarray(-32);
  return { address: bs58.encode(point), privateKey: bs58.encode(Buffer.concat([seed, point])), key };
}

export const newSolanaAddress = () => bs58.encode(randomBytes(32));

export const tokenAccount = (owner: string, token = USDC) => tokenAccountOf(owner, token.mint, token.program);

/** `accounts` are neither signers nor writable. */
export function instruction(program: string, data: Buffer | string, accounts: string[] = []) {
  return new TransactionInstruction({
    programId: new PublicKey(program),
    keys: accounts.map((address) => ({ pubkey: new PublicKey(address), isSigner: false, isWritable: false })),
    data: Buffer.from(data),
  });
}

export function transferChecked(from: string, to: string, amount: bigint, token = USDC, authority = from) {
  return createTransferCheckedInstruction(
    new PublicKey(tokenAccount(from, token)),
    new PublicKey(token.mint),
    new PublicKey(tokenAccount(to, token)),
    new PublicKey(authority),
    amount,
    6,
    [],
    new PublicKey(token.program),
  );
}

/** Gives a copy with the signatures of those accounts that the message names as signers. */
export function signedBy({ message, signatures }: VersionedTransaction, accounts: SolanaAccount[]) {
  const bytes = message.serialize();
  const filled = signatures.map((signature, index) => {
    const signer = message.staticAccountKeys[index]?.toBase58();
    const account = accounts.find(({ address }) => address === signer);
    return account ? sign(null, bytes, account.key) : signature;
  });
  return new VersionedTransaction(message, filled);
}

/** The hash that a payment has on chain, once `wallet` has signed it as the fee payer. */
export function hashOf({ transaction }: SolanaPayment, wallet: SolanaAccount) {
  return bs58.encode(sign(null, transaction.message.serialize(), wallet.key));
}

/** The same request, with other bytes for its transaction. */
export function withTransaction(body: Json, transaction: unknown): Json {
  const copy = structuredClone(body);
  copy.paymentPayload.payload.transaction =
    transaction instanceof Uint8Array ? Buffer.from(transaction).toString("base64") : transaction;
  return copy;
}

/** Signs a transfer as the official client does, and wraps it as a seller would. It makes no RPC call. */
export function signSolanaPayment(buyer: SolanaAccount, options: SolanaPaymentOptions): SolanaPayment {
  const { feePayer, payTo, memo, amount = 10_000n, token = USDC, version = 2 } = options;
  const parts: Parts = {
    limit: ComputeBudgetProgram.setComputeUnitLimit({ units: 20_000 }),
    price: ComputeBudgetProgram.setComputeUnitPrice({ microLamports: 1 }),
    transfer: transferChecked(options.owner ?? buyer.address, payTo, amount, token, buyer.address),
    memo: instruction(programs.memo, memo ?? randomBytes(16).toString("hex")),
  };
  const draft = new TransactionMessage({
    payerKey: new PublicKey(feePayer),
    recentBlockhash: options.blockhash,
    instructions: (options.instructions ?? Object.values)(parts),
  });
  const message = options.legacy ? draft.compileToLegacyMessage() : draft.compileToV0Message(options.tables);
  const transaction = signedBy(new VersionedTransaction(message), [buyer, ...(options.signers ?? [])]);

  const payload = { transaction: Buffer.from(transaction.serialize()).toString("base64") };
  const extra = memo === undefined ? { feePayer } : { feePayer, memo };
  const body = envelope(payload, {
    version,
    network: { name: "solana-devnet", id: SOLANA_NETWORK },
    amount,
    terms: { scheme: "exact", asset: token.mint, payTo, maxTimeoutSeconds: 60, extra },
    overrides: options.requirements,
  });
  return { body, transaction };
}

/** The options for a usual payment with more instructions at its end. */
export const adding = (...more: TransactionInstruction[]): Partial<SolanaPaymentOptions> => ({
  instructions: (parts) => [...Object.values(parts), ...more],
});
