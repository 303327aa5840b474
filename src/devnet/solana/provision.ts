// Funds fee payers, buyers and recipients on a local Solana chain.
import { setTimeout as sleep } from "node:timers/promises";
import {
  createAssociatedTokenAccountIdempotentInstruction,
  createInitializeMint2Instruction,
  createMintToInstruction,
  getAssociatedTokenAddressSync,
  MINT_SIZE,
  TOKEN_PROGRAM_ID,
  unpackAccount,
  unpackMint,
} from "@solana/spl-token";
import {
  type AccountInfo,
  Connection,
  type Keypair,
  LAMPORTS_PER_SOL,
  PublicKey,
  SystemProgram,
  type TransactionInstruction,
  TransactionMessage,
  VersionedTransaction,
} from "@solana/web3.js";
import { chunks } from "../../async/chunks.js";
import { quoted, SetupError } from "../../protocol/errors.js";
import { DEVNET_USDC, openKeypair, USDC_DECIMALS } from "./usdc.js";

interface Parties {
  feePayers: string[];
  buyers: string[];
  recipients: string[];
  /** What each buyer holds afterwards, at least, in atomic units. 1,000 USDC by default. */
  amount?: bigint;
  /** Each buyer gets all of `amount`, on top of what it holds. */
  adds?: boolean;
}

const SOL_BALANCE = 100 * LAMPORTS_PER_SOL;
/** As many as fit in 1232 bytes when each needs both an account and tokens. */
const OWNERS_PER_TRANSACTION = 10;
const CONFIRM_TIMEOUT_MS = 60_000;
const POLL_MS = 25;

/**
 * Tops fee payers up to 100 SOL and buyers up to `amount`, and opens the recipients' token accounts.
 * Resolves once all of it is confirmed. Works on any chain that grants airdrops.
 */
export async function provisionSolana(
  rpcUrl: string,
  { feePayers, buyers, recipients, amount = 1_000_000_000n, adds }: Parties,
): Promise<{ asset: string }> {
  const connection = new Connection(rpcUrl, "confirmed");
  const authority = openKeypair("mint authority");
  const payer = authority.publicKey;
  const owners = publicKeys([...buyers, ...recipients]);

  await topUpSol(connection, publicKeys([payer.toBase58(), ...feePayers]));
  const mint = await findOrCreateMint(connection, authority);

  const funded = new Set(buyers);
  const holders = owners.map((owner) => ({
    owner,
    address: getAssociatedTokenAddressSync(mint, owner, true),
  }));
  const accounts = await readAccounts(
    connection,
    holders.map(({ address }) => address),
  );
  const steps = holders.map(({ owner, address }, index) => {
    const account = accounts[index];
    const held = account?.owner.equals(TOKEN_PROGRAM_ID) ? unpackAccount(address, account).amount : undefined;
    const counted = adds ? 0n : (held ?? 0n);
    const missing = funded.has(owner.toBase58()) ? amount - counted : 0n;
    const step: TransactionInstruction[] = [];
    if (held === undefined) {
      step.push(createAssociatedTokenAccountIdempotentInstruction(payer, address, owner, mint));
    }
    if (missing > 0n) step.push(createMintToInstruction(mint, address, payer, missing));
    return step;
  });
  const needed = steps.filter((step) => step.length > 0);
  const transactions = chunks(needed, OWNERS_PER_TRANSACTION).map((group) => group.flat());
  await execute(connection, transactions, [authority]);
  return { asset: mint.toBase58() };
}

function publicKeys(addresses: string[]): PublicKey[] {
  return [...new Set(addresses)].map((address) => {
    try {
      return new PublicKey(address);
    } catch {
      throw new SetupError(`${quoted(address)} is not a Solana address: expected 32 bytes in base58.`);
    }
  });
}

async function readAccounts(
  connection: Connection,
  keys: PublicKey[],
): Promise<(AccountInfo<Buffer> | null)[]> {
  const pages = await Promise.all(chunks(keys, 100).map((page) => connection.getMultipleAccountsInfo(page)));
  return pages.flat();
}

async function topUpSol(connection: Connection, wallets: PublicKey[]): Promise<void> {
  const accounts = await readAccounts(connection, wallets);
  const airdrops = wallets.flatMap((wallet, index) => {
    const lamports = accounts[index]?.lamports ?? 0;
    // A wallet that has only paid some fees is left alone, so that a second run sends nothing.
    return lamports < SOL_BALANCE / 2 ? [connection.requestAirdrop(wallet, SOL_BALANCE - lamports)] : [];
  });
  await confirm(connection, await Promise.all(airdrops));
}

/** Only our own chain lets us mint at the devnet address. Elsewhere a mint at a fixed address stands in. */
async function findOrCreateMint(connection: Connection, authority: Keypair): Promise<PublicKey> {
  const usdc = new PublicKey(DEVNET_USDC);
  const standIn = openKeypair("mint");
  const payer = authority.publicKey;
  const [usdcAccount, standInAccount] = await readAccounts(connection, [usdc, standIn.publicKey]);
  if (usdcAccount && unpackMint(usdc, usdcAccount).mintAuthority?.equals(payer)) return usdc;
  if (!standInAccount) {
    const create = SystemProgram.createAccount({
      fromPubkey: payer,
      newAccountPubkey: standIn.publicKey,
      lamports: await connection.getMinimumBalanceForRentExemption(MINT_SIZE),
      space: MINT_SIZE,
      programId: TOKEN_PROGRAM_ID,
    });
    const initialize = createInitializeMint2Instruction(standIn.publicKey, USDC_DECIMALS, payer, payer);
    await execute(connection, [[create, initialize]], [authority, standIn]);
  }
  return standIn.publicKey;
}

async function execute(
  connection: Connection,
  transactions: TransactionInstruction[][],
  signers: [payer: Keypair, ...others: Keypair[]],
): Promise<void> {
  const signatures: string[] = [];
  for (const instructions of transactions) {
    const { blockhash: recentBlockhash } = await connection.getLatestBlockhash();
    const message = new TransactionMessage({ payerKey: signers[0].publicKey, recentBlockhash, instructions });
    const transaction = new VersionedTransaction(message.compileToV0Message());
    transaction.sign(signers);
    signatures.push(await connection.sendTransaction(transaction));
  }
  await confirm(connection, signatures);
}

/** Polls, because the `confirmTransaction` of web3.js needs a WebSocket. */
async function confirm(connection: Connection, signatures: string[]): Promise<void> {
  const deadline = Date.now() + CONFIRM_TIMEOUT_MS;
  for (const page of chunks(signatures, 256)) {
    for (;;) {
      const { value } = await connection.getSignatureStatuses(page, { searchTransactionHistory: true });
      const error = value.find((status) => status?.err)?.err;
      if (error) throw new Error(`A Solana funding transaction failed: ${JSON.stringify(error)}`);
      if (value.every((status) => status && status.confirmationStatus !== "processed")) break;
      if (Date.now() > deadline) {
        throw new Error("Solana funding was not confirmed within a minute. Is the chain producing blocks?");
      }
      await sleep(POLL_MS);
    }
  }
}
