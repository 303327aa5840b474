// Signs a plain transfer of SOL from one of the node's keys.
import { ComputeBudgetProgram, PublicKey, SystemProgram, Transaction } from "@solana/web3.js";
import type { NewTransaction } from "../../protocol/book.js";
import { Unavailable } from "../../protocol/errors.js";
import type { Context, Detail } from "../context.js";
import { LAMPORTS_PER_SIGNATURE } from "../fee.js";
import { withFeePayerSignature } from "../signatures.js";
import { slotsAgree } from "../slots.js";
import { restoreTransaction } from "../transaction.js";

/** Its three instructions take 150 units each. At a lamport a unit, it gets into a busy block too. */
const COMPUTE_UNITS = 1000;
export const TRANSFER_FEE = LAMPORTS_PER_SIGNATURE + BigInt(COMPUTE_UNITS);

function unsignedTransfer(from: string, to: string, lamports: bigint, blockhash: string): string {
  const feePayer = new PublicKey(from);
  return new Transaction({ feePayer, recentBlockhash: blockhash })
    .add(
      ComputeBudgetProgram.setComputeUnitLimit({ units: COMPUTE_UNITS }),
      ComputeBudgetProgram.setComputeUnitPrice({ microLamports: 1_000_000 }),
      SystemProgram.transfer({ fromPubkey: feePayer, toPubkey: new PublicKey(to), lamports }),
    )
    .serialize({ requireAllSignatures: false })
    .toString("base64");
}

/** `readAt` is the slot at which the balances behind this amount were read. Throws `Unavailable`. */
export async function signTransfer(
  { cluster, signing }: Context,
  from: string,
  to: string,
  lamports: bigint,
  readAt: number,
): Promise<NewTransaction<Detail>> {
  const { blockhash, slot } = await cluster.latestBlockhash();
  // The ledger stores both slots, and a wrong one could let the transfer be paid twice.
  if (!slotsAgree(slot, readAt)) {
    throw new Unavailable("rpc_unavailable", "The RPC's answers are from slots too far apart.");
  }
  const unsigned = restoreTransaction(unsignedTransfer(from, to, lamports, blockhash));
  const { hash, raw } = withFeePayerSignature(unsigned, await signing.sign(from, unsigned.message));
  const detail = { blockhash, slot, fee: `${TRANSFER_FEE}` };
  return { wallet: from, attempt: { hash, at: Date.now(), detail }, raw, settlementIds: [] };
}
