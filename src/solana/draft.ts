// Drafts the transaction of an `exact` payment, for a browser wallet to sign.
import { randomBytes } from "node:crypto";
import { ComputeBudgetProgram, PublicKey, Transaction, TransactionInstruction } from "@solana/web3.js";
import { LRUCache } from "lru-cache";
import type { Chain } from "../protocol/chain.js";
import { Refusal } from "../protocol/errors.js";
import type { Asset } from "../protocol/network.js";
import { programs, tokenAccountOf } from "./address.js";
import type { Context } from "./context.js";
import { checkRecipient, checkSource } from "./schemes/exact/funds.js";
import { readTokenAccount, transferInstruction } from "./token.js";

/** A blockhash lives for about 30 s, and the buyer needs most of that to sign. */
const BLOCKHASH_CACHE_MS = 1000;
/** The transfer and the memo need 20,000. The rest is for the assertions that some wallets add when they sign. */
const COMPUTE_UNITS = 100_000;

export function createDraft({ network, cluster }: Context): Chain["draft"] {
  const blockhashes = new LRUCache<string, string>({
    max: 1,
    ttl: BLOCKHASH_CACHE_MS,
    fetchMethod: async () => (await cluster.latestBlockhash()).blockhash,
  });

  return async ({ payer, payTo, asset: mint, amount, feePayer }) => {
    if (!feePayer) return new Refusal("invalid_request", "A payment on Solana needs extra.feePayer.");
    const asset = network.assets.find(({ address }) => address === mint) as Asset;
    // Only the mint's account tells its program, so the token accounts of both are read with it.
    const candidates = [programs.token, programs.token2022].flatMap((program) =>
      [payer, payTo].map((owner) => tokenAccountOf(owner, mint, program)),
    );
    const view = await cluster.accounts([mint, ...candidates]);
    const program = view.get(mint)?.owner ?? programs.token;
    const source = tokenAccountOf(payer, mint, program);
    const destination = tokenAccountOf(payTo, mint, program);
    const refusal = checkRecipient(view, { asset, payTo, destination });
    if (refusal) return refusal;
    const balance = readTokenAccount(view.get(source))?.amount ?? 0n;
    if (balance < amount) return { kind: "underfunded", balance: String(balance) };
    const holding = checkSource(view, { asset, source, authority: payer, payTo, amount });
    if (holding instanceof Refusal) return holding;

    const key = (address: string): PublicKey => new PublicKey(address);
    // Every wallet signs legacy transactions. One that finds no compute budget may add its own, at our cost.
    const transaction = new Transaction({
      feePayer: key(feePayer),
      recentBlockhash: await blockhashes.forceFetch("latest"),
    }).add(
      ComputeBudgetProgram.setComputeUnitLimit({ units: COMPUTE_UNITS }),
      ComputeBudgetProgram.setComputeUnitPrice({ microLamports: 1 }),
      transferInstruction({ program, source, mint, destination, authority: payer, amount }, asset.decimals),
      // Without it, two purchases under one blockhash would be the same payment.
      new TransactionInstruction({
        programId: key(programs.memo),
        keys: [],
        data: Buffer.from(randomBytes(16).toString("hex")),
      }),
    );
    const bytes = transaction.serialize({ requireAllSignatures: false, verifySignatures: false });
    return { kind: "solana", transaction: bytes.toString("base64") };
  };
}
