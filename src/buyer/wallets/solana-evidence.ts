// Finds out whether a Solana payment landed. Its transaction's id is the fee payer's signature, which the buyer never
// sees, so the history of the buyer's token account is searched for the message that the buyer signed.
import { createHash } from "node:crypto";
import type { RpcUrl } from "../../rpc/client.js";
import type { Answer, Landed } from "../../solana/cluster.js";
import { readTokenAccount } from "../../solana/token.js";
import { parseTransaction } from "../../solana/transaction.js";
import type { Evidence, Trace } from "../store/purchases.js";

type SolanaTrace = Extract<Trace, { blockhash: string }>;

interface Entry {
  signature: string;
  slot: number;
  err: unknown;
  memo: string | null;
}

const PAGE_SIZE = 1000;
const MAX_PAGES = 20;

export const hashOf = (message: Buffer): string => createHash("sha256").update(message).digest("hex");

/** Zero if the account does not exist. */
export async function tokenBalance(
  url: Pick<RpcUrl, "call">,
  account: string,
  options: object,
): Promise<bigint> {
  const { value } = await url.call<Answer<{ owner: string; data: [string] } | null>>("getAccountInfo", [
    account,
    { encoding: "base64", ...options },
  ]);
  if (!value) return 0n;
  const data = Buffer.from(value.data[0], "base64");
  return readTokenAccount({ owner: value.owner, data, lamports: 0n })?.amount ?? 0n;
}

/** The account's transactions since the signing, and whether the list goes back to one from before it. */
async function historySince(
  url: RpcUrl,
  { source, slot }: SolanaTrace,
  atFinal: object,
): Promise<{ entries: Entry[]; reachesBack: boolean }> {
  const all: Entry[] = [];
  for (let pages = 0; pages < MAX_PAGES; pages++) {
    const options = { ...atFinal, limit: PAGE_SIZE, before: all.at(-1)?.signature };
    const page = await url.call<Entry[]>("getSignaturesForAddress", [source, options]);
    all.push(...page);
    if (page.length < PAGE_SIZE || page.some((entry) => entry.slot <= slot)) break;
  }
  const entries = all.filter((entry) => entry.slot > slot);
  return { entries, reachesBack: entries.length < all.length };
}

/** `final` is the URL's own finalized block. */
export async function solanaEvidence(
  url: RpcUrl,
  final: { absoluteSlot: number; blockHeight: number },
  trace: SolanaTrace,
): Promise<Evidence | undefined> {
  // A validator still takes a blockhash in the block after its last valid height, so that block must be final too.
  const hasExpired = final.blockHeight > trace.lastValidBlockHeight;
  if (!hasExpired) return undefined;
  const atFinal = { commitment: "finalized", minContextSlot: final.absoluteSlot };
  const { entries, reachesBack } = await historySince(url, trace, atFinal);

  // Oldest first, since the payment could only land in its first minute or two.
  for (const { signature, err, memo } of entries.toReversed()) {
    if (err || (memo && !memo.includes(trace.memo))) continue;
    const options = { commitment: "finalized", encoding: "base64", maxSupportedTransactionVersion: 0 };
    const landed = await url.call<Landed | null>("getTransaction", [signature, options]);
    if (!landed) return undefined;
    const transaction = parseTransaction(Buffer.from(landed.transaction[0], "base64"));
    if ("keys" in transaction && hashOf(transaction.message) === trace.messageHash)
      return { state: "settled", transaction: signature };
  }
  if (reachesBack) return { state: "expired" };

  // A node that has lost its history also gives an empty list, so the balance must bear that out.
  if (entries.length > 0) return undefined;
  const oldestSlot = await url.call<number>("getFirstAvailableBlock");
  const isUntouched = (await tokenBalance(url, trace.source, atFinal)) === BigInt(trace.balance);
  return oldestSlot <= trace.slot && isUntouched ? { state: "expired" } : undefined;
}
